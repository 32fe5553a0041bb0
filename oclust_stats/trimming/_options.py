"""The one list of the options. ``oclust``'s signature and the estimator's both follow from it."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, Protocol, TypeVar

from oclust_stats._path import Rule, Step
from oclust_stats._typing import Seed

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome", covariant=True)


@dataclass(eq=False, repr=False)
class MethodOptions:
    """Those that say what is done."""

    n_clusters: Any
    _: KW_ONLY
    max_outliers: int | None = None
    covariance: Any = "VVV"
    family: Any = "gaussian"
    powers: Any = None
    prior: float | str | None = None
    n_factors: Any = None
    gross: Any = "auto"
    rule: Rule = "kl"
    reference: str = "beta"
    alpha: float = 0.05
    patience: int | None = None
    subsets: str = "auto"
    batch: int | str = "auto"
    init: Any = "auto"
    standardize: bool = True
    missing: str = "raise"
    censored: Any = None
    missing_codes: Any = None
    trim: str = "rows"
    covariates: Any = None
    slopes: str = "own"
    weights: Any = None
    known: Any = None
    categorical: Any = None
    fitter: Any = None
    measures: Mapping[str, Callable[[Step], float]] | None = None


@dataclass(eq=False, repr=False, kw_only=True)
class Options(MethodOptions):
    """Those of ``oclust``, as they were given."""

    rng: Seed = 0
    n_jobs: int | None = None
    progress: bool | str = "auto"


DEFAULTS = {field.name: field.default for field in fields(MethodOptions)[1:]}


class _OnTable(Protocol[Arguments, Outcome]):
    def __call__(self, X: Any, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome: ...


def taking(
    kind: Callable[Arguments, Options],
) -> Callable[[Callable[[Any, Options], Outcome]], _OnTable[Arguments, Outcome]]:
    """Turn ``function(X, options)`` into one that takes each of the options as an argument."""

    def decorate(function: Callable[[Any, Options], Outcome]) -> Any:
        own = signature(function)
        spread = own.replace(parameters=[own.parameters["X"], *signature(kind).parameters.values()])

        @wraps(function)
        def call(X: Any, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
            try:
                spread.bind(X, *args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(X, kind(*args, **kwargs))

        call.__annotations__ = {name: p.annotation for name, p in spread.parameters.items()}
        call.__annotations__["return"] = own.return_annotation
        vars(call)["__signature__"] = spread
        return call

    return decorate
