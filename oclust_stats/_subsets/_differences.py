"""y_j, the log-likelihood without row j minus the one with it, for every kept row."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from oclust_stats._compile import lean_kernel
from oclust_stats._em import (
    Collapsed,
    FullComponents,
    Guide,
    Memberships,
    Rows,
    Solution,
    iteration_work,
    run_em,
)
from oclust_stats._parallel import map_tasks
from oclust_stats._subsets._equivalent import gaussian_equivalent
from oclust_stats._subsets._overlap import overlap_terms
from oclust_stats._subsets._scores import scores_of
from oclust_stats._subsets._tangent import tangent_basis
from oclust_stats._subsets._turns import held_or_estimated
from oclust_stats._typing import Bools, Floats, Ints

Measure = Callable[[Solution, Solution, int], float]

METHODS = ("auto", "refit", "fast")
# The error of a refitted log-likelihood is of the order of this, not of its square root.
_REFIT_TOLERANCE = 1e-9
# For a row that is refitted only because its value is in doubt, and what doubt that leaves.
_ROUGH_TOLERANCE, _ROUGH_DOUBT = 1e-5, 1e-3
# Multiplications for one EM iteration of every refit, below which "auto" refits every row.
_CHEAP = 2e6
# The same for the rows that "fast" refits only because their value is in doubt.
_DOUBT_BUDGET = 2e6
_MANY_ROWS = 1000  # among which one row hardly moves Kuiper's statistic
_MAX_CONTENDERS = 12
_TASK_WORK = 2e7


class Foresight(NamedTuple):
    """What was learnt, on the way to y, about the fits without a row."""

    guide: Guide | None
    fits: dict[int, Solution]  # by the absent row's number, for rows that had a chance of the top


def _work(rows: Rows, fit: Solution) -> float:
    return iteration_work(rows, len(fit.components.sizes))


def _gain(fit: Solution, refit: Solution, number: int) -> float:
    return refit.loglik - fit.loglik


def _refit_each(
    rows: Rows, fit: Solution, measure: Measure, options: dict[str, Any], numbers: Ints
) -> Floats:
    found = np.empty(len(numbers))
    for i, number in enumerate(numbers):
        subset = rows.without(numbers[i : i + 1])
        try:
            found[i] = measure(fit, run_em(subset, fit.model, fit.components, **options), number)
        except Collapsed:
            found[i] = np.inf
    return found


def refitted_differences(
    rows: Rows,
    fit: Solution,
    numbers: Ints,
    n_jobs: int | None,
    measure: Measure = _gain,
    *,
    tolerance: float = _REFIT_TOLERANCE,
    guide: Guide | None = None,
) -> Floats:
    """One fit without each of the rows ``numbers``; infinity where that fit collapses."""
    stride = max(1, min(64, int(_TASK_WORK / _work(rows, fit))))
    tasks = [numbers[first : first + stride] for first in range(0, len(numbers), stride)]
    refit_each = partial(_refit_each, rows, fit, measure, {"tolerance": tolerance, "guide": guide})
    return np.concatenate([np.empty(0), *map_tasks(refit_each, tasks, n_jobs)])


def _distance(values: Floats, labels: Ints, fit: Solution, refit: Solution, number: int) -> float:
    return float(refit.components.squared_distances(values[[number]])[0, labels[number]])


def _from_tails(
    rows: Rows, fit: Solution, members: Memberships, method: str, n_jobs: int | None
) -> Floats:
    """The y of a complete row whose tail probability is that of each row in its own cluster."""
    labels, cells = members.labels, rows.cells(members.rows)
    sizes = np.bincount(labels, minlength=len(fit.components.sizes))
    law = fit.model.law(fit.components, sizes)
    depths = law.depths(members.own_distances(), labels, cells, member=True)
    if method == "refit":
        distance = partial(_distance, rows.values, members.labels_of(len(rows.values)))
        held_out = refitted_differences(rows, fit, members.rows, n_jobs, distance)
        done, smaller = np.isfinite(held_out), fit.model.law(fit.components, sizes - 1)
        refitted = smaller.depths(np.where(done, held_out, 0), labels, cells, member=False)
        depths[done] = refitted[done]
    return law.differences(depths, labels)


@lean_kernel
def _add_overlap(y: Floats, terms: Floats, log_densities: Floats) -> None:
    """Add the terms to y, and replace each by the doubt that it leaves."""
    for i in range(len(y)):
        term, leverage = terms[i], y[i] + log_densities[i]
        y[i] += term
        # The next term is a share of this one, which grows with it and with the row's leverage.
        share = min(0.15 + 3 * term + min(max(leverage, 0.0), 3.0), 3.0)
        # A row that makes nearly all of a variance loses its digits in the downdate.
        terms[i] = term * share + (leverage > 20)


def _could_matter(y: Floats, doubt: Floats, top: Floats | float) -> Bools:
    """Whether each value could reach ``top``, or cross a whole number and so change its KL bin."""
    return ~(y + doubt < top) | (np.floor(y - doubt) != np.floor(y + doubt))


def approximate_differences(
    rows: Rows, fit: Solution, members: Memberships, n_jobs: int | None, binned: bool = False
) -> tuple[Floats, Floats, Guide | None]:
    """y from the one fit, how far each value may be off, and what was learnt for refits."""
    points, structure = np.ascontiguousarray(rows.values), fit.model.structure
    assert isinstance(fit.components, FullComponents)
    components, moments, stretches, gains, doubts = gaussian_equivalent(
        fit.components, fit.moments, members
    )
    scores = scores_of(points, components, members, stretches)
    tangent = cache(partial(tangent_basis, structure, components, moments))
    y, sharpen = held_or_estimated(
        structure, components, moments, members, scores, tangent, binned, n_jobs
    )

    doubt, newton = overlap_terms(scores, structure, members, tangent, n_jobs)
    if doubt is None:
        doubt = np.where(np.diff(members.starts) > 1, 1.0, 0.1)
    else:
        _add_overlap(y, doubt, members.log_densities)
    y += gains
    doubt += doubts
    if sharpen:
        sharpen(y, doubt)
    return y, doubt, None if newton is None else Guide(fit.moments, newton)


def differences(
    rows: Rows, fit: Solution, members: Memberships, method: str, *, n_jobs: int | None = None
) -> Floats:
    """y for ``members.rows``."""
    return differences_with_foresight(rows, fit, members, method, n_jobs=n_jobs)[0]


def differences_with_foresight(
    rows: Rows,
    fit: Solution,
    members: Memberships,
    method: str,
    *,
    settle_largest: bool = True,
    binned: bool = False,
    tolerance: float = _REFIT_TOLERANCE,
    n_jobs: int | None = None,
) -> tuple[Floats, Foresight]:
    """With ``settle_largest``, refits decide a close race for the top.

    ``binned`` says that y goes only into a step's statistics. In a large table, slow work is then
    done only for the rows that it could make the largest, or move to another KL bin.
    The fits in the foresight are at least as exact as ``tolerance``.
    """
    fits: dict[int, Solution] = {}
    if fit.model.ranks_by_tails:
        return _from_tails(rows, fit, members, method, n_jobs), Foresight(None, fits)
    # The other models' references are themselves approximate, and their refits are slower.
    published = fit.model.is_published
    cheap = published and len(rows.values) * _work(rows, fit) <= _CHEAP
    separated = len(members.clusters) == len(members.rows)  # then the fast values are exact
    if method == "refit" or (method == "auto" and cheap and not separated):
        y = refitted_differences(rows, fit, members.rows, n_jobs)
        # A refit can run off to a singular solution although a proper one lies beside the fit.
        if np.isinf(y).any():
            y = np.where(np.isinf(y), approximate_differences(rows, fit, members, n_jobs)[0], y)
        return y, Foresight(None, fits)
    binned = binned and len(members.rows) >= _MANY_ROWS
    y, doubt, guide = approximate_differences(rows, fit, members, n_jobs, binned)

    def refit_contender(place: int) -> None:
        number, doubt[place] = int(members.rows[place]), 0
        with suppress(Collapsed):
            fits[number] = run_em(
                rows.without([number]),
                fit.model,
                fit.components,
                tolerance=min(tolerance, _REFIT_TOLERANCE),
                guide=guide,
            )
            y[place] = fits[number].loglik - fit.loglik

    def refit(which: Ints) -> None:
        if len(which) and (top := int(y.argmax())) in which:
            refit_contender(top)
            which = which[which != top]
        if len(which):
            refitted = refitted_differences(
                rows, fit, members.rows[which], n_jobs, tolerance=_ROUGH_TOLERANCE, guide=guide
            )
            y[which] = np.where(np.isinf(refitted), y[which], refitted)
            doubt[which] = np.where(np.isinf(refitted), 0, _ROUGH_DOUBT)

    doubtful = np.flatnonzero(doubt > 0.01)
    affordable = int(_DOUBT_BUDGET / _work(rows, fit)) if published else 0
    if affordable and len(doubtful):
        doubtful = doubtful[np.argsort(-doubt[doubtful], kind="stable")[:affordable]]
        if binned:
            doubtful = doubtful[_could_matter(y[doubtful], doubt[doubtful], y.max())]
        refit(doubtful)
    if y.max() == np.inf:
        refit(np.flatnonzero(np.isinf(y) & (doubt > 0))[:_MAX_CONTENDERS])

    for _ in range(_MAX_CONTENDERS if settle_largest else 0):
        contenders = np.flatnonzero(y + doubt >= (y - doubt).max())
        most_in_doubt = contenders[doubt[contenders].argmax()]
        if doubt[most_in_doubt] <= (1e-7 if len(contenders) > 1 else 0.25):
            break
        refit_contender(most_in_doubt)
    return y, Foresight(guide, fits)
