"""A fitted mixture, in the user's units."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from oclust_stats._em import Components, FactorComponents, Model, Rows, Solution, memberships
from oclust_stats._inputs import DROPPED, Scaling, Table, counted, listing, read_new_rows
from oclust_stats._runtime import warn_caller
from oclust_stats._storage import FORMAT, check_format
from oclust_stats._typing import Bools, Floats, Ints
from oclust_stats.errors import OclustWarning


class _AsFitted(str):
    """The default of ``missing`` for new rows: "raise", unless the fit had ``missing="fit"``."""


AS_FITTED = _AsFitted("raise")
_STORED = (
    "covariance", "columns", "weights", "means", "covariances", "labels", "loglik",
    "complete_loglik", "n_parameters", "converged", "n_iterations", "_named",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class MixtureFit:
    """A fitted mixture, in the units of the data.

    With powers, ``means``, ``covariances`` and the like are on the transformed scale. ``centres``
    and every density and likelihood are in the units of the data.

    Attributes
    ----------
    covariance : str
        The covariance model, such as ``"VVV"``.
    columns : tuple of str
        The names of the columns.
    weights, means, covariances : ndarray
        Of shapes (G,), (G, p) and (G, p, p).
    labels : ndarray
        The likeliest component of each fitted row. :func:`fit_mixture` gives a dropped row -2.
    loglik : float
        The maximised log-likelihood.
    complete_loglik : float
        The log-likelihood with each row counted in its likeliest component alone.
    n_parameters : int
        The number of free parameters.
    converged : bool
        Whether EM met its tolerance.
    n_iterations : int
        The E-steps that it took.
    """

    covariance: str
    columns: tuple[str, ...]
    weights: Floats
    means: Floats
    covariances: Floats
    labels: Ints
    loglik: float
    complete_loglik: float
    n_parameters: int
    converged: bool
    n_iterations: int
    # The covariance model's constraints hold in the working units, not always in the data's.
    _components: Components = field(kw_only=True)
    _scaling: Scaling = field(kw_only=True)
    _named: bool = field(kw_only=True)
    _model: Model = field(kw_only=True)
    _fits_gaps: bool = field(kw_only=True)

    @property
    def n_clusters(self) -> int:
        """The number of components."""
        return len(self.weights)

    @property
    def family(self) -> str:
        """``"gaussian"`` or ``"t"``."""
        return self._model.family

    @property
    def degrees_of_freedom(self) -> float:
        """Of t clusters, which share them: from 2.1 to 200. Infinity for Gaussian clusters."""
        return 1 / self._components.eta if self._components.eta else np.inf

    @property
    def scales(self) -> Floats:
        """The scale matrices of t clusters. For Gaussian clusters they are the covariances."""
        return self.covariances * (1 - 2 * self._components.eta)

    @property
    def powers(self) -> dict[str, float]:
        """Each column's power, where 0 is the log and 1 leaves it as it is."""
        powers = self._scaling.powers
        return dict.fromkeys(self.columns, 1.0) | (powers.by_column(self.columns) if powers else {})

    @property
    def centres(self) -> Floats:
        """The means with any powers undone, which makes them the clusters' medians."""
        return self._scaling.invert(self._components.means)

    @property
    def pseudo_rows(self) -> float | None:
        """What the prior adds to each cluster's rows; None if there is no prior."""
        return None if self._model.prior is None else self._model.pseudo_rows(*self.means.shape)

    @property
    def n_factors(self) -> int | None:
        """The number of factors; None if the covariances are full."""
        return self._model.n_factors

    @property
    def loadings(self) -> Floats | None:
        """Of shape (G, p, q), with ``scales = loadings @ loadings.T + diag(uniquenesses)``.

        They are turned so that the factors come in order of strength. None without factors.
        """
        if not isinstance(self._components, FactorComponents):
            return None
        turns = np.linalg.eigh(self._components.woodbury()[1])[1][:, :, ::-1]
        loadings = self._components.loadings @ turns
        signs = np.where(loadings.sum(axis=1, keepdims=True) < 0, -1, 1)
        return loadings * signs * self._scaling.scale[:, None]

    @property
    def uniquenesses(self) -> Floats | None:
        """Of shape (G, p): the variances that the factors leave. None without factors."""
        if not isinstance(self._components, FactorComponents):
            return None
        return self._components.uniquenesses * self._scaling.scale**2

    @property
    def _n_rows(self) -> int:
        return int(np.count_nonzero(self.labels != DROPPED))

    @property
    def bic(self) -> float:
        """``n_parameters * log(n) - 2 * loglik``. Lower is better, as in statsmodels."""
        return float(self.n_parameters * np.log(self._n_rows) - 2 * self.loglik)

    @property
    def icl(self) -> float:
        """The BIC of the complete-data log-likelihood. Lower is better."""
        return self.bic + 2 * (self.loglik - self.complete_loglik)

    def predict(self, X: Any) -> Ints:
        """The likeliest component of each row.

        A fit made with ``missing="fit"`` takes rows with gaps here and below. A row with no value
        gets -2, and NaN from the other two methods.
        """
        table, terms, _ = self._log_terms(X)
        return table.for_every_row(terms.argmax(axis=1), DROPPED)

    def predict_proba(self, X: Any) -> Floats:
        """Each row's posterior probability of each component."""
        table, terms, _ = self._log_terms(X)
        return table.for_every_row(softmax(terms, axis=1), np.nan)

    def score_samples(self, X: Any) -> Floats:
        """The log-density of the mixture at each row."""
        table, terms, impossible = self._log_terms(X)
        densities = logsumexp(terms, axis=1) + self._scaling.log_jacobians(table.values)
        return table.for_every_row(np.where(impossible, -np.inf, densities), np.nan)

    def transform_rows(self, X: Any) -> Floats:
        """The rows on the scale of ``means``: with ``powers`` applied. Gaps stay NaN."""
        table = read_new_rows(X, self.columns, self._named, missing="fit")
        powers = self._scaling.powers
        values = powers.apply(table.values) + powers.offsets if powers else table.values
        return table.for_every_row(values, np.nan)

    def restore_rows(self, transformed: Any) -> Floats:
        """The inverse of ``transform_rows``, for an array whose last axis is the columns."""
        values, powers = np.array(transformed, dtype=float), self._scaling.powers
        return powers.invert(values - powers.offsets) if powers else values

    def _read_rows(self, X: Any, missing: str = AS_FITTED) -> tuple[Table, Floats, Bools]:
        """New rows, the same in working units, and which of them the powers cannot take."""
        missing = "fit" if missing is AS_FITTED and self._fits_gaps else missing
        table = read_new_rows(X, self.columns, self._named, missing=missing)
        self._model.check_gaps(table.values)
        working, impossible = (
            self._scaling.apply(table.values),
            self._scaling.impossible(table.values),
        )
        if impossible.any():
            working[impossible] = 0
            names = [self.columns[j] for j in np.flatnonzero(impossible.any(axis=0))]
            warn_caller(
                f"X has {counted(int(impossible.any(axis=1).sum()), 'row')} with zero or less in "
                f"{listing(names)}. The fitted values were all positive, and the powers allow no "
                "others, so these rows lie infinitely far from every cluster. Refit with such "
                "rows included if they are valid.",
                OclustWarning,
            )
        if text := describe_flattened(self._scaling, self._components, table.values, self.columns):
            warn_caller(text, OclustWarning)
        return table, working, impossible.sum(axis=1) > 0

    def _log_terms(self, X: Any) -> tuple[Table, Floats, Bools]:
        table, working, impossible = self._read_rows(X)
        return table, self._components.distances_and_terms(working)[1], impossible

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            **{name: getattr(self, name) for name in _STORED},
            "_components": self._components.to_state(),
            "_scaling": self._scaling.to_state(),
            "_model": self._model.to_state(),
            "_fits_gaps": self._fits_gaps,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state)
        model = Model.from_state(state.get("_model", {"covariance": state["covariance"]}))
        vars(self).update(
            {name: state[name] for name in _STORED},
            _model=model,
            _fits_gaps=state.get("_fits_gaps", False),
            _components=model.components_from_state(state["_components"]),
            _scaling=Scaling.from_state(state["_scaling"]),
        )

    def __repr__(self) -> str:
        return (
            f"MixtureFit({self.covariance}{self._model.departures}, n_clusters={self.n_clusters}, "
            f"n_rows={self._n_rows}, loglik={self.loglik:.3f}, bic={self.bic:.3f}, "
            f"converged={self.converged})"
        )


def describe_flattened(
    scaling: Scaling, components: Components, values: Floats, columns: tuple[str, ...]
) -> str | None:
    """Say so if a negative power brings huge values, such as a sentinel code, near the clusters."""
    if scaling.powers is None:
        return None
    huge = scaling.powers.flattened(values, scaling.invert(components.means))
    if not huge.any():
        return None
    names = [columns[j] for j in np.flatnonzero(huge.any(axis=0))]
    return (
        f"In {counted(int(huge.any(axis=1).sum()), 'row')}, values of {listing(names)} are many "
        f"times those of any cluster (up to {values[huge].max():.6g}). A negative power has a "
        "ceiling, under which even such a value may look ordinary. Check those rows, or give such "
        'columns the power "log".'
    )


def describe_fit(
    table: Table, scaling: Scaling, rows: Rows, fit: Solution, *, label_dropped: bool = False
) -> MixtureFit:
    components = fit.components
    members = memberships(rows, components)
    loglik = fit.plain_loglik + float(scaling.log_jacobians(table.values)[rows.kept].sum())
    labels = members.in_row_order(members.labels)
    arrays = (
        components.sizes / components.sizes.sum(),
        scaling.transformed(components.means),
        components.covariances * np.outer(scaling.scale, scaling.scale) / (1 - 2 * components.eta),
        table.for_every_row(labels, DROPPED) if label_dropped else labels,
    )
    for array in arrays:
        array.flags.writeable = False
    return MixtureFit(
        fit.model.name,
        table.columns,
        *arrays,
        loglik,
        loglik - members.classification_gap(),
        fit.model.n_parameters(*components.means.shape),
        fit.converged,
        fit.n_iterations,
        _components=components,
        _scaling=scaling,
        _named=table.named,
        _model=fit.model,
        _fits_gaps=table.fits_gaps,
    )
