"""The removals and the steps measured so far, and the fit after any number of removals."""

from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from oclust_stats._em import (
    TOLERANCE,
    ClusterLaw,
    Collapsed,
    Components,
    Guide,
    Memberships,
    Rows,
    Solution,
    memberships,
    run_em,
    settle,
)
from oclust_stats._subsets import Foresight, Haste, differences_with_foresight
from oclust_stats._typing import Floats, Ints
from oclust_stats.trimming._options import Settings
from oclust_stats.trimming._steps import Step

_STORED_BYTES = 2e8  # for the parameters of all steps together
_n_removed = attrgetter("n_removed")


class State(NamedTuple):
    """The fit after some removals."""

    rows: Rows
    fit: Solution
    members: Memberships
    sizes: Ints

    @property
    def law(self) -> ClusterLaw:
        return self.fit.model.law(self.fit.components, self.sizes)


def state_of(settings: Settings, rows: Rows, fit: Solution) -> State:
    members, p = memberships(rows, fit.components), rows.values.shape[1]
    sizes = np.bincount(members.labels, minlength=len(fit.components.sizes))
    least = p + 2 if settings.reference == "beta" else settings.model.min_cluster_rows(p)
    if min(sizes.tolist()) < least:
        raise Collapsed
    return State(rows, fit, members, sizes)


def fit_tolerance(settings: Settings, rows: Rows, haste: Haste | None = None) -> float:
    # An error in the fit reaches y through the row's score, which shrinks as clusters grow.
    tolerance = TOLERANCE * min(1 + (len(rows.values) / 300) ** 2, 300)
    return max(tolerance, haste.tolerance if haste else 0.0, settings.model.useful_tolerance)


def refit(
    settings: Settings,
    rows: Rows,
    start: Components,
    *,
    faithful: bool = False,
    guide: Guide | None = None,
    haste: Haste | None = None,
) -> State:
    """Raises ``Collapsed`` also where a cluster has too few rows for the reference."""
    fit = settle(
        rows,
        settings.model,
        start,
        tolerance=fit_tolerance(settings, rows, haste),
        faithful=faithful,
        n_jobs=settings.n_jobs,
        drift=0.01,
        guide=guide,
    )
    return state_of(settings, rows, fit)


def subset_differences(settings: Settings, state: State) -> Floats:
    """y for ``state.members.rows``."""
    return differences_and_foresight(settings, state, binned=False)[0]


def differences_and_foresight(
    settings: Settings, state: State, haste: Haste | None = None, *, binned: bool = True
) -> tuple[Floats, Foresight]:
    """y for a step's statistics, and what its computation found out about the next step's fit."""
    return differences_with_foresight(
        state.rows,
        state.fit,
        state.members,
        settings.subsets,
        settle_largest=settings.batch == 1,
        binned=binned,
        haste=haste,
        tolerance=fit_tolerance(settings, state.rows, haste),
        n_jobs=settings.n_jobs,
    )


@dataclass
class Path:
    """What Algorithm 1 has done so far. It can be extended later."""

    rows: Rows
    settings: Settings
    start: Components  # from which the next step's fit starts
    removed: list[int]  # the rows' numbers, in order
    n_screened: int  # the removals before the first step
    steps: list[Step] = field(default_factory=list)
    smallest_at_first: int = 0  # the smallest cluster's rows at the first step
    n_restarts: int = 0
    cut_short: bool = False  # a cluster became too small before max_outliers
    finished: bool = False
    n_gross_left: int = 0  # rows that the screen found, and max_outliers had no room for
    starts_disagree: bool = False  # the search found another partition that fits about as well

    def copy(self) -> "Path":
        return replace(self, removed=list(self.removed), steps=list(self.steps))

    def rows_after(self, n_removed: int) -> Rows:
        return self.rows.without(self.removed[:n_removed])

    def has_step(self, n_removed: int) -> bool:
        place = bisect_left(self.steps, n_removed, key=_n_removed)
        return place < len(self.steps) and self.steps[place].n_removed == n_removed

    def state_at(self, n_removed: int) -> State:
        """The fit of a measured step, or a refit from the nearest stored step before it."""
        place = bisect_right(self.steps, n_removed, key=_n_removed)
        step, stored = next((s, s.components) for s in self.steps[place - 1 :: -1] if s.components)
        rows = self.rows_after(n_removed)
        if step.n_removed < n_removed:
            return refit(self.settings, rows, stored)
        fit = run_em(rows, self.settings.model, stored, max_iterations=0)
        fit = fit._replace(converged=step.converged, n_iterations=step.n_iterations)
        return state_of(self.settings, rows, fit)

    def record(self, step: Step, state: State) -> None:
        """Put a step in its place. A long path keeps the parameters of only some steps."""
        settings = self.settings
        n_steps = settings.max_outliers // settings.batch if settings.batch else 100
        size = sum(part.nbytes for part in state.fit.components.to_state().values())
        stride = int(size * n_steps / _STORED_BYTES) + 1
        if len(self.steps) % stride and step.n_removed != self.n_screened:
            step = replace(step, components=None)
        if not self.steps:
            self.smallest_at_first = int(state.sizes.min())
        insort(self.steps, step, key=_n_removed)

    def advance(self, step: Step, state: State, leaving: Ints) -> None:
        """Record the newest step, and remove the rows that it found worst."""
        self.record(step, state)
        self.start = state.fit.components
        self.removed += leaving.tolist()
        self.finished = step.n_removed >= self.settings.max_outliers
