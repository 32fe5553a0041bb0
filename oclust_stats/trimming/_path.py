"""Algorithm 1: fit, measure, remove the candidate, and repeat."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import CollapseError
from oclust_stats.gof._kl import divergence_of_sorted
from oclust_stats.gof._kuiper import KuiperNull, statistic_of_sorted
from oclust_stats.mixture._components import Components
from oclust_stats.mixture._em import TOLERANCE, Collapsed, Solution, components_from_labels, run_em
from oclust_stats.mixture._estep import Memberships, memberships
from oclust_stats.mixture._rows import Rows
from oclust_stats.mixture._starts import named_partition, robust_start
from oclust_stats.mixture._subsets import differences
from oclust_stats.trimming._options import Settings
from oclust_stats.trimming._reference import Reference, reference_for
from oclust_stats.trimming._screen import is_diffuse, screen, spans_others
from oclust_stats.trimming._steps import Step, by_divergence, first_passing, last_significant

# With init="ward", a table of up to this many rows starts every step from a new tree, as R does.
_MOST_ROWS_FOR_TREES = 1000
_STORED_BYTES = 2e8  # for the parameters of all steps together
_CONTENDERS = 4  # steps around which a batched path is refined, for each rule
_TIE = 1e-9
_FEW_SPARE_ROWS = 10


class State(NamedTuple):
    """The fit after some removals."""

    rows: Rows
    fit: Solution
    members: Memberships
    sizes: Ints


def _n_removed(step: Step) -> int:
    return step.n_removed


def _largest(y: Floats, origins: Ints, count: int) -> Ints:
    """The places of the largest y. Of equal rows, the first in the table goes first."""
    if count == 1:
        tied = np.flatnonzero(y >= y.max() - _TIE)
        return tied[[np.argmin(origins[tied])]]
    top = np.argpartition(-y, count - 1)[:count]
    return top[np.lexsort((origins[top], -y[top]))]


@dataclass
class Path:
    """The removals and the steps measured so far. It can be extended later."""

    rows: Rows
    settings: Settings
    start: Components  # from which the next step's fit starts
    removed: list[int]  # slots, in order
    n_screened: int  # the removals before the first step
    steps: list[Step] = field(default_factory=list)
    smallest_at_first: int = 0  # the smallest cluster's rows at the first step
    n_restarts: int = 0
    cut_short: bool = False  # a cluster became too small before max_outliers
    finished: bool = False

    def copy(self) -> "Path":
        return replace(self, removed=list(self.removed), steps=list(self.steps))

    @property
    def least_size(self) -> int:
        p = self.rows.values.shape[1]
        return (
            p + 2 if self.settings.reference == "beta" else self.settings.model.min_cluster_rows(p)
        )

    def _rows_after(self, n_removed: int) -> Rows:
        return self.rows.without(np.array(self.removed[:n_removed], dtype=np.int64))

    def _state(self, rows: Rows, fit: Solution) -> State:
        members = memberships(rows, fit.components)
        sizes = np.bincount(members.labels, minlength=len(fit.components.sizes))
        if sizes.min() < self.least_size:
            raise Collapsed
        return State(rows, fit, members, sizes)

    def _refit(self, rows: Rows, start: Components, *, faithful: bool = False) -> State:
        settings = self.settings
        # An error in the fit reaches y through the row's score, which shrinks as clusters grow.
        tolerance = TOLERANCE * min(1 + (len(rows.values) / 300) ** 2, 300)
        fit = run_em(
            rows,
            settings.model,
            start,
            tolerance=tolerance,
            faithful=faithful,
            n_jobs=settings.n_jobs,
        )
        return self._state(rows, fit)

    def _next_state(self, rows: Rows) -> State:
        init = "auto" if self.n_restarts else self.settings.init
        if init == "ward" and len(rows.values) <= _MOST_ROWS_FOR_TREES:
            slots = np.flatnonzero(rows.kept)
            slots = slots[np.argsort(rows.origins[slots])]
            n_clusters, labels = len(self.start.sizes), np.full(len(rows.values), -1)
            labels[slots] = named_partition(rows.values[slots], n_clusters, "ward", seed=0)
            with suppress(Collapsed):
                start = components_from_labels(rows, self.settings.model, labels, n_clusters)
                return self._refit(rows, start, faithful=True)
        return self._refit(rows, self.start, faithful=init != "auto" and not self.steps)

    def state_at(self, n_removed: int) -> State:
        """The fit of a measured step, or a refit from the nearest stored step before it."""
        place = bisect_right(self.steps, n_removed, key=_n_removed)
        step, stored = next((s, s.components) for s in self.steps[place - 1 :: -1] if s.components)
        rows = self._rows_after(n_removed)
        if step.n_removed < n_removed:
            return self._refit(rows, stored)
        fit = run_em(rows, self.settings.model, stored, max_iterations=0)
        fit = fit._replace(converged=step.converged, n_iterations=step.n_iterations)
        return self._state(rows, fit)

    def differences(self, state: State) -> Floats:
        settings = self.settings
        return differences(
            state.rows,
            state.fit,
            state.members,
            settings.subsets,
            settle_largest=settings.batch == 1,
            n_jobs=settings.n_jobs,
        )

    def reference(self, state: State, kind: str) -> Reference:
        return reference_for(kind, self.settings.model, state.fit.components, state.sizes)

    def _is_worn(self, size: int) -> bool:
        """Whether trimming has brought a cluster of this size close to a singular fit."""
        needed = self.settings.model.min_cluster_rows(self.rows.values.shape[1]) - 2
        return size - needed < min(_FEW_SPARE_ROWS, (self.smallest_at_first - needed) * 2 / 3)

    def _measure(self, n_removed: int, state: State, n_next: int) -> Ints:
        """Record the step, and return the slots of its ``n_next`` largest y."""
        settings, slots = self.settings, state.members.slots
        y = self.differences(state)
        ordered = np.sort(y)
        if not np.isfinite(ordered[-1]):
            raise Collapsed
        exact = self.reference(state, "exact")
        reference = exact if settings.reference == "exact" else self.reference(state, "beta")
        divergence = divergence_of_sorted(ordered, reference)
        statistic = statistic_of_sorted(ordered, reference)
        # Overlap, not an outlier, puts a y below the reference, so those do not mark the step.
        n_below = int(ordered.searchsorted(np.floor(reference.support()[0]), "right"))
        null = KuiperNull(len(self.rows.values), seed=settings.seed, n_jobs=settings.n_jobs)
        worst = slots[_largest(y, self.rows.origins[slots], n_next)]
        stride = int(state.fit.components.axes.nbytes * self._n_steps() / _STORED_BYTES) + 1
        if not self.steps:
            self.smallest_at_first = int(state.sizes.min())
        step = Step(
            n_removed,
            state.fit.loglik,
            float(divergence),
            max(divergence.n_unsupported - n_below, 0),
            statistic,
            null.pvalue(statistic, len(y), settings.alpha),
            min(1.0, len(y) * float(exact.sf(ordered[-1]))),
            self._is_worn(int(state.sizes[state.members.labels[y.argmax()]])),
            int(worst[0]),
            state.fit.converged,
            state.fit.n_iterations,
            state.fit.components
            if len(self.steps) % stride == 0 or n_removed == self.n_screened
            else None,
        )
        insort(self.steps, step, key=_n_removed)
        return worst

    def _n_steps(self) -> int:
        """Roughly how many steps the whole path has."""
        return self.settings.max_outliers // self.settings.batch if self.settings.batch else 100

    def _batch_size(self) -> int:
        bound, done = self.settings.max_outliers, len(self.removed)
        # Most counts lie just past the screen, so automatic batches start small and grow.
        growing = np.clip((done - self.n_screened) // 4, bound // 200, bound // 20)
        return max(1, min(self.settings.batch or int(growing), bound - done))

    def _rows_to_restart_without(self) -> Ints | None:
        """The slots that a new start should leave out, or None if no new start would be better."""
        if not self.steps:
            return np.empty(0, np.int64)
        first = self.state_at(self.steps[0].n_removed)
        g, p = int(first.sizes.argmin()), self.rows.values.shape[1]
        is_few = first.sizes[g] <= min(2 * (p + 2), first.sizes.mean() / 4)
        if is_diffuse(first.fit.moments, g) and (is_few or spans_others(first.fit.components, g)):
            return first.members.slots[first.members.labels == g]
        # A compact group is a cluster if the search has seen it and left it its component.
        searched = self.settings.init == "auto" or self.n_restarts > 0
        return np.empty(0, np.int64) if is_few and not searched else None

    def _restart(self) -> bool:
        """Begin again from a start in which a few outliers no longer hold a component.

        The rows that the steps removed go back, since they were judged against the wrong fit.
        """
        left_out = self._rows_to_restart_without()
        return left_out is not None and any(
            self._begin_without(left_out, attempt) for attempt in range(self.n_restarts + 1, 4)
        )

    def _begin_without(self, left_out: Ints, attempt: int) -> bool:
        settings, removed = self.settings, self.removed[: self.n_screened]
        rows, room = self._rows_after(len(removed)), settings.max_outliers - len(removed)
        values = rows.values[rows.without(left_out).kept[: len(rows.values)] > 0]
        try:
            start = robust_start(
                values,
                len(self.start.sizes),
                settings.model,
                spare_rows=room / len(values),
                seed=settings.seed + attempt,
                n_jobs=settings.n_jobs,
            )
        except CollapseError:
            return False
        gross, start = screen(rows, settings.model, start, settings.alpha, settings.n_jobs)
        # With gross rows that the caller kept, first see whether the start can bear them.
        for dropped in (gross[:0], gross[:room])[attempt > 1 :]:
            again = removed + dropped.tolist()
            trial = Path(self.rows, settings, start, again, len(again))
            trial.n_restarts = attempt
            with suppress(Collapsed):
                trial.copy()._measure(len(again), trial._next_state(rows.without(dropped)), 1)
                vars(self).update(vars(trial))
                return True
        return False

    def extend(self, *, stop_when_passing: bool, report: Callable[[int], None]) -> None:
        """Go on to ``max_outliers``, or until Kuiper's test passes."""
        settings = self.settings
        rows = self._rows_after(len(self.removed))
        while not self.finished:
            n_removed = len(self.removed)
            try:
                state = self._next_state(rows)
                worst = self._measure(n_removed, state, self._batch_size())
            except Collapsed:
                if not self._restart():
                    self.finished = self.cut_short = True
                rows = self._rows_after(len(self.removed))
                continue
            self.finished = n_removed >= settings.max_outliers
            self.start, rows = state.fit.components, rows.without(worst)
            self.removed += worst.tolist()
            report(n_removed)
            if stop_when_passing and self.steps[-1].kuiper_pvalue > settings.alpha:
                break
        self._refine(report)

    def measure_at(self, n_removed: int) -> None:
        """Add a step inside a batch. The rows before it keep the order that the batch gave them."""
        place = bisect_left(self.steps, n_removed, key=_n_removed)
        if self.steps[place].n_removed != n_removed:
            self._measure(n_removed, self.state_at(n_removed), 1)

    def _unsettled(self) -> set[int]:
        """The midpoints of the batches in which some rule's count may lie."""
        steps, alpha = self.steps, self.settings.alpha
        gaps = {last_significant(steps, alpha)}  # gap i lies between steps i and i + 1
        # A masked group may show only at its last rows, after steps that are nearly significant.
        near = [i for i, step in enumerate(steps) if step.tail_pvalue < min(10 * alpha, 0.9)]
        gaps.update(near[-_CONTENDERS:])
        if (passing := first_passing(steps, alpha)) is not None:
            gaps.add(passing - 1)
        if self.finished:
            for place in by_divergence(steps)[:_CONTENDERS]:
                gaps |= {place - 1, place}
        ends = [
            (steps[i].n_removed, steps[i + 1].n_removed)
            for i in gaps
            if i is not None and 0 <= i < len(steps) - 1
        ]
        return {(low + high) // 2 for low, high in ends if high - low > 1}

    def _refine(self, report: Callable[[int], None]) -> None:
        tried: set[int] = set()
        while self.settings.batch != 1 and (midpoints := self._unsettled() - tried):
            for n_removed in sorted(midpoints):
                with suppress(Collapsed):
                    self.measure_at(n_removed)
                report(self.steps[-1].n_removed)
            tried |= midpoints
