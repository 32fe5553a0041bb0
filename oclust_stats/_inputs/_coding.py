"""Facts as numbers, in a coding that is taken from the fitted rows."""

from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._inputs._convert import as_floats
from oclust_stats._inputs._facts import Coding, Facts
from oclust_stats._inputs._levels import (
    check_levels,
    group_names,
    is_text,
    level_numbers,
    levels_of,
)
from oclust_stats._inputs._scaling import scaling_for
from oclust_stats._inputs._table import (
    Table,
    row_name,
)
from oclust_stats._inputs._wording import brief, counted, listing
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError, TooFewRowsError

_LEAST_WEIGHT = 1e-9  # of the mean: a row of no weight is still placed and judged
_LARGEST = 1e150
_DEPENDENT = 1e-7  # of a column's spread, what the earlier ones leave
_MOST_TERMS = 200


def read_weights(frame: pd.DataFrame | None, table: Table) -> Floats:
    if frame is None:
        return np.ones(table.n_rows)
    weights = as_floats(frame.iloc[:, 0], "weights").copy()
    used = weights[table.positions]
    if len(wrong := table.positions[~((used >= 0) & (used < np.inf))]):
        value = "a missing value" if np.isnan(weights[wrong[0]]) else f"{weights[wrong[0]]:g}"
        raise InputError(
            f"weights holds {value} in {row_name(int(wrong[0]), table.index)}. A weight must be a "
            "finite number, and not negative. Correct it, or leave that row out."
        )
    if not used.any():
        raise InputError("The weights are all zero, so there is nothing to fit. Leave them out.")
    weights = np.where(np.isfinite(weights), weights, 0) / used.max()
    return np.maximum(weights / weights[table.positions].mean(), _LEAST_WEIGHT)


def covariate_values(frame: pd.DataFrame, covariates: dict[str, Any]) -> Floats:
    values = np.empty((len(frame), len(covariates)))
    for j, (name, levels) in enumerate(covariates.items()):
        if levels is None:
            values[:, j] = as_floats(frame[name], name)
            if (np.abs(values[:, j]) > _LARGEST).any():
                raise InputError(
                    f"Covariate {brief(name)} holds a value that is infinite, or beyond "
                    f"{_LARGEST:g}. Correct or remove that row."
                )
            continue
        numbers, unseen = level_numbers(frame[name], levels)
        if unseen:
            raise InputError(
                f"Covariate {brief(name)} has the level {brief(unseen[0])}, which the fit never "
                f"saw, so its effect is not known. The fit has {listing(levels)}. Correct it, or "
                "fit again with such rows."
            )
        values[:, j] = np.where(numbers < 0, np.nan, numbers)
    return values


def category_numbers(frame: pd.DataFrame, categories: dict[str, Any]) -> tuple[Ints, list[str]]:
    """Each cell's level, and the levels that are new, in words."""
    numbers, news = np.empty((len(frame), len(categories)), np.int64), []
    for j, (name, levels) in enumerate(categories.items()):
        numbers[:, j], unseen = level_numbers(frame[name], levels)
        news += [f"{brief(level)} in {brief(name)}" for level in unseen]
    return numbers, news


def _check_design(terms: tuple[str, ...], values: Floats, table: Table) -> None:
    """Each term, and each complete column of X, must add something to the terms before it."""
    n, k = values.shape
    if k > _MOST_TERMS or n < k + 3:
        raise (InputError if k > _MOST_TERMS else TooFewRowsError)(
            f"covariates has {counted(k, 'term')}, with one for each level of a text but the "
            f"first, and {counted(n, 'row')} can bear at most {max(min(_MOST_TERMS, n - 3), 0)}. "
            "Use fewer covariates, or pool their levels."
        )

    def unit(columns: Floats) -> Floats:
        centred = columns - np.median(columns, axis=0)
        centred = centred / np.maximum(np.abs(centred).max(axis=0), 1e-300)
        centred -= centred.mean(axis=0)
        return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)

    def sources(weights: Floats) -> str:
        return listing([terms[a] for a in np.flatnonzero(np.abs(weights) > 1e-6)])

    basis, triangle = np.linalg.qr(unit(values))
    for a in np.flatnonzero(np.abs(np.diag(triangle)) < _DEPENDENT)[:1]:
        others = sources(np.linalg.solve(triangle[:a, :a], triangle[:a, a]))
        raise InputError(
            f"Covariate {brief(terms[a])} is a linear combination of {others}, so their effects "
            "cannot be told apart. Drop one of them."
        )
    columns = unit(table.values)
    left = np.linalg.norm(columns - basis @ (basis.T @ columns), axis=0)
    for j in np.flatnonzero((left < _DEPENDENT) & columns.any(axis=0))[:1]:
        raise InputError(
            f"Column {brief(table.columns[j])} of X is determined by the covariates "
            f"({sources(np.linalg.solve(triangle, basis.T @ columns[:, j]))}), so nothing is left "
            "of it to cluster. Leave it out of X, or name it in covariates."
        )


def coded(frames: dict[str, Any], table: Table, n_clusters: int | None, **rest: Any) -> Facts:
    """The facts of every input row, in a coding that is taken from the usable ones."""
    used = {option: frame.iloc[table.positions] for option, frame in frames.items()}
    covariates = {
        name: levels_of(column) if is_text(column) else None
        for name, column in used["covariates"].items()
    }
    categories = {name: levels_of(column) for name, column in used["categorical"].items()}
    for option, found in (("covariates", covariates), ("categorical", categories)):
        for name, levels in found.items():
            check_levels(option, name, levels or (), len(table.values))
    if empty := [name for name, levels in categories.items() if not levels]:
        raise InputError(f"Column {brief(empty[0])} of categorical has no value. Drop it.")
    values = covariate_values(used["covariates"], covariates)
    for j in np.flatnonzero(np.ptp(values, axis=0) == 0)[:1]:
        raise InputError(
            f"Covariate {brief(name := list(covariates)[j])} is constant (every value is "
            f"{brief(used['covariates'][name].tolist()[0])}). Each cluster already has an "
            "intercept, so drop it."
        )
    weights = read_weights(frames.get("weights"), table)
    spread = float(np.var(weights[table.positions]))
    groups = group_names(used["known"].iloc[:, 0], n_clusters) if "known" in used else ()
    coding = Coding(
        covariates, np.empty(0), np.empty(0), groups=groups, categories=categories,
        efficiency=1 / (1 + spread), **rest,
    )  # fmt: skip
    if covariates:
        _check_design(coding.terms, terms := coding.term_values(values), table)
        scaling = scaling_for(terms, standardize=True)
        centre = scaling.centre + np.mean(terms - scaling.centre, axis=0)
        coding = coding._replace(centre=centre, scale=scaling.scale)
    known = np.full(table.n_rows, -1)
    if groups:
        known = level_numbers(frames["known"].iloc[:, 0], groups)[0]
    numbers = category_numbers(frames["categorical"], categories)[0]
    return Facts(coding, table.for_every_row(values, np.nan), weights, known, numbers)
