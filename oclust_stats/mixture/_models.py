"""The 14 covariance models: Σ_g = volume_g × orientation_g × shape_g × orientation_g'."""

from typing import NamedTuple

from oclust_stats._inputs import check_choice
from oclust_stats.errors import TooFewRowsError

IDENTITY, EQUAL, VARIABLE = 0, 1, 2
_LETTERS = "IEV"

MODEL_NAMES = (
    "EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE",
    "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV",
)  # fmt: skip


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


def too_few_rows(
    model: Model, n_clusters: int, p: int, n_rows: int, n_distinct: int
) -> TooFewRowsError:
    """The refusal for a table that cannot hold ``n_clusters`` clusters under ``model``."""
    fitting = [m for m in MODEL_NAMES if model_named(m).min_rows(n_clusters, p) <= n_distinct]
    held = f"{n_rows} rows" if n_distinct >= n_rows else f"only {n_distinct} distinct rows"
    way_out = (
        f"Use fewer clusters or columns, or a model that would fit: {', '.join(fitting)}."
        if fitting
        else "No covariance model would fit: use fewer clusters, or more rows."
    )
    return TooFewRowsError(
        f"X has {held}, but {n_clusters} {model.name} cluster(s) in {p} column(s) need at least "
        f"{model.min_rows(n_clusters, p)}. {way_out}"
    )
