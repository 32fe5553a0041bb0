"""What every result of one call shares."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import pandas as pd

from oclust_stats._cells import CellStep
from oclust_stats._diagnostics import Caller, Diagnostic
from oclust_stats._inputs import FACT_OPTIONS
from oclust_stats._models import Shortcoming
from oclust_stats._path import Path, Rule, extend
from oclust_stats._runtime import progress_bar
from oclust_stats._typing import Bools
from oclust_stats._version import __version__
from oclust_stats.errors import InputError
from oclust_stats.trimming._call import Call
from oclust_stats.trimming._options import Options

CALLERS = {
    caller.name: caller
    for caller in (
        Caller("oclust"),
        Caller(
            "auto_oclust",
            accepts=(
                *("n_clusters", "max_outliers", "censored", "missing_codes", "alpha", "rng"),
                *("covariance", "family", "powers", "prior", "n_factors", "trim", "init", "n_jobs"),
                *(*FACT_OPTIONS, "slopes"),
            ),
        ),
        Caller("OCLUST", renames={"rng": "random_state"}),
    )
}


class RemovedCells(NamedTuple):
    """What ``trim="cells"`` did before the path of rows began."""

    removed: Bools
    steps: list[CellStep]


@dataclass(frozen=True)
class Run:
    path: Path
    candidates: pd.DataFrame | None
    options: dict[str, Any] | None  # None for a result stored in format 1
    caller: Caller
    notices: tuple[Shortcoming, ...] = ()  # those that hold at every step
    version: str | None = __version__
    cells: RemovedCells | None = None
    progress: bool | str = "auto"  # not stored

    @staticmethod
    def repeating(options: Options) -> dict[str, Any]:
        """The options that bear on the answer."""
        return {k: v for k, v in vars(options).items() if k not in ("n_jobs", "progress")}

    def take_on(self, path: Path, rule: Rule | None) -> None:
        """Extend this run's path, or a copy, after the call that made it has returned."""
        shown = self.progress and "auto"
        with progress_bar(shown, path.settings.max_outliers, "Trimming further", "row") as show:
            extend(path, rule, report=show)

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        return self.worded(self.notices, "kl")

    def worded(self, found: Iterable[Shortcoming], rule: Rule) -> list[Diagnostic]:
        return [self.caller.word(one, partial(self._is_usable, rule)) for one in found]

    def _is_usable(self, rule: Rule, remedy: dict[str, Any]) -> bool:
        """Whether the remedy changes something, and the call would be accepted with it."""
        path, settings = self.path, self.path.settings
        settled = {
            "n_clusters": path.n_clusters,
            "max_outliers": settings.max_outliers,
            "rule": rule,
        }
        settled |= path.model.options | {"reference": path.model.reference, "init": settings.init}
        given = Options(**self.options or {"n_clusters": path.n_clusters})
        # Sides are arrays, which have no truth value.
        if all(repr(v) == repr(settled.get(k, getattr(given, k))) for k, v in remedy.items()):
            return False
        if remedy.get("reference") and path.model.reference != "beta":
            return False
        if self.caller.is_automatic:  # it would choose the rest anew
            if repr(remedy) in map(repr, ({"powers": "auto"}, {"censored": "auto"})):
                return False
            if not isinstance(remedy.get("init", ""), str):  # a candidate that it has fitted
                return True
            given = Options(path.n_clusters, covariance="EII", prior="auto", missing="fit")
        with suppress(InputError):
            return bool(Call.read(path.table, replace(given, **remedy)))
        return False
