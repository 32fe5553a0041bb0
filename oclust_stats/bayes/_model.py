"""The wider family as a PyMC model, and its sampling."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

from oclust_stats._runtime import checkpoint
from oclust_stats._typing import Floats
from oclust_stats.bayes._family import NEGLIGIBLE, Cells, Parameters
from oclust_stats.bayes._likelihood import Likelihood

Density = Callable[[Floats], tuple[float, Floats]]

# Normal priors on log scale, logit tail_weight and logit contamination. The last two are as likely
# to be negligible as not.
_PRIOR_MEANS = np.array([0, logit(NEGLIGIBLE["tail_weight"]), logit(NEGLIGIBLE["contamination"])])
_PRIOR_SDS = np.array([0.5, 2.0, 2.0])


def log_posterior(likelihood: Likelihood, linked: Floats) -> tuple[float, Floats]:
    """The log posterior density of the linked parameters, up to a constant, and its gradient."""
    value, gradient = likelihood(linked)
    scores = (linked - _PRIOR_MEANS) / _PRIOR_SDS
    return value - scores @ scores / 2, gradient - scores / _PRIOR_SDS


def sample(cells: Cells, *, draws: int, tune: int, chains: int, seed: int, progress: bool) -> Any:
    """Sample the posterior with NUTS, one chain after another."""
    import pymc as pm
    import pytensor

    density = partial(log_posterior, Likelihood(cells))
    mode, covariance = _laplace(density, int(cells.counts.sum()))
    # Starts that are wider apart than the posterior, so that R-hat can tell.
    starts = np.random.default_rng([seed, chains]).multivariate_normal(mode, 2 * covariance, chains)
    # The density is in numpy and the rest of the graph is tiny, so it is interpreted: compiling
    # would take several times as long as the sampling.
    interpreted = {"mode": pytensor.compile.Mode("py", "fast_compile")}
    with _quiet(), pytensor.config.change_flags(cxx=""), pm.Model(model=None):
        linked = pm.Flat("linked", shape=3)
        pm.Potential("log_posterior", _as_op(density)(linked)[0])
        pm.Deterministic("scale", pm.math.exp(linked[0]))
        pm.Deterministic("tail_weight", pm.math.sigmoid(linked[1]))
        pm.Deterministic("contamination", pm.math.sigmoid(linked[2]))
        return pm.sample(
            draws,
            tune=tune,
            chains=chains,
            cores=1,
            random_seed=seed,
            step=pm.NUTS(
                scaling=covariance, is_cov=True, target_accept=0.95, compile_kwargs=interpreted
            ),
            initvals=[{"linked": start} for start in starts],
            var_names=list(Parameters._fields),
            compile_kwargs=interpreted,
            progressbar=progress,
            compute_convergence_checks=False,
        )


def _laplace(density: Density, n: int) -> tuple[Floats, Floats]:
    """The mode, and the covariance of the Gaussian approximation there.

    The scale is known far better than the other two, and is tied to the tail weight. With this
    covariance as its metric, NUTS need not spend most of its steps on finding that out.
    """
    from scipy.optimize import minimize

    def cost(linked: Floats) -> tuple[float, Floats]:
        value, gradient = density(linked)
        return -value / n, -gradient / n

    mode = minimize(cost, _PRIOR_MEANS, jac=True, method="BFGS", options={"gtol": 0.01 / n}).x
    steps = 1e-4 * np.eye(3)
    hessian = np.array([density(mode - h)[1] - density(mode + h)[1] for h in steps]) / 2e-4
    precisions, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return mode, (axes / np.maximum(precisions, _PRIOR_SDS.max() ** -2)) @ axes.T


def _as_op(density: Density) -> Any:
    """Wrap the density as a PyTensor operation, whose second output is the first's gradient."""
    import pytensor.tensor as pt
    from pytensor.graph.op import Op

    class LogPosterior(Op):
        itypes, otypes = [pt.dvector], [pt.dscalar, pt.dvector]

        def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
            checkpoint()  # PyMC swallows Ctrl-C, and goes on to the next chain
            for storage, value in zip(output_storage, density(inputs[0]), strict=True):
                storage[0] = np.asarray(value)

        def pullback(self, inputs: Any, outputs: Any, output_grads: Any) -> Any:
            return [output_grads[0] * outputs[1]]

        if not hasattr(Op, "pullback"):  # its name before PyTensor 3
            L_op = pullback

    return LogPosterior()


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back PyMC's commentary: the result reports on the sampling itself."""
    loggers = [logging.getLogger(name) for name in ("pymc", "pytensor")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
