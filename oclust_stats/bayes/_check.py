"""Run the posterior check."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._inputs import as_seed, check_flag, check_integer
from oclust_stats._models import FAMILIES
from oclust_stats._runtime import shielded, single_threaded_blas
from oclust_stats._typing import Floats, Seed
from oclust_stats.bayes._distances import TailWindow
from oclust_stats.bayes._family import NEGLIGIBLE, Cells, Parameters
from oclust_stats.bayes._model import sample
from oclust_stats.bayes._predictive import predictive_table, replicate_differences
from oclust_stats.bayes._result import PosteriorCheck, sampling_faults
from oclust_stats.errors import ConvergenceWarning
from oclust_stats.trimming import OclustResult, check_result

_PLOTTED_ROWS = 500


def posterior_check(
    result: OclustResult,
    *,
    draws: int = 750,
    tune: int = 200,
    chains: int = 4,
    rng: Seed = 0,
    progress: bool = False,
) -> PosteriorCheck:
    """Ask how far the kept rows' y are from the exact reference, and in which way.

    The reference is one member of a wider family, in which clusters are multivariate t with a
    free scale, and a share of the rows is contamination. PyMC samples the posterior of those three
    parameters. The family is truncated where trimming cut the data.

    If t clusters were fitted, heavy tails are no fault: the check gives an interval for their
    weight, and asks whether anything else is left. With powers it checks the transformed columns.

    Parameters
    ----------
    result : OclustResult
        What :func:`oclust` returned, at any step.
    draws : int, default 750
        The draws kept from each chain.
    tune : int, default 200
        The tuning steps of each chain.
    chains : int, default 4
        The number of chains. They run one after another, on one core.
    rng : int or numpy.random.Generator, default 0
        The seed of the sampler and of the predictions.
    progress : bool, default False
        Whether to show PyMC's progress bar.

    Returns
    -------
    PosteriorCheck
        With ``consistent``, ``idata`` and ``summary()``.

    Raises
    ------
    InputError
        If the result has factors, or rows with gaps.
    ImportError
        If PyMC or ArviZ is missing. The extra ``bayes`` installs them.

    Warns
    -----
    ConvergenceWarning
        If R-hat, the effective sample size or the divergences put the sampling in doubt.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> X = np.random.default_rng(0).standard_t(3, size=(600, 2))
    >>> ocs.bayes.posterior_check(ocs.oclust(X, 1, max_outliers=0)).consistent  # doctest: +SKIP
    False
    """
    check_result(result)
    result._path.model.check_supports("posterior_check")
    draws = check_integer("draws", draws, minimum=50, maximum=20_000)
    tune = check_integer("tune", tune, minimum=0)
    chains = check_integer("chains", chains, minimum=2, maximum=16)
    seed, progress = as_seed(rng), check_flag("progress", progress)
    shielded(_require_extra)  # PyTensor cannot be imported again after half an import

    generator = np.random.default_rng(seed)
    with single_threaded_blas():
        window = TailWindow.of(result)
        cells = Cells.of(window)
        idata = sample(cells, draws=draws, tune=tune, chains=chains, seed=seed, progress=progress)
    posterior = {name: idata["posterior"][name].values for name in Parameters._fields}
    parameters = Parameters(*(values.reshape(-1, 1) for values in posterior.values()))

    n = len(window.y)
    rows = np.sort(generator.choice(n, min(n, _PLOTTED_ROWS), replace=False))
    replicates = replicate_differences(window, cells, parameters, rows, generator)
    positions = np.flatnonzero(result.labels >= 0)[rows]
    _add_predictions(idata, positions, window.y[rows], replicates.reshape(chains, draws, -1))

    low, high = result.reference.support()
    bounds = NEGLIGIBLE | {"tail_weight": FAMILIES[result.mixture.family].negligible_tail}
    near = np.all([posterior[name] < bound for name, bound in bounds.items()], axis=0)
    check = PosteriorCheck(
        idata=idata,
        parameters=_parameter_table(posterior),
        predictive=predictive_table(window, cells, parameters, generator),
        probability=float(near.mean()),
        divergences=int(idata["sample_stats"]["diverging"].values.sum()),
        n_draws=chains * draws,
        n_rows=n,
        n_outliers=result.n_outliers,
        n_unsupported=int(((window.y < low) | (window.y > high)).sum()),
        degrees_of_freedom=result.mixture.degrees_of_freedom,
    )
    if faults := sampling_faults(check):
        warnings.warn(faults, ConvergenceWarning, stacklevel=2)
    return check


def _require_extra() -> None:
    try:
        with warnings.catch_warnings():
            # ArviZ 0.23 announces its next version on import.
            warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
            import arviz  # noqa: F401
            import pymc  # noqa: F401
    except ModuleNotFoundError as error:
        raise ImportError(
            f"posterior_check needs PyMC and ArviZ, and {error.name} is not installed. In a clone "
            'of oclust-stats, run: pip install ".[bayes]"',
            name=error.name,
        ) from error


def _parameter_table(posterior: dict[str, Floats]) -> pd.DataFrame:
    import arviz as az
    import xarray as xr

    data = xr.Dataset({name: (("chain", "draw"), values) for name, values in posterior.items()})
    with np.errstate(invalid="ignore", divide="ignore"):  # a chain that is stuck has no variance
        diagnostics = [az.rhat(data), az.ess(data, method="bulk"), az.ess(data, method="tail")]
    records = [
        (*np.quantile(values, [0.5, 0.025, 0.975]), *(float(d[name]) for d in diagnostics))
        for name, values in posterior.items()
    ]
    columns = ["median", "lower", "upper", "r_hat", "ess_bulk", "ess_tail"]
    return pd.DataFrame(records, index=pd.Index(list(posterior), name="parameter"), columns=columns)


def _add_predictions(idata: Any, positions: Any, observed: Floats, replicates: Floats) -> None:
    import xarray as xr

    coords = {name: idata["posterior"][name].values for name in ("chain", "draw")}
    coords["row"] = positions
    groups = {
        "observed_data": xr.Dataset({"y": ("row", observed)}, {"row": positions}),
        "posterior_predictive": xr.Dataset({"y": (tuple(coords), replicates)}, coords),
    }
    for name, group in groups.items():
        if isinstance(idata, xr.DataTree):  # ArviZ 1
            idata[name] = group
        else:
            idata.add_groups({name: group})
