"""Read the facts that are given beside a table, or named among its columns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._inputs._convert import as_floats
from oclust_stats._inputs._facts import FACT_OPTIONS, Coding, Facts
from oclust_stats._inputs._levels import (
    check_levels,
    group_names,
    is_text,
    level_numbers,
    levels_of,
)
from oclust_stats._inputs._options import OptionTypeError, check_choice
from oclust_stats._inputs._scaling import scaling_for
from oclust_stats._inputs._table import (
    Table,
    aligned,
    as_frame,
    as_rows,
    read_new_rows,
    read_table,
    row_name,
)
from oclust_stats._inputs._wording import brief, counted, listing, suggestion
from oclust_stats._runtime import guarded, warn_caller
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError, OclustWarning, TooFewRowsError

_LEAST_WEIGHT = 1e-9  # of the mean: a row of no weight is still placed and judged
_LARGEST = 1e150
_DEPENDENT = 1e-7  # of a column's spread, what the earlier ones leave
_MOST_TERMS = 200


def _column_names(option: str, given: Any, X: Any) -> list[str] | None:
    """The columns of X that an option names; None if it holds the facts themselves."""
    is_list = isinstance(given, list | tuple | pd.Index) and option in ("covariates", "categorical")
    keys = list(given) if is_list else [given]
    kinds = (str, int, np.integer) if option == "categorical" else (str,)
    if not all(isinstance(key, kinds) and not isinstance(key, bool) for key in keys):
        return None
    frame, named = as_frame(X, "X")
    columns = list(frame.columns)
    by_position = {} if named else {str(j): name for j, name in enumerate(columns)}
    names = [by_position.get(str(key), str(key)) for key in keys]
    if absent := [name for name in names if name not in columns]:
        if is_list and len(keys) == len(frame):
            return None
        raise InputError(
            f"{option} names the column {brief(absent[0])}, but X has {listing(columns)}."
            f"{suggestion(absent[0], columns)}"
        )
    return list(dict.fromkeys(names))


def _beside(option: str, given: Any, table: Table) -> tuple[pd.DataFrame, bool]:
    """One line for each row of the table, and whether its columns had names."""
    if np.isscalar(given):
        raise OptionTypeError(
            f"{option} must have a value for each row, or name a column of X, not {brief(given)}."
        )
    if isinstance(given, Mapping) and option == "known":
        given = pd.Series(given, dtype=object)
    elif isinstance(given, Mapping):
        given = pd.DataFrame(given)
    elif isinstance(given, pd.Categorical):
        given = pd.Series(given, table.index) if len(given) == table.n_rows else given.tolist()
    if isinstance(given, pd.Series | pd.DataFrame):
        given = aligned(option, given, table, partly=option == "known")
    frame, named = as_frame(given, option, prefix="z")
    if len(frame) != table.n_rows:
        raise InputError(
            f"{option} has {counted(len(frame), 'row')}, but X has {table.n_rows:,}. Give one for "
            "each row of X."
        )
    if option in ("weights", "known") and frame.shape[1] != 1:
        raise InputError(f"{option} has {frame.shape[1]} columns. Give one value for each row.")
    return frame.reset_index(drop=True), named


def _read_weights(frame: pd.DataFrame | None, table: Table) -> Floats:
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


def _covariate_values(frame: pd.DataFrame, covariates: dict[str, Any]) -> Floats:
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


def _category_numbers(frame: pd.DataFrame, categories: dict[str, Any]) -> tuple[Ints, list[str]]:
    """Each cell's level, and the levels that are new, in words."""
    numbers, news = np.empty((len(frame), len(categories)), np.int64), []
    for j, (name, levels) in enumerate(categories.items()):
        numbers[:, j], unseen = level_numbers(frame[name], levels)
        news += [f"{brief(level)} in {brief(name)}" for level in unseen]
    return numbers, news


def _with_usable_rows(table: Table, frames: dict[str, pd.DataFrame], missing: str) -> Table:
    """A row has no mean without its covariates. A missing category can be passed over."""
    stay = np.ones(len(table.values), bool)
    for option in ("covariates", "categorical")[: 1 + (missing != "fit")]:
        gaps = frames[option].isna().to_numpy(bool)[table.positions]
        if missing == "raise" and gaps.any():
            row, j = np.argwhere(gaps)[0]
            keep = ', or missing="fit" to keep them' * (option == "categorical")
            raise InputError(
                f"Column {brief(frames[option].columns[j])} of {option} has a missing value in "
                f"{row_name(int(table.positions[row]), table.index)}. Fill it in, or use "
                f'missing="drop" to leave such rows out{keep}.'
            )
        stay &= ~gaps.any(axis=1)
    return replace(table, values=table.values[stay], positions=table.positions[stay])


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


def _coded(frames: dict[str, Any], table: Table, n_clusters: int | None, **rest: Any) -> Facts:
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
    values = _covariate_values(used["covariates"], covariates)
    for j in np.flatnonzero(np.ptp(values, axis=0) == 0)[:1]:
        raise InputError(
            f"Covariate {brief(name := list(covariates)[j])} is constant (every value is "
            f"{brief(used['covariates'][name].tolist()[0])}). Each cluster already has an "
            "intercept, so drop it."
        )
    weights = _read_weights(frames.get("weights"), table)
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
    numbers = _category_numbers(frames["categorical"], categories)[0]
    return Facts(coding, table.for_every_row(values, np.nan), weights, known, numbers)


def _empty_frames(table: Table) -> dict[str, pd.DataFrame]:
    return dict.fromkeys(("covariates", "categorical"), pd.DataFrame(index=range(table.n_rows)))


@guarded
def read_informed(
    X: Any, options: Mapping[str, Any], n_clusters: int | None, *, missing: str
) -> Table:
    """``read_table``, with the facts that ``options`` give. ``n_clusters`` is the least."""
    slopes = check_choice("slopes", options["slopes"], ("own", "shared"))
    given = {option: options[option] for option in FACT_OPTIONS if options[option] is not None}
    if slopes == "shared" and "covariates" not in given:
        raise InputError('slopes="shared" is about covariates. Give those too, or leave it out.')
    named = {option: _column_names(option, value, X) for option, value in given.items()}
    source_columns: tuple[str, ...] = ()
    is_array = False
    if taken := [name for names in named.values() for name in names or ()]:
        frame, is_named = as_frame(X, "X")
        is_array = not is_named
        if twice := [name for name in taken if taken.count(name) > 1]:
            roles = [option for option, names in named.items() if twice[0] in (names or ())]
            raise InputError(
                f"Column {brief(twice[0])} is named in {listing(roles, show=str)}. Choose one."
            )
        if len(taken) == frame.shape[1]:
            raise InputError(
                f"Every column of X is named in {listing([*filter(named.get, named)], show=str)}, "
                "so no measurement is left to cluster and to test. Add at least one."
            )
        given |= {option: frame[names] for option, names in named.items() if names}
        X, source_columns = frame.drop(columns=taken), tuple(frame.columns)
    table = read_table(X, missing=missing, may_fit_gaps=True)
    rows = replace(table, named=False) if is_array else table  # which has no index to go by
    read = {k: _beside(k, value, rows) for k, value in given.items() if named[k] != []}
    if not read:
        return table
    frames = _empty_frames(table) | {option: frame for option, (frame, _) in read.items()}
    if not len((table := _with_usable_rows(table, frames, missing)).values):
        raise TooFewRowsError(
            "Every row lacks a covariate or a category, so none is left. Drop the columns with "
            "the most gaps."
        )
    has_names = "covariates" in read and read["covariates"][1]
    facts = _coded(
        frames, table, n_clusters, slopes=slopes, named=has_names, source_columns=source_columns
    )
    return replace(table, facts=facts) if facts.place_rows or facts.is_weighted else table


def _new_columns(option: str, frame: pd.DataFrame, names: list[str], source: str) -> pd.DataFrame:
    if absent := [name for name in names if name not in frame.columns]:
        beside = ", or give them as covariates" * (option == "covariates" and source == "X")
        raise InputError(
            f"The fit had {listing(absent)} in {option}, and the new rows' {source} has "
            f"{listing(list(frame.columns))}. Add or rename columns to match{beside}."
        )
    return frame[names].reset_index(drop=True)


@guarded
def read_new_informed(
    X: Any,
    columns: tuple[str, ...],
    named: bool,
    coding: Coding | None,
    given: Mapping[str, Any],
    *,
    missing: str,
) -> Table:
    """``read_new_rows``, with their facts: those ``given``, or else columns of X."""
    given = {option: value for option, value in given.items() if value is not None}
    for option, field in (("covariates", "covariates"), ("known", "groups")):
        if option in given and not (coding and getattr(coding, field)):
            raise InputError(f"The fit was made without {option}, so leave it out for new rows.")
    if coding is None:
        return read_new_rows(X, columns, named, missing=missing)
    frame, has_names = as_frame(X := as_rows(X, columns, named), "X")
    if not has_names and frame.shape[1] == len(coding.source_columns):
        X = frame = frame.set_axis(coding.source_columns, axis=1)
    table = read_new_rows(X, columns, named, missing=missing)
    frames = _empty_frames(table)
    frames["categorical"] = _new_columns("categorical", frame, list(coding.categories), "X")
    for option, value in given.items():
        names = _column_names(option, value, frame)
        frames[option], has_names = _beside(option, frame[names] if names else value, table)
        if option == "covariates" and not (has_names and coding.named):
            if (width := frames[option].shape[1]) != len(coding.covariates):
                raise InputError(
                    f"covariates has {counted(width, 'column')}, but the fit had "
                    f"{listing(list(coding.covariates))}. Give those, in that order."
                )
            frames[option] = frames[option].set_axis(list(coding.covariates), axis=1)
    source = ("covariates", frames["covariates"]) if "covariates" in given else ("X", frame)
    frames["covariates"] = _new_columns("covariates", source[1], list(coding.covariates), source[0])
    table = _with_usable_rows(table, frames, missing)
    values = _covariate_values(frames["covariates"].iloc[table.positions], coding.covariates)
    levels, news = _category_numbers(frames["categorical"], coding.categories)
    if news:
        warn_caller(
            f"The fit never saw {listing(news, show=str)}. Such cells count as missing, so their "
            "rows are placed by their other columns.",
            OclustWarning,
        )
    known = np.full(table.n_rows, -1)
    if "known" in given:
        known, unseen = level_numbers(frames["known"].iloc[:, 0], coding.groups)
        if unseen:
            raise InputError(
                f"known holds {brief(unseen[0])}, and the fit's groups are "
                f"{listing([name for name in coding.groups if name is not None])}. Use None for it."
            )
    weights = _read_weights(frames.get("weights"), table)
    facts = Facts(coding, table.for_every_row(values, np.nan), weights, known, levels)
    return replace(table, facts=facts)
