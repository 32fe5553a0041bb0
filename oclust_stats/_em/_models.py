"""What is fitted, and the options that say so."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from oclust_stats._em._components import Components
from oclust_stats._em._law import ClusterLaw
from oclust_stats._em._structure import EQUAL, Structure
from oclust_stats._inputs import (
    MODEL_NAMES,
    check_choice,
    count_distinct_rows,
    one_or_several,
)
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import TooFewRowsError


@dataclass(frozen=True)
class Model:
    """A kind of mixture. It answers every question whose answer depends on what is fitted."""

    structure: Structure

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Model":
        return cls(Structure.named(state["covariance"]))

    def to_state(self) -> dict[str, Any]:
        return {"covariance": self.name}

    @property
    def name(self) -> str:
        return self.structure.name

    def n_parameters(self, n_clusters: int, p: int) -> int:
        return n_clusters * (p + 1) - 1 + self.structure.n_parameters(n_clusters, p)

    def min_cluster_rows(self, p: int) -> int:
        """The fewest rows with which a cluster still has a fit after losing one."""
        return p + 2 if self.structure.needs_full_rank else 3

    def min_rows(self, n_clusters: int, p: int) -> int:
        """The fewest rows with which the whole mixture still has a fit after losing one."""
        pooled = n_clusters + p + 1 if self.structure.orientation == EQUAL else 0
        return max(n_clusters * self.min_cluster_rows(p), pooled)

    def law(self, components: Components, sizes: Ints) -> ClusterLaw:
        """The law of y and of distances, for fitted clusters of these numbers of rows."""
        return ClusterLaw(self.structure, components, sizes)


def model_named(name: object) -> Model:
    return Model(Structure.named(check_choice("covariance", name, MODEL_NAMES)))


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
