"""y_j, the log-likelihood without row j minus the one with it, for every kept row."""

from functools import partial

import numpy as np

from oclust_stats._em import Collapsed, Memberships, Rows, Solution, iteration_work, run_em
from oclust_stats._parallel import map_tasks
from oclust_stats._subsets._held import held_differences
from oclust_stats._subsets._overlap import overlap_terms
from oclust_stats._typing import Floats, Ints

METHODS = ("auto", "refit", "fast")
# The error of a refitted log-likelihood is of the order of this, not of its square root.
_REFIT_TOLERANCE = 1e-9
# Multiplications for one EM iteration of every refit, below which "auto" refits every row.
_CHEAP = 2e6
# The same for the rows that "fast" refits only because their value is in doubt.
_DOUBT_BUDGET = 2e6
_MAX_CONTENDERS = 12
_TASK_WORK = 2e7


def _refit_each(rows: Rows, fit: Solution, numbers: Ints) -> Floats:
    differences = np.empty(len(numbers))
    for i in range(len(numbers)):
        subset = rows.without(numbers[i : i + 1])
        try:
            refit = run_em(subset, fit.model, fit.components, tolerance=_REFIT_TOLERANCE)
            differences[i] = refit.loglik - fit.loglik
        except Collapsed:
            differences[i] = np.inf
    return differences


def refitted_differences(rows: Rows, fit: Solution, numbers: Ints, n_jobs: int | None) -> Floats:
    """One fit without each of the rows ``numbers``; infinity where that fit collapses."""
    stride = max(1, min(64, int(_TASK_WORK / iteration_work(rows, fit.components))))
    tasks = [numbers[first : first + stride] for first in range(0, len(numbers), stride)]
    return np.concatenate([np.empty(0), *map_tasks(partial(_refit_each, rows, fit), tasks, n_jobs)])


def approximate_differences(
    rows: Rows, fit: Solution, members: Memberships, n_jobs: int | None
) -> tuple[Floats, Floats]:
    """y from the one fit, and how far each value may be off."""
    points = rows.values.take(members.rows, axis=0)
    arguments = (points, fit.model.structure, fit.components, fit.moments, members, n_jobs)
    held = held_differences(*arguments)
    overlap = overlap_terms(*arguments)
    if overlap is None:
        return held, np.where(np.diff(members.starts) > 1, 1.0, 0.1)
    # The next term is a share of this one, which grows with it and with the row's leverage.
    leverage = held + members.log_densities
    doubt = overlap * np.minimum(0.15 + 3 * overlap + leverage.clip(0, 3), 3.0)
    # A row that makes nearly all of a variance loses its digits in the downdate.
    doubt[leverage > 20] += 1
    return held + overlap, doubt


def differences(
    rows: Rows,
    fit: Solution,
    members: Memberships,
    method: str,
    *,
    settle_largest: bool = True,
    n_jobs: int | None = None,
) -> Floats:
    """y for ``members.rows``. With ``settle_largest``, refits decide a close race for the top."""
    cheap = len(rows.values) * iteration_work(rows, fit.components) <= _CHEAP
    separated = len(members.clusters) == len(members.rows)  # then the fast values are exact
    if method == "refit" or (method == "auto" and cheap and not separated):
        y = refitted_differences(rows, fit, members.rows, n_jobs)
        # A refit can run off to a singular solution although a proper one lies beside the fit.
        if np.isinf(y).any():
            y = np.where(np.isinf(y), approximate_differences(rows, fit, members, n_jobs)[0], y)
        return y
    y, doubt = approximate_differences(rows, fit, members, n_jobs)

    def refit(which: Ints) -> None:
        if len(which) == 0:
            return
        refitted = refitted_differences(rows, fit, members.rows[which], n_jobs)
        y[which] = np.where(np.isinf(refitted), y[which], refitted)
        doubt[which] = 0

    doubtful = np.flatnonzero(doubt > 0.01)
    affordable = int(_DOUBT_BUDGET / iteration_work(rows, fit.components))
    refit(doubtful[np.argsort(-doubt[doubtful], kind="stable")[:affordable]])
    refit(np.flatnonzero(np.isinf(y) & (doubt > 0))[:_MAX_CONTENDERS])

    for _ in range(_MAX_CONTENDERS if settle_largest else 0):
        contenders = np.flatnonzero(y + doubt >= np.max(y - doubt))
        most_in_doubt = contenders[np.argmax(doubt[contenders])]
        if doubt[most_in_doubt] <= (1e-7 if len(contenders) > 1 else 0.25):
            break
        refit(np.array([most_in_doubt]))
    return y
