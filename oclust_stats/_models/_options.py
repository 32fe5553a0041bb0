"""The options that say what is fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._data import Data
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
from oclust_stats._models._interfaces import Model
from oclust_stats._models.elliptical import Elliptical
from oclust_stats._models.elliptical.em import IDENTITY, Structure
from oclust_stats._models.factors import FACTOR_COUNTS, FACTOR_STRUCTURES, Factors, most_factors
from oclust_stats._models.informed import informed
from oclust_stats._models.own import FITTER_METHODS, Family, Fitter, Own
from oclust_stats._typing import Floats
from oclust_stats.errors import InputError, TooFewRowsError

_MOST_PSEUDO_ROWS = 1_000_000


def model_named(name: object) -> Elliptical:
    return Elliptical(Structure.named(check_choice("covariance", name, MODEL_NAMES)))


def read_own(family: Any, fitter: Any, subsets: str = "auto", seed: int = 0) -> Own | None:
    """The model of a user's own family or fitter; None if there is neither."""
    if fitter is not None:
        if isinstance(fitter, type):
            raise InputError(
                f"fitter must be an estimator, such as {fitter.__name__}(), not a class."
            )
        if lacking := [name for name in FITTER_METHODS if not hasattr(fitter, name)]:
            raise InputError(
                f"fitter must have the methods {', '.join(FITTER_METHODS)}, but a "
                f"{type(fitter).__name__} has no {lacking[0]}. Give an estimator of a mixture."
            )
        own = Own(None, "fitter", fitter, subsets, seed)
        return replace(own, inner=Fitter(own.part, fitter, seed))
    is_distribution = hasattr(family, "logpdf") and not isinstance(family, type)
    if is_distribution or hasattr(family, "predict_proba"):
        raise InputError(
            f"family must be a function fit_one(X, weights) that returns a frozen distribution, "
            f"not a {type(family).__name__}. An estimator of a whole mixture is given as fitter."
        )
    if hasattr(family, "fit") and not isinstance(family, type):
        return Own(family, "family", family, subsets, seed)
    if callable(family):
        own = Own(None, "family", family, subsets, seed)
        return replace(own, inner=Family(own.part, family))
    return None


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
) -> list[Elliptical]:
    """The candidates. Under ``family="auto"`` they are Gaussian until the family is chosen."""
    given = {
        check_choice("covariance", name, (*MODEL_NAMES, "auto"))
        for name in one_or_several("covariance", covariance)
    }
    names = [name for name in MODEL_NAMES if name in given or "auto" in given]
    family = "t" if check_choice("family", family, ("gaussian", "t", "auto")) == "t" else "gaussian"
    prior = _read_prior(prior)
    if n_factors is None:
        return [Elliptical(Structure.named(name), family, prior) for name in names]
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
    return [Factors(Structure.named(name), family, None, q) for name, q in product(names, counts)]


@dataclass(frozen=True)
class Asked:
    """The models that a call asks for. Beside a user's ``own``, they only serve to find a start."""

    models: list[Elliptical]
    chooses_tails: bool = False  # they are then Gaussian for now
    own: Model | None = None

    @classmethod
    def read(cls, given: Mapping[str, Any], counts: Sequence[int], seed: int) -> "Asked":
        """From a call's arguments, by name."""
        covariance, family, prior = given["covariance"], given["family"], given["prior"]
        subsets, fitter = given.get("subsets", "auto"), given.get("fitter")
        if (own := read_own(family, fitter, subsets, seed)) is None:
            how = {"asked_reference": given.get("reference", "beta"), "subsets": subsets}
            models = read_models(covariance, family, prior, given["n_factors"])
            return cls([model.tuned(**how) for model in models], family == "auto")
        decided = {"covariance": "VVV", "prior": None, "n_factors": None}
        decided |= {"family": "gaussian", "init": "auto"} if fitter is not None else {}
        for name, default in decided.items():
            if not (isinstance(given[name], type(default)) and given[name] == default):
                raise InputError(
                    f"{name} cannot be combined with {own.part}, which decides that itself. Leave "
                    f"{name} out."
                )
        if len(counts) > 1 or (isinstance(given["powers"], str) and given["powers"] == "auto"):
            option = "Several n_clusters" if len(counts) > 1 else 'powers="auto"'
            raise InputError(
                f"{option} cannot be combined with {own.part}, since the choice is made among "
                "built-in clusters. Run each choice, and compare the results."
            )
        if (n_components := getattr(fitter, "n_components", counts[0])) != counts[0]:
            raise InputError(
                f"{own.part} has n_components={n_components}, but n_clusters is {counts[0]}. Make "
                "them equal."
            )
        return cls([model_named("VVV").flexible], own=own)

    def on(self, table: Table, n_clusters: int) -> "Asked":
        """The same once the table is checked; a refusal if its rows are too few for every one."""
        values, n_dropped = table.values, table.n_rows - len(table.values)
        if table.coding and len(table.coding.groups) > n_clusters:
            raise InputError(f"known names more groups than {counted(n_clusters, 'cluster')}.")
        if self.own is None:
            models = models_for_table(self.models, table)
            models_that_fit(values, n_clusters, models, n_dropped)
            return replace(self, models=models)
        informed(self.own, table.coding).check_rows(Data.of_table(table))
        if (needed := self.own.min_rows(Data.of(values), n_clusters)) > len(values):
            raise TooFewRowsError(
                f"X has {len(values)} rows, but {n_clusters} cluster(s) of "
                f"{self.own.departures[2:]} need at least {needed}. Use fewer clusters or columns."
            )
        is_wide = self.models[0].least_rows(n_clusters, len(table.columns)) > len(values)
        stand_in = self.models[0].with_structure("VVI" if is_wide else "VVV")
        return replace(self, models=models_for_table([stand_in], table))

    def plain_options(self, family: Any) -> dict[str, Any]:
        """Two options as Python's own values, for ``result.options``."""
        return {} if self.own else {"family": str(family), "prior": self.models[0].prior}

    def lightest(self, n_clusters: int, p: int) -> Model:
        return self.own or min(self.models, key=lambda model: model.least_rows(n_clusters, p))


def models_for_table(models: Sequence[Elliptical], table: Table) -> list[Elliptical]:
    """The candidates on this table, once its columns are checked against what they need."""
    models = [informed(model, table.coding) for model in models]
    p, share = len(table.columns), Data.of_table(table).known_share
    usable = [model for model in models if (model.n_factors or 0) <= most_factors(p)]
    if not usable:
        way_out = f"Use at most {most_factors(p)}, or leave" if most_factors(p) else "Leave"
        raise InputError(
            f"In {p} column(s), a model of {counted(models[0].n_factors or 0, 'factor')} has more "
            f"parameters than a full covariance matrix. {way_out} n_factors out."
        )
    usable[0].check_rows(Data.of_table(table))
    diagonal = [model for model in usable if model.structure.orientation == IDENTITY]
    if share < 1 and diagonal and pairs_never_together(table.values):
        usable = diagonal
    if (needs := (usable != diagonal, usable[0].has_floor)) not in table.checks_passed:
        check_table(table, correlated=needs[0], floored=needs[1])
        table.checks_passed.add(needs)
    return [replace(model, observed_share=share) for model in usable]


def models_that_fit(
    values: Floats, n_clusters: int, models: Sequence[Elliptical], n_dropped: int = 0
) -> list[Elliptical]:
    """Those of ``models`` for which there are enough distinct rows; a refusal if there is none."""
    n, p = values.shape
    n_distinct = count_distinct_rows(values, max(m.least_rows(n_clusters, p) for m in models))
    if fitting := [model for model in models if model.least_rows(n_clusters, p) <= n_distinct]:
        return fitting
    lightest = min(models, key=lambda model: model.least_rows(n_clusters, p))
    held = f"{n} rows" if n_distinct >= n else f"only {n_distinct} distinct rows"
    if n_dropped:
        held += f" once the {n_dropped} with missing values are dropped"
    factors = f" with {counted(lightest.n_factors, 'factor')}" if lightest.n_factors else ""
    raise TooFewRowsError(
        f"X has {held}, but {n_clusters} {lightest.name} cluster(s){factors} in {p} column(s) need "
        f"at least {lightest.least_rows(n_clusters, p)}. "
        f"{_lighter_models(lightest, n_clusters, p, n_distinct)}"
    )


def lighter_options(model: Model, n_clusters: int, p: int) -> list[dict[str, Any]]:
    """What to try where ``model`` has no fit: a prior, and then less and less rich structures."""
    if not isinstance(model, Elliptical):
        return []
    names = FACTOR_STRUCTURES if model.n_factors else MODEL_NAMES
    sizes = {name: model_named(name).n_parameters(n_clusters, p) for name in names}
    lighter = [name for name in names if name != model.name and sizes[name] <= sizes[model.name]]
    changes = [{"covariance": name} for name in sorted(lighter, key=lambda name: -sizes[name])]
    return changes if model.has_floor else [{"prior": "auto"}, *changes]


def _lighter_models(model: Elliptical, n_clusters: int, p: int, n_distinct: int) -> str:
    """Advice that names only what these rows would bear."""

    def fits(other: Elliptical) -> bool:
        return other.least_rows(n_clusters, p) <= n_distinct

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
    may_have = model.takes_factors and model.observed_share == 1 and model.name in FACTOR_STRUCTURES
    if may_have and most_factors(p) and fits(Factors.like(model, model.name, 1)):
        instead = "" if model.prior is None else ", in place of the prior,"
        advice += f" n_factors{instead} lets columns outnumber rows."
    return advice


def candidates_frame(lines: list[dict[str, Any]], is_open: bool) -> pd.DataFrame:
    """``result.candidates``. Only an open choice shows the options that a call would have fixed."""
    frame = pd.DataFrame(lines).assign(chosen=lambda frame: frame.index == 0)
    n_factors = frame["n_factors"].astype(float).fillna(0).astype(int)
    if is_open:
        return frame.assign(prior=frame["prior"].notna(), n_factors=n_factors)
    frame = frame.drop(columns=["family", "prior", "n_factors", "powers", "icl"])
    if n_factors.any():
        frame.insert(len(frame.columns) - 1, "n_factors", n_factors)
    return frame


def describe_candidate(candidate: Any) -> str:
    """What a row of ``candidates`` has beyond its covariance, in a few words."""
    parts = {
        "t": getattr(candidate, "family", "") == "t",
        "powers": getattr(candidate, "powers", ""),
        "prior": getattr(candidate, "prior", False),
        counted(n_factors := getattr(candidate, "n_factors", 0), "factor"): n_factors,
    }
    return ", ".join(words for words, present in parts.items() if present)
