"""What is fitted, and the options that say so."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from oclust_stats._em._components import FullComponents
from oclust_stats._em._factors import FactorComponents
from oclust_stats._em._law import ClusterLaw, FactorLaw, GaussianLaw, StudentLaw
from oclust_stats._em._structure import EQUAL, IDENTITY, VARIABLE, Structure
from oclust_stats._em._tails import FIRST_DEGREES
from oclust_stats._inputs import (
    MODEL_NAMES,
    Table,
    brief,
    check_choice,
    check_integer,
    check_positive,
    check_table,
    count_distinct_rows,
    counted,
    one_or_several,
    pairs_never_together,
)
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError, TooFewRowsError

Components = FullComponents | FactorComponents
FACTOR_STRUCTURES = ("EEE", "VEE", "VVV")
FACTOR_COUNTS = (1, 2, 3, 4, 6, 8, 12)  # those that "auto" compares
_MOST_PSEUDO_ROWS = 1_000_000
_NO_GAPS_WITH_FACTORS = (
    'n_factors cannot be combined with missing="fit" on rows that have gaps. Use prior="auto" in '
    'place of n_factors, or missing="drop".'
)


@dataclass(frozen=True)
class Model:
    """A kind of mixture. It answers every question whose answer depends on what is fitted."""

    structure: Structure
    family: str = "gaussian"
    prior: float | str | None = None  # pseudo-rows, or "auto"
    n_factors: int | None = None
    observed_share: float = 1.0  # of the table's cells

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Model":
        later = ("family", "prior", "n_factors", "observed_share")
        return cls(
            Structure.named(state["covariance"]), **{k: state[k] for k in later if k in state}
        )

    def to_state(self) -> dict[str, Any]:
        return {**self.options, "observed_share": self.observed_share}

    def components_from_state(self, state: dict[str, Floats]) -> Components:
        if self.n_factors:
            return FactorComponents.from_state(self.structure, state)
        return FullComponents.from_state(state)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that ask for this model."""
        return {
            "covariance": self.name,
            "family": self.family,
            "prior": self.prior,
            "n_factors": self.n_factors,
        }

    @property
    def departures(self) -> str:
        """For a repr: ", family='t'" and the like, for each option that is not the default."""
        plain = Model(self.structure).options
        return "".join(f", {k}={v!r}" for k, v in self.options.items() if v != plain[k])

    @property
    def name(self) -> str:
        return self.structure.name

    @property
    def is_published(self) -> bool:
        """Whether it is the paper's kind of mixture, for which the beta reference is derived."""
        return self == Model(self.structure)

    @property
    def has_floor(self) -> bool:
        """Whether rounding sets a floor under its variances, so that ties do not collapse it."""
        return self.prior is not None or self.n_factors is not None

    @property
    def ranks_by_tails(self) -> bool:
        """Whether y is mapped from a tail probability, since likelihoods cannot be compared."""
        return self.n_factors is not None or self.observed_share < 1

    @property
    def useful_tolerance(self) -> float:
        """Along a path, EM gains nothing by being more exact than the model's y is."""
        if self.n_factors:
            return 1e-3
        return 0.0 if self.is_published else 1e-5

    @property
    def first_eta(self) -> float:
        return 1 / FIRST_DEGREES if self.family == "t" else 0.0

    def with_structure(self, name: str) -> "Model":
        """The same kind of clusters with another full covariance structure."""
        return replace(self, structure=Structure.named(name), n_factors=None)

    def pseudo_rows(self, n_clusters: int, p: int) -> float:
        """Of each cluster. A shape that is already the pooled one has nothing to borrow."""
        shared = n_clusters == 1 or VARIABLE not in self.structure[1:]
        if self.prior is None or shared:
            return 0.0
        return p + 2.0 if isinstance(self.prior, str) else self.prior

    def n_parameters(self, n_clusters: int, p: int) -> int:
        covariances = self.structure.n_parameters(n_clusters, p)
        if q := self.n_factors:
            each = p * (q + 1) - q * (q - 1) // 2
            volumes = n_clusters - 1 if self.structure.volume == VARIABLE else 0
            covariances = n_clusters * each if self.structure.shape == VARIABLE else each + volumes
        return n_clusters * (p + 1) - 1 + covariances + (self.family == "t")

    def min_cluster_rows(self, p: int) -> int:
        """The fewest rows with which a cluster still has a fit after losing one."""
        if self.n_factors:
            return 2 * self.n_factors + 4 if self.structure.shape == VARIABLE else 3
        if self.structure.needs_full_rank and self.prior is None:
            return p + 2 + 2 * (self.family == "t")  # a t cluster's rows count for less
        return 3

    def min_rows(self, n_clusters: int, p: int) -> int:
        """The fewest rows with which the whole mixture still has a fit after losing one."""
        pooled = 0
        if self.n_factors:
            pooled = n_clusters + 2 * self.n_factors + 3
        elif self.structure.orientation == EQUAL or self.structure.needs_full_rank:
            pooled = n_clusters + p + 1 + 2 * (self.family == "t")
        return max(n_clusters * self.min_cluster_rows(p), pooled)

    def check_gaps(self, values: Floats) -> None:
        if self.n_factors and np.isnan(values).any():
            raise InputError(_NO_GAPS_WITH_FACTORS)

    def law(self, components: Components, sizes: Ints) -> ClusterLaw:
        """The law of y and of distances, for fitted clusters of these numbers of rows."""
        if isinstance(components, FactorComponents):
            return FactorLaw(components, sizes)
        kind = StudentLaw if self.family == "t" else GaussianLaw
        return kind(self.structure, components, sizes, self.observed_share)


def model_named(name: object) -> Model:
    return Model(Structure.named(check_choice("covariance", name, MODEL_NAMES)))


def most_factors(p: int) -> int:
    """Ledermann's bound: more factors have more parameters than a full covariance."""
    return int((2 * p + 1 - np.sqrt(8 * p + 1)) / 2 + 1e-9)


def _check_auto(name: str, word: str, otherwise: str) -> None:
    if word != "auto":
        raise InputError(f"{name} must be 'auto' or {otherwise}, not {brief(word)}.")


def _read_prior(prior: object) -> float | str | None:
    if prior is None:
        return None
    if isinstance(prior, str):
        _check_auto("prior", prior, "a number of pseudo-rows")
        return "auto"
    if prior is not False and np.isscalar(prior) and prior == 0:
        return 0.0
    if (rows := check_positive("prior", prior)) > _MOST_PSEUDO_ROWS:
        raise InputError(
            f"prior is {rows:g}, and the most is {_MOST_PSEUDO_ROWS:,}. For clusters of one shape, "
            'use covariance="VEE".'
        )
    return rows


def _read_factor_counts(n_factors: object) -> list[int]:
    if isinstance(n_factors, str):
        _check_auto("n_factors", n_factors, "a whole number")
        return list(FACTOR_COUNTS)
    counts = one_or_several("n_factors", n_factors)
    return sorted({check_integer("n_factors", count, minimum=1) for count in counts})


def read_models(
    covariance: object, family: object = "gaussian", prior: object = None, n_factors: object = None
) -> list[Model]:
    """The candidates. Under ``family="auto"`` they are Gaussian until the family is chosen."""
    given = {
        check_choice("covariance", name, (*MODEL_NAMES, "auto"))
        for name in one_or_several("covariance", covariance)
    }
    names = [name for name in MODEL_NAMES if name in given or "auto" in given]
    family = "t" if check_choice("family", family, ("gaussian", "t", "auto")) == "t" else "gaussian"
    prior = _read_prior(prior)
    if n_factors is None:
        return [Model(Structure.named(name), family, prior) for name in names]
    counts = _read_factor_counts(n_factors)
    if others := sorted(given - {"auto", *FACTOR_STRUCTURES}):
        raise InputError(
            f"n_factors cannot be combined with covariance={others[0]!r}. Factors are shared "
            '("EEE"), shared up to each cluster\'s volume ("VEE"), or separate ("VVV").'
        )
    if prior is not None:
        raise InputError(
            "n_factors cannot be combined with a prior. Factors already have its floor for "
            'rounding, and covariance="VEE" lets small clusters share them. Leave prior out.'
        )
    names = [name for name in names if name in FACTOR_STRUCTURES]
    return [Model(Structure.named(name), family, None, q) for name, q in product(names, counts)]


def models_for_table(models: Sequence[Model], table: Table) -> list[Model]:
    """The candidates on this table, once its columns are checked against what they need."""
    p, share = len(table.columns), 1 - float(np.isnan(table.values).mean())
    usable = [model for model in models if (model.n_factors or 0) <= most_factors(p)]
    if not usable:
        way_out = f"Use at most {most_factors(p)}, or leave" if most_factors(p) else "Leave"
        raise InputError(
            f"In {p} column(s), a model of {counted(models[0].n_factors or 0, 'factor')} has more "
            f"parameters than a full covariance matrix. {way_out} n_factors out."
        )
    usable[0].check_gaps(table.values)
    diagonal = [model for model in usable if model.structure.orientation == IDENTITY]
    if share < 1 and diagonal and pairs_never_together(table.values):
        usable = diagonal
    check_table(table, correlated=usable != diagonal, floored=usable[0].has_floor)
    return [replace(model, observed_share=share) for model in usable]


def models_that_fit(
    values: Floats, n_clusters: int, models: Sequence[Model], n_dropped: int = 0
) -> list[Model]:
    """Those of ``models`` for which there are enough distinct rows; a refusal if there is none."""
    n, p = values.shape
    n_distinct = count_distinct_rows(values, max(m.min_rows(n_clusters, p) for m in models))
    if fitting := [model for model in models if model.min_rows(n_clusters, p) <= n_distinct]:
        return fitting
    lightest = min(models, key=lambda model: model.min_rows(n_clusters, p))
    held = f"{n} rows" if n_distinct >= n else f"only {n_distinct} distinct rows"
    if n_dropped:
        held += f" once the {n_dropped} with missing values are dropped"
    factors = f" with {counted(lightest.n_factors, 'factor')}" if lightest.n_factors else ""
    raise TooFewRowsError(
        f"X has {held}, but {n_clusters} {lightest.name} cluster(s){factors} in {p} column(s) need "
        f"at least {lightest.min_rows(n_clusters, p)}. "
        f"{_lighter_models(lightest, n_clusters, p, n_distinct)}"
    )


def _lighter_models(model: Model, n_clusters: int, p: int, n_distinct: int) -> str:
    """Advice that names only what these rows would bear."""

    def fits(other: Model) -> bool:
        return other.min_rows(n_clusters, p) <= n_distinct

    others = [name for name in MODEL_NAMES if fits(model.with_structure(name))]
    if not others:
        return "No covariance model would fit: use fewer clusters, or more rows."
    listed = f"that would fit: {', '.join(others)}."
    if model.n_factors:
        fewer = "clusters or factors" if model.n_factors > 1 else "clusters"
        return f"Use fewer {fewer}, or leave n_factors out and use a model {listed}"
    advice = f"Use fewer clusters or columns, or a model {listed}"
    if fits(replace(model, prior="auto")):
        advice += ' prior="auto" lets clusters be small.'
    takes_factors = model.observed_share == 1 and model.name in FACTOR_STRUCTURES
    if takes_factors and most_factors(p) and fits(replace(model, n_factors=1)):
        instead = "" if model.prior is None else ", in place of the prior,"
        advice += f" n_factors{instead} lets columns outnumber rows."
    return advice
