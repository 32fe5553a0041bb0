"""Where covariates, weights or known groups leave a result in doubt."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oclust_stats._inputs import Facts, brief, counted, listing
from oclust_stats._models import Fit, Shortcoming
from oclust_stats._path import Path
from oclust_stats._typing import Ints
from oclust_stats.errors import ModelWarning, SmallClusterWarning

_HIGH_LEVERAGE = 0.5  # Huber's bound
_ORDINARY = 0.01
_MOST_NAMED = 5


def _rows(path: Path, numbers: Ints) -> str:
    names = path.table.index[path.positions(numbers)].tolist()
    return f"Row{'s' * (len(names) > 1)} {listing(names, most=_MOST_NAMED)}"


def _leverage(path: Path, fit: Fit, facts: Facts) -> Iterator[Shortcoming]:
    leverages = np.where(fit.data.kept, fit.leverages(path.data), 0)
    if len(high := np.flatnonzero(leverages > _HIGH_LEVERAGE)):
        high = high[np.argsort(-leverages[high], kind="stable")]
        causes = ["far or rare covariates"] * bool(facts.coding.covariates)
        causes += ["a large weight"] * facts.is_weighted
        text = (
            f"{_rows(path, high)} {'have' if high[1:].size else 'has'} a leverage over "
            f"{_HIGH_LEVERAGE} (up to {leverages.max():.2f}), through {' or '.join(causes)}. Such "
            "a row mostly sets its own fitted mean, so the others can hardly show it to be wrong. "
            "Check it, or compare with a run without it."
        )
        yield Shortcoming("leverage", text, ModelWarning)


def _unseen_terms(fit: Fit, facts: Facts) -> Iterator[Shortcoming]:
    design = facts.design[fit.data.kept]
    for g in range(len(fit.sizes)):
        own = design[fit.labels == g]
        spreads, axes = np.linalg.eigh((own - own.mean(axis=0)).T @ (own - own.mean(axis=0)))
        if len(flat := np.flatnonzero(np.abs(axes[:, spreads < 1e-8]).sum(axis=1) > 1e-3)):
            terms = [facts.coding.terms[a] for a in flat]
            text = (
                f"The rows of cluster {g} do not vary in {listing(terms)}, or not independently, "
                "so its coefficients there and its intercept are arbitrary."
            )
            yield Shortcoming("unseen_term", text, SmallClusterWarning, ({"slopes": "shared"},))
            return


def _wrong_labels(path: Path, fit: Fit, facts: Facts) -> Iterator[Shortcoming]:
    numbers = np.flatnonzero(~fit.data.kept & (facts.known >= 0))
    free = fit.scores(replace(path.data.take(numbers), facts=facts.take(numbers).unlabelled()))
    misplaced = (free.nearest != facts.known[numbers]) & (free.tail > _ORDINARY)
    if misplaced.any():
        groups, first = facts.coding.groups, int(misplaced.argmax())
        g, own = int(free.nearest[first]), groups[facts.known[numbers[first]]]
        other = brief(groups[g]) if g < len(groups) and groups[g] is not None else f"cluster {g}"
        text = (
            f"{counted(int(misplaced.sum()), 'outlier')} with a known group would be ordinary in "
            f"another, so the label may be wrong. {_rows(path, numbers[misplaced])}: "
            f"{'the first' if misplaced.sum() > 1 else 'it'} is labelled {brief(own)}, and fits "
            f"{other}."
        )
        yield Shortcoming("wrong_label", text, ModelWarning)


def fact_checks(path: Path, fit: Fit) -> Iterator[Shortcoming]:
    if (facts := path.data.facts) is None:
        return
    if facts.coding.groups:
        yield from _wrong_labels(path, fit, facts)
    if facts.coding.covariates and facts.coding.slopes == "own":
        yield from _unseen_terms(fit, facts)
    if facts.coding.covariates or facts.is_weighted:
        yield from _leverage(path, fit, facts)
