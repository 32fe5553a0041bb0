"""What else is known of a table's rows: covariates, weights, groups and categories."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oclust_stats._typing import Bools, Floats, Ints

FACT_OPTIONS = ("covariates", "weights", "known", "categorical")
_ARRAYS = ("covariates", "weights", "known", "levels")
Levels = tuple[Any, ...]


class Coding(NamedTuple):
    """How the facts of a fit became numbers. New rows are read in the same way."""

    covariates: dict[str, Levels | None]  # a text's first level has no indicator
    centre: Floats  # of each term but the intercept
    scale: Floats
    slopes: str  # "own" or "shared"
    groups: Levels  # the names of the first clusters, with None for one that has none
    categories: dict[str, Levels]
    efficiency: float  # the weights' effective number of rows, over the number of rows
    named: bool  # the covariates had names
    source_columns: tuple[str, ...]  # those of X, if some of them were facts

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the design's columns."""
        return tuple(
            term
            for name, levels in self.covariates.items()
            for term in ([name] if levels is None else [f"{name}[{one}]" for one in levels[1:]])
        )

    def terms_of(self, covariate: str) -> slice:
        widths = [1 if one is None else len(one) - 1 for one in self.covariates.values()]
        place = list(self.covariates).index(covariate)
        return slice(sum(widths[:place]), sum(widths[: place + 1]))

    @property
    def level_counts(self) -> tuple[int, ...]:
        return tuple(map(len, self.categories.values()))

    def term_values(self, covariates: Floats) -> Floats:
        """From one column a covariate to one a term."""
        parts = [
            column[:, None] if levels is None else column[:, None] == np.arange(1, len(levels))
            for column, levels in zip(covariates.T, self.covariates.values(), strict=True)
        ]
        return np.hstack([covariates[:, :0], *parts])


@dataclass(frozen=True, eq=False)
class Facts:
    """Each array has a line for each row."""

    coding: Coding
    covariates: Floats  # with the number of its level for a text
    weights: Floats  # whose mean is 1
    known: Ints  # the cluster, or -1
    levels: Ints  # the number of each category's level, or -1

    def take(self, numbers: Any) -> "Facts":
        return Facts(self.coding, *(getattr(self, name)[numbers] for name in _ARRAYS))

    def unlabelled(self) -> "Facts":
        """As if no row's group were known."""
        return replace(self, known=np.full(len(self.known), -1))

    @cached_property
    def design(self) -> Floats:
        """The standardised terms, without the intercept."""
        return (self.coding.term_values(self.covariates) - self.coding.centre) / self.coding.scale

    @cached_property
    def is_indicator(self) -> Bools:
        """Of each term: whether it takes just two values."""
        design = self.design
        return np.all((design == design.min(axis=0)) | (design == design.max(axis=0)), axis=0)

    @cached_property
    def places(self) -> Ints:
        """``levels``, as places in one list of the levels of all the categories."""
        firsts = np.cumsum([0, *self.coding.level_counts], dtype=np.int64)[:-1]
        return np.where(self.levels < 0, -1, self.levels + firsts)

    @property
    def is_weighted(self) -> bool:
        return self.coding.efficiency < 1

    @property
    def place_rows(self) -> bool:
        """Whether they bear on which cluster a row is in."""
        return bool(self.coding.covariates or self.coding.groups or self.coding.categories)

    @cached_property
    def log_chances(self) -> Floats:
        """Of each row's levels, by their shares among these rows."""
        places = self.places
        shares = np.bincount(places.ravel() + 1)[places + 1] / np.maximum(np.sum(places >= 0, 0), 1)
        return np.log(np.where(places < 0, 1, shares)).sum(axis=1)

    def frames(self, index: pd.Index) -> dict[str, Any]:
        """The options that give these facts again."""
        coding, given = self.coding, dict[str, Any]()

        def as_levels(numbers: np.ndarray, levels: Levels) -> pd.Categorical:
            codes = np.nan_to_num(numbers, nan=-1).astype(np.int64)
            return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))

        def frame(array: np.ndarray, levels: dict[str, Any]) -> pd.DataFrame:
            columns = zip(levels.items(), array.T.copy(), strict=True)
            return pd.DataFrame({k: as_levels(x, v) if v else x for (k, v), x in columns}, index)

        if coding.covariates:
            given["covariates"] = frame(self.covariates, coding.covariates)
        if self.is_weighted:
            given["weights"] = pd.Series(self.weights, index, copy=True)
        if None in coding.groups:  # their names are the clusters' numbers
            given["known"] = pd.Series(np.where(self.known < 0, np.nan, self.known), index)
        elif coding.groups:
            given["known"] = pd.Series(as_levels(self.known, coding.groups), index)
        if coding.categories:
            given["categorical"] = frame(self.levels, coding.categories)
        return given

    def to_state(self) -> dict[str, Any]:
        return {"coding": self.coding._asdict()} | {name: getattr(self, name) for name in _ARRAYS}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Facts":
        return cls(Coding(**state["coding"]), *(state[name] for name in _ARRAYS))
