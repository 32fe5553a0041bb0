"""The removals and the steps measured so far, and the fit after any number of removals."""

from bisect import bisect_right, insort
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._data import Data
from oclust_stats._inputs import Table
from oclust_stats._models import Fit, Model
from oclust_stats._path._rules import RULES, Rule, count_by, first_passing, has_answer
from oclust_stats._path._steps import COLUMNS, Record, Step
from oclust_stats._typing import Ints

_STORED_BYTES = 2e8  # for the parameters of all steps together
_n_removed = attrgetter("n_removed")


@dataclass(frozen=True)
class Settings:
    """What a path needs of the options, with nothing left to resolve."""

    max_outliers: int
    bound_was_given: bool
    alpha: float
    batch: int | None  # None lets batches grow along the path
    init: str  # a method's name, or "labels"
    seed: int
    n_jobs: int | None
    measures: dict[str, Callable[[Step], Any]] = field(default_factory=dict)
    patience: int | None = None  # of the sequential rule; None for the whole path


@dataclass
class Path:
    """What Algorithm 1 has done so far. It can be extended later."""

    table: Table
    data: Data  # every row
    model: Model
    settings: Settings
    removed: list[int]  # the rows' numbers, in order
    n_screened: int  # the removals before the first step
    steps: list[Record] = field(default_factory=list)
    n_clusters: int = 0
    smallest_at_first: int = 0  # the smallest cluster's rows at the first step
    cut_short: bool = False  # a cluster became too small before max_outliers
    finished: bool = False
    was_screened: bool = False  # the first removals are the screen's, and not the caller's
    n_gross_left: int = 0  # rows that the screen found, and max_outliers had no room for
    starts_disagree: bool = False  # the search found another partition that fits about as well
    wrong_cells: Ints | None = None  # each one's row and column, if the screen tested the cells

    @property
    def n_tests(self) -> int:
        """That share alpha: the test of rows, and any test of cells."""
        return 1 + (self.wrong_cells is not None)

    def count_by(self, rule: str) -> int:
        """The number of outliers by a built-in rule, from the steps so far."""
        return count_by(rule, self.steps, self.settings.alpha, self.settings.patience)

    def answers(self, rule: Rule | None) -> bool:
        """Whether the steps so far settle the count of ``rule``."""
        alpha, patience = self.settings.alpha, self.settings.patience
        return self.finished or (bool(self.steps) and has_answer(rule, self.steps, alpha, patience))

    def counts(self) -> dict[str, int | None]:
        """Each built-in rule's, or None where the steps so far give none."""
        passes = first_passing(self.steps, self.settings.alpha) is not None
        return {
            rule: self.count_by(rule)
            if (passes if rule == "kuiper" else self.answers(rule))
            else None
            for rule in RULES
        }

    def copy(self) -> "Path":
        return replace(self, removed=list(self.removed), steps=list(self.steps))

    def positions(self, numbers: Any) -> Ints:
        """The places in the caller's table of the fitted rows with these numbers."""
        return self.table.positions[np.asarray(numbers, dtype=np.int64)]

    def step_at(self, n_removed: int) -> Record | None:
        step = self.steps[bisect_right(self.steps, n_removed, key=_n_removed) - 1]
        return step if step.n_removed == n_removed else None

    def fit_at(self, n_removed: int) -> Fit:
        """The fit of a measured step, or a refit from the nearest stored step before it."""
        place = bisect_right(self.steps, n_removed, key=_n_removed)
        step = next(s for s in self.steps[place - 1 :: -1] if s.parameters is not None)
        data = self.data.without(self.removed[: step.n_removed])
        stored = self.model.restore(data, step.parameters)
        stored.converged, stored.n_iterations = step.converged, step.n_iterations
        if step.n_removed < n_removed:
            return stored.without(np.array(self.removed[step.n_removed : n_removed]))
        return stored

    def record(self, step: Record, fit: Fit) -> None:
        """Put a step in its place. A long path keeps the parameters of only some steps."""
        settings = self.settings
        n_steps = settings.max_outliers // settings.batch if settings.batch else 100
        if len(self.steps) % (int(fit.nbytes * n_steps / _STORED_BYTES) + 1):
            step = replace(step, parameters=None)
        if not self.steps:
            self.n_clusters, self.smallest_at_first = len(fit.sizes), int(fit.sizes.min())
        insort(self.steps, step, key=_n_removed)

    def advance(self, step: Record, fit: Fit, leaving: Ints) -> None:
        """Record the newest step, and remove the rows that it found worst."""
        self.record(step, fit)
        self.removed += leaving.tolist()
        self.finished = step.n_removed >= self.settings.max_outliers

    def to_frame(self) -> pd.DataFrame:
        steps = self.steps
        columns = {name: [getattr(step, key) for step in steps] for name, key in COLUMNS.items()}
        columns |= {
            name: [step.measures[name] for step in steps] for name in self.settings.measures
        }
        index = pd.Index([step.n_removed for step in steps], name="n_removed")
        return pd.DataFrame(columns, index=index).assign(
            candidate=self.positions(columns["candidate"])
        )
