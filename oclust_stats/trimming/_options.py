"""The driver's options, checked before any fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oclust_stats._em import Model, models_for_table, models_that_fit, read_models
from oclust_stats._inputs import (
    Scaling,
    Table,
    as_seed,
    check_choice,
    check_flag,
    check_integer,
    check_n_jobs,
    check_powers,
    check_probability,
    read_cluster_counts,
    read_powers,
    read_table,
    scaling_for,
)
from oclust_stats._starts import Init, powers_for, read_init
from oclust_stats._subsets import METHODS
from oclust_stats._typing import Ints
from oclust_stats.errors import InputError

RULES = ("kl", "kuiper", "sequential")
# What a printed call may leave out. The seed is always printed.
DEFAULTS = {
    "max_outliers": None, "covariance": "VVV", "family": "gaussian", "powers": None, "prior": None,
    "n_factors": None, "gross": "auto", "rule": "kl", "reference": "beta", "alpha": 0.05,
    "subsets": "auto", "batch": "auto", "init": "auto", "standardize": True, "missing": "raise",
}  # fmt: skip
# With batch="auto", a path of up to this many removals takes them one at a time.
_LONGEST_UNBATCHED = 1000


@dataclass(frozen=True)
class Settings:
    """What the path needs to know, with nothing left to resolve."""

    model: Model
    max_outliers: int
    bound_was_given: bool
    reference: str
    alpha: float
    subsets: str
    batch: int | None  # None lets batches grow along the path
    init: str  # a method's name, or "labels"
    seed: int
    n_jobs: int | None


@dataclass(frozen=True)
class Options:
    """A call's options once they are checked. Some leave a choice to the data."""

    cluster_counts: list[int]
    models: list[Model]
    choose_family: bool  # the models are then Gaussian for now
    powers: Any
    max_outliers: int | None
    gross: Ints | None  # None where the screen chooses them
    rule: str
    reference: str
    alpha: float
    subsets: str
    batch: int | None
    init: Init
    standardize: bool
    seed: int
    n_jobs: int | None
    as_given: dict[str, Any]  # the arguments that repeat the call, as plain values and arrays

    @property
    def n_gross(self) -> int:
        return 0 if self.gross is None else len(self.gross)

    def bound(self, n: int, needed: int) -> int:
        """``max_outliers`` for n rows, of which the clusters need ``needed``."""
        return _resolve_bound(self.max_outliers, n, needed, self.n_gross)

    def widest_bound(self, table: Table) -> int:
        """The bound under the lightest candidate; a refusal if the rows are too few for any."""
        (n, p), fewest = table.values.shape, self.cluster_counts[0]
        fitting = models_that_fit(table.values, fewest, self.models, n_dropped=table.n_rows - n)
        return self.bound(n, min(model.min_rows(fewest, p) for model in fitting))

    def scaling(self, table: Table) -> Scaling:
        powers = powers_for(
            self.powers,
            table,
            self.cluster_counts,
            self.models,
            init=self.init,
            gross=self.gross,
            seed=self.seed,
            n_jobs=self.n_jobs,
        )
        return scaling_for(table.values, standardize=self.standardize, powers=powers)

    def settled(self, model: Model, bound: int) -> Settings:
        return Settings(
            model=model,
            max_outliers=bound,
            bound_was_given=self.max_outliers is not None,
            reference=self.reference if model.is_published else "exact",
            alpha=self.alpha,
            subsets=self.subsets,
            batch=self.batch or (1 if bound <= _LONGEST_UNBATCHED else None),
            init=self.init if isinstance(self.init, str) else "labels",
            seed=self.seed,
            n_jobs=self.n_jobs,
        )


def read_call(X: Any, given: dict[str, Any]) -> tuple[Table, Options]:
    """Check the arguments of ``oclust``. Those that need no table come first, to fail quickly."""
    counts = read_cluster_counts(given["n_clusters"])
    models = read_models(*(given[name] for name in ("covariance", "family", "prior", "n_factors")))
    check_powers(given["powers"])
    bound, batch = given["max_outliers"], _read_batch(given["batch"])
    plain: dict[str, Any] = {
        "max_outliers": None if bound is None else check_integer("max_outliers", bound, minimum=0),
        "rule": check_choice("rule", given["rule"], RULES),
        "standardize": check_flag("standardize", given["standardize"]),
        "reference": check_choice("reference", given["reference"], ("beta", "exact")),
        "alpha": check_probability("alpha", given["alpha"]),
        "subsets": check_choice("subsets", given["subsets"], METHODS),
    }
    check_choice("progress", given["progress"], ("auto", True, False))
    seed, n_jobs = as_seed(given["rng"]), check_n_jobs(given["n_jobs"])
    if len(counts) > 1 and not isinstance(given["init"], str):
        raise InputError("Starting labels fix the number of clusters. Give n_clusters one value.")

    table = read_table(X, missing=given["missing"], may_fit_gaps=True)
    init, gross = read_init(given["init"], table, counts[0]), _read_gross(given["gross"], table)
    factors = given["n_factors"]
    if np.iterable(factors) and not isinstance(factors, str):
        factors = sorted({model.n_factors or 0 for model in models})
    models = models_for_table(models, table)
    names = given["covariance"]
    as_given = {
        "n_clusters": counts[0] if len(counts) == 1 else counts,
        "covariance": str(names) if isinstance(names, str) else list(map(str, names)),
        "family": str(given["family"]),
        "powers": _plain_powers(given["powers"], table),
        "prior": models[0].prior,
        "n_factors": factors if factors is None else np.asarray(factors).tolist(),
        "gross": "auto" if gross is None else table.positions[gross].tolist() or None,
        "batch": batch or "auto",
        "init": init if isinstance(init, str) else table.for_every_row(init, -1),
        "missing": str(given["missing"]),
        "rng": seed,
        **plain,
    }
    return table, Options(
        counts,
        models,
        choose_family=given["family"] == "auto",
        powers=as_given["powers"],
        gross=gross,
        batch=batch,
        init=init,
        seed=seed,
        n_jobs=n_jobs,
        as_given=as_given,
        **plain,
    )


def _plain_powers(powers: Any, table: Table) -> Any:
    if powers is None or isinstance(powers, str):
        return powers
    given = read_powers(powers, table)
    return given and given.by_column(table.columns)


def _read_batch(batch: Any) -> int | None:
    if isinstance(batch, str):
        check_choice("batch", batch, ("auto",))
        return None
    return check_integer("batch", batch, minimum=1)


def _read_gross(gross: Any, table: Table) -> Ints | None:
    """The rows to remove first, as rows of ``table.values``; None where the screen chooses them."""
    if isinstance(gross, str):
        check_choice("gross", gross, ("auto",))
        return None
    if isinstance(gross, set | frozenset):
        gross = sorted(gross)
    positions = np.atleast_1d(np.asarray([] if gross is None else gross))
    if positions.size and (positions.ndim != 1 or positions.dtype.kind not in "iu"):
        raise InputError(
            "gross must be 'auto', None or whole row positions counted from 0. For a mask, pass "
            "numpy.flatnonzero(mask); for index labels, X.index.get_indexer(labels)."
        )
    positions = positions.astype(np.int64).ravel()
    if len(outside := positions[(positions < 0) | (positions >= table.n_rows)]):
        raise InputError(
            f"gross holds {outside[0]}, but the rows of X are 0 to {table.n_rows - 1}. "
            "Give row positions counted from 0."
        )
    distinct, counts = np.unique(positions, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"gross holds row {distinct[counts > 1][0]} twice. Give each row once.")
    if len(dropped := positions[~np.isin(positions, table.positions)]):
        raise InputError(
            f"gross holds row {dropped[0]}, which is dropped for a missing value and so cannot "
            "be an outlier. Leave it out of gross."
        )
    return np.searchsorted(table.positions, positions)


def _resolve_bound(given: int | None, n: int, needed: int, n_gross: int) -> int:
    spare = n - needed
    if n_gross > (spare if given is None else given):
        way_out = "Raise max_outliers, which counts them" if n_gross <= spare else "Name fewer"
        room = (
            f"the clusters can spare only {spare}" if given is None else f"max_outliers is {given}"
        )
        raise InputError(f"gross names {n_gross} rows, but {room}. {way_out}.")
    if given is None:
        return max(min(n // 4, spare), n_gross)
    if given > spare:
        raise InputError(
            f"max_outliers is {given}, but the clusters need {needed} of the {n} rows. "
            f"Use at most {spare}, fewer clusters, or a simpler covariance model."
        )
    return given
