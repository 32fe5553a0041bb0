"""The 14 covariance models: Σ_g = volume_g × orientation_g × shape_g × orientation_g'."""

from collections.abc import Sequence
from typing import NamedTuple

from oclust_stats._inputs import (
    MODEL_NAMES,
    check_choice,
    count_distinct_rows,
    one_or_several,
)
from oclust_stats._typing import Floats
from oclust_stats.errors import TooFewRowsError

IDENTITY, EQUAL, VARIABLE = 0, 1, 2
_LETTERS = "IEV"


class Model(NamedTuple):
    """Whether each part of the covariances is the identity, equal or variable over clusters."""

    volume: int
    shape: int
    orientation: int

    @property
    def name(self) -> str:
        return "".join(_LETTERS[part] for part in self)

    def n_parameters(self, n_clusters: int, p: int) -> int:
        copies = {IDENTITY: 0, EQUAL: 1, VARIABLE: n_clusters}
        covariance = (
            copies[self.volume]
            + copies[self.shape] * (p - 1)
            + copies[self.orientation] * p * (p - 1) // 2
        )
        return n_clusters * (p + 1) - 1 + covariance

    def min_cluster_rows(self, p: int) -> int:
        """The fewest rows with which a cluster still has a fit after losing one."""
        needs_full_rank = self.orientation == VARIABLE or (
            self.orientation == EQUAL and self.shape == VARIABLE
        )
        return p + 2 if needs_full_rank else 3

    def min_rows(self, n_clusters: int, p: int) -> int:
        """The fewest rows with which the whole mixture still has a fit after losing one."""
        pooled = n_clusters + p + 1 if self.orientation == EQUAL else 0
        return max(n_clusters * self.min_cluster_rows(p), pooled)


def model_named(name: object) -> Model:
    letters = check_choice("covariance", name, MODEL_NAMES)
    return Model(*(_LETTERS.index(letter) for letter in letters))


def read_models(covariance: object) -> list[Model]:
    names = {
        check_choice("covariance", name, (*MODEL_NAMES, "auto"))
        for name in one_or_several("covariance", covariance)
    }
    return [model_named(name) for name in MODEL_NAMES if name in names or "auto" in names]


def models_that_fit(
    values: Floats, n_clusters: int, models: Sequence[Model], n_dropped: int = 0
) -> list[Model]:
    """Those of ``models`` for which there are enough distinct rows; a refusal if there is none."""
    n, p = values.shape
    n_distinct = count_distinct_rows(values, n_clusters * (p + 3))
    if fitting := [model for model in models if model.min_rows(n_clusters, p) <= n_distinct]:
        return fitting
    lightest = min(models, key=lambda model: model.min_rows(n_clusters, p))
    others = [m for m in MODEL_NAMES if model_named(m).min_rows(n_clusters, p) <= n_distinct]
    held = f"{n} rows" if n_distinct >= n else f"only {n_distinct} distinct rows"
    if n_dropped:
        held += f" once the {n_dropped} with missing values are dropped"
    way_out = (
        f"Use fewer clusters or columns, or a model that would fit: {', '.join(others)}."
        if others
        else "No covariance model would fit: use fewer clusters, or more rows."
    )
    raise TooFewRowsError(
        f"X has {held}, but {n_clusters} {lightest.name} cluster(s) in {p} column(s) need at least "
        f"{lightest.min_rows(n_clusters, p)}. {way_out}"
    )
