"""The prior: pseudo-rows that draw a cluster towards the pooled shape, and a floor for rounding.

It adds a fixed scatter matrix S_g and κ rows to each cluster's M-step. That maximises the
log-likelihood less ½ Σ_g [κ log|Σ_g| + tr(Σ_g⁻¹ S_g)], up to a constant.
"""

import numpy as np

from oclust_stats._models._collapse import Collapsed
from oclust_stats._models.elliptical.em._components import FullComponents, Moments
from oclust_stats._models.elliptical.em._structure import IDENTITY, Structure
from oclust_stats._runtime import lean_kernel
from oclust_stats._typing import Floats

# Keeps the pooled matrix invertible where a column is an exact combination of others.
_RIDGE = 1e-7


def prior_for(
    structure: Structure, pseudo_rows: float, moments: Moments, steps: Floats
) -> dict[str, Floats]:
    """The fields of ``FullComponents`` for clusters with these moments."""
    sizes, scatters = np.maximum(moments.sizes, 1e-6)[:, None, None], moments.scatters
    p = scatters.shape[1]
    if structure.orientation == IDENTITY:
        scatters = scatters * np.eye(p)
    floor = np.diag(steps**2 / 12 + _RIDGE * np.diag(scatters.sum(axis=0)) / sizes.sum())
    if not np.diag(floor).all():  # a column has one value in these rows
        raise Collapsed
    added, constant = sizes * floor, 0.0
    if pseudo_rows:
        scatters = scatters + added
        # Each cluster counts by its rows and not by its volume, or the widest would set the shape.
        volumes = np.ones_like(sizes)
        for _ in range(2):
            shape = (scatters / volumes).sum(axis=0) / sizes.sum()
            volumes = np.sum(scatters * np.linalg.inv(shape), axis=(1, 2), keepdims=True)
            volumes /= p * sizes
        # A t cluster's volume is a mean by its rows' weights. Those rise as the prior widens it, so
        # a mean by its rows would widen the target in turn, without end.
        weights = moments.heavy[: len(sizes), None, None]
        targets = volumes * shape * sizes / np.where(weights > 0, weights, sizes)
        added = added + pseudo_rows * targets
        constant = pseudo_rows * (np.linalg.slogdet(targets)[1] + p).sum()
    return {"prior": np.array([pseudo_rows, constant]), "prior_scatters": added}


@lean_kernel
def penalty(components: FullComponents) -> float:
    """What the prior takes from the log-likelihood."""
    axes, spectra, scatters = components.axes, components.spectra, components.prior_scatters
    total = -components.prior[1]
    for g in range(len(scatters)):
        for a in range(axes.shape[1]):
            form = 0.0
            for b in range(axes.shape[1]):
                inner = 0.0
                for c in range(axes.shape[1]):
                    inner += scatters[g, b, c] * axes[g, a, c]
                form += axes[g, a, b] * inner
            total += components.prior[0] * np.log(spectra[g, a]) + form / spectra[g, a]
    return float(total / 2)
