"""Gaussian and t clusters in words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from oclust_stats._inputs import counted, listing
from oclust_stats._models._interfaces import Shortcoming
from oclust_stats._models.elliptical._families import FAMILIES
from oclust_stats.errors import ModelWarning

if TYPE_CHECKING:
    from oclust_stats._models.elliptical._fit import EllipticalFit

_HEAVY_DEGREES, _EXTREME_DEGREES = 5, 3  # for a note and for a warning
_FORMS = {"II": "are round", "EI": "lie along the columns", "VI": "lie along the columns"}


def _covariance(fit: "EllipticalFit") -> str:
    name, (n_clusters, p), kind = fit.model.name, fit.components.means.shape, "Gaussian"
    if eta := fit.components.eta:
        kind = f"heavy-tailed (t, with {1 / eta:.3g} degrees of freedom)"
    if n_clusters == 1:
        form = {"II": ", round", "EI": ", lying along the columns"}.get(name[1:].replace("V", "E"))
        return f"The cluster is taken to be {kind}{form or ''} (covariance {name})."
    letters = dict(zip(("spread", "shape", "direction"), name[: 3 if p > 1 else 1], strict=False))
    traits = [_FORMS[name[1:]]] if name[1:] in _FORMS and p > 1 else []
    for letter, verb in (("E", "share one"), ("V", "each have their own")):
        if aspects := [aspect for aspect, given in letters.items() if given == letter]:
            traits.append(f"{verb} {listing(aspects, show=str)}")
    return f"The clusters are taken to be {kind}. They {', and '.join(traits)} (covariance {name})."


def describe(fit: "EllipticalFit") -> str:
    model, sentences = fit.model, [_covariance(fit)]
    if model.n_factors:
        factors = counted(model.n_factors, "factor")
        sentences.append(f"The columns' correlations come from {factors}.")
    if rows := model.pseudo_rows(*fit.components.means.shape):
        sentences.append(
            f"A prior draws each shape towards the common one, as {rows:g} rows would."
        )
    if rows is not None:
        sentences.append("No variance may be less than rounding would cause.")
    if fit.data.sides is not None:
        n_censored = counted(int(np.count_nonzero(fit.data.sides)), "censored cell")
        sentences.append(f"A cell beyond a limit counts by the chance of that side ({n_censored}).")
    if n_gaps := int(np.isnan(fit.data.table).sum()):
        sentences.append(
            f"Rows with gaps count by their other cells ({counted(n_gaps, 'missing cell')}), "
            "which assumes that the cells are missing at random."
        )
    return " ".join(sentences)


def describe_method(fit: "EllipticalFit") -> list[str]:
    model, (n_clusters, p) = fit.model, fit.components.means.shape
    details = [f"covariance model {model.name} (named as in Scrucca et al., 2016)"]
    if eta := fit.components.eta:
        details.append(f"{1 / eta:.3g} estimated degrees of freedom")
    if model.n_factors:
        details.append(counted(model.n_factors, "latent factor"))
    sentences = [
        f"The mixture had {counted(n_clusters, f'{FAMILIES[model.family].name} component')}, "
        f"with {listing(details, show=str)}, and was fitted by EM (McLachlan and Peel, 2000)."
    ]
    if (rows := model.pseudo_rows(n_clusters, p)) is not None:
        shrunk = f"were shrunk towards the pooled shape by {rows:g} pseudo-rows, and "
        sentences.append(f"Covariances {shrunk * bool(rows)}had a floor for rounding.")
    if fit.data.sides is not None:
        sentences.append(
            "Censored values entered the likelihood through the probability of lying beyond their "
            "limits, given the row's other values."
        )
    if np.isnan(fit.data.table).any():
        sentences.append(
            "Incomplete rows were fitted on their observed values, which takes the others to be "
            "missing at random (Ghahramani and Jordan, 1994)."
        )
    return sentences


def forgiving_tails(fit: "EllipticalFit") -> Iterator[Shortcoming]:
    if (eta := fit.components.eta) * _HEAVY_DEGREES > 1:
        text = (
            f"The clusters' tails are very heavy ({1 / eta:.1f} degrees of freedom), so a row must "
            "lie very far out to be an outlier, and real ones may pass for tail. If the tails are "
            "what you are looking for, rank the rows by their outlier scores."
        )
        category = ModelWarning if eta * _EXTREME_DEGREES > 1 else None
        yield Shortcoming("forgiving_tails", text, category, ({"family": "gaussian"},))
