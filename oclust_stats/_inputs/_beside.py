"""Read the facts that are given beside a table, or named among its columns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._inputs._coding import category_numbers, coded, covariate_values, read_weights
from oclust_stats._inputs._facts import FACT_OPTIONS, Coding, Facts
from oclust_stats._inputs._levels import (
    level_numbers,
)
from oclust_stats._inputs._options import OptionTypeError, check_choice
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
from oclust_stats.errors import InputError, OclustWarning, TooFewRowsError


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
    facts = coded(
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
    values = covariate_values(frames["covariates"].iloc[table.positions], coding.covariates)
    levels, news = category_numbers(frames["categorical"], coding.categories)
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
    weights = read_weights(frames.get("weights"), table)
    facts = Facts(coding, table.for_every_row(values, np.nan), weights, known, levels)
    return replace(table, facts=facts)
