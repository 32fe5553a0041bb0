"""Cells that are known only to lie beyond a limit, and codes that stand for no value."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oclust_stats._inputs._foreign import as_pandas
from oclust_stats._inputs._options import OptionTypeError, check_choice
from oclust_stats._inputs._piles import Pile, find_piles
from oclust_stats._inputs._table import Limits, Table, aligned, distinct_names
from oclust_stats._inputs._wording import brief, listing
from oclust_stats._typing import Floats, Sides
from oclust_stats.errors import InputError

_LEAST_EXACT = 3
_SIDES = "-1 for a value below the cell's number, +1 for one above it, and 0 for an exact one"


class Marked(NamedTuple):
    table: Table
    options: dict[str, Any]  # ``censored`` and ``missing_codes``, with nothing left to find
    found: list[Pile]  # what "auto" took for limits and codes


def _is_auto(option: object) -> bool:
    return isinstance(option, str) and check_choice("censored", option, ("auto",)) == "auto"


def _read_sides(given: Any, table: Table, j: int) -> Sides:
    given = aligned("censored", given, table) if isinstance(given, pd.Series) else given
    name, sides = brief(table.columns[j]), np.asarray(given)
    if sides.shape != (table.n_rows,):
        raise InputError(
            f"censored has the shape {sides.shape} for column {name}, but X has {table.n_rows} "
            "rows. Give its limits as (low, high), with None for no limit, or one side a row."
        )
    is_flags = sides.dtype.kind == "b"
    sides = np.where(pd.isna(sides), 0, sides)
    if len(wrong := sides[~np.isin(sides, (-1, 0, 1))]) or (is_flags and sides.any()):
        held = "True, which names no side," if is_flags else brief(wrong.tolist()[0])
        raise InputError(f"censored holds {held} for column {name}. Use {_SIDES}.")
    return sides.astype(np.int8)


def _read_pair(given: Any, name: str) -> tuple[float | None, float | None]:
    for end in given:
        if end is not None and (isinstance(end, bool) or not isinstance(end, Real) or end != end):
            raise InputError(f"A limit of column {name} is {brief(end)}. Give a number, or None.")
    low, high = (None if end is None else float(end) for end in given)
    if low is not None and high is not None and low >= high:
        raise InputError(
            f"The limits of column {name} are on the wrong sides: the lower is {low:g}, and the "
            f"upper {high:g}. Give them as (low, high)."
        )
    return low, high


def by_column(censored: Any, table: Table) -> dict[int, Any]:
    """``censored`` as "auto", a pair of limits or one side a row, for each column that has any."""
    p = len(table.columns)
    if censored is None:
        return {}
    if _is_auto(censored):
        return dict.fromkeys(range(p), "auto")
    censored = censored if isinstance(censored, Mapping) else _as_columns(censored, table)
    read: dict[int, Any] = {}
    for key, given in censored.items():
        name = brief(table.columns[j := table.column_number("censored", key)])
        if _is_auto(given):
            read[j] = "auto"
        elif isinstance(given, tuple | list) and len(given) == 2:
            read[j] = _read_pair(given, name)
        elif np.ndim(given) == 0:
            raise InputError(
                f"censored gives {brief(given)} for column {name}, which names no side. Give "
                f"({brief(given)}, None) for a lower limit, or (None, {brief(given)}) for an upper."
            )
        elif (sides := _read_sides(given, table, j)).any():
            read[j] = sides
    return read


def _as_columns(mask: Any, table: Table) -> dict[str, Any]:
    mask, shape = as_pandas(mask, "censored"), (table.n_rows, len(table.columns))
    if isinstance(mask, pd.DataFrame) and table.named:
        names = distinct_names(mask.columns)
        if set(table.columns) <= set(names):
            mask = aligned("censored", mask.set_axis(names, axis=1), table)[list(table.columns)]
        elif not mask.columns.equals(pd.RangeIndex(mask.shape[1])):
            absent = listing([name for name in table.columns if name not in names])
            raise InputError(f"censored lacks columns that X has: {absent}. Give them, as zeros.")
    cells = np.asarray(mask, dtype=object if isinstance(mask, list | tuple) else None)
    if cells.ndim == 0:
        raise OptionTypeError(
            "censored must be 'auto', a dictionary such as {'cd': (0.05, None)} or a table like X, "
            f"not {brief(mask)}."
        )
    if cells.shape != shape and (*cells.shape, 1) != shape:
        raise InputError(
            f"censored has the shape {cells.shape}, but X has {shape}. Give a table like X, with "
            f"{_SIDES}; or limits by column, as in {{'cd': (0.05, None)}}."
        )
    columns = cells.reshape(shape).T
    return {name: np.array(one.tolist()) for name, one in zip(table.columns, columns, strict=True)}


def _read_codes(codes: Any, table: Table) -> dict[int, list[float]]:
    if not isinstance(codes, Mapping):
        raise OptionTypeError(
            f"missing_codes must be 'auto' or a dictionary such as {{'age': 99}}, not "
            f"{brief(codes)}."
        )
    read = {}
    for key, given in codes.items():
        several = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        if not all(isinstance(code, Real) for code in several):
            raise InputError(
                f"missing_codes gives {brief(given)} for column {brief(key)}. Give a number, or a "
                "list of them."
            )
        read[table.column_number("missing_codes", key)] = [float(code) for code in several]
    return read


def with_limits(table: Table, limits: Limits, masks: Mapping[int, Sides], missing: str) -> Table:
    """Codes become gaps, and a cell at or past a limit moves to it. ``masks`` take precedence."""
    values, sides = table.as_recorded.copy(), np.zeros(table.values.shape, np.int8)
    for j, (column, side) in enumerate(zip(values.T, sides.T, strict=True)):
        column[np.isin(column, limits.codes[j])] = np.nan
        if j in masks:
            side[:] = masks[j][table.positions]
            if len(lacking := np.flatnonzero(side * np.isnan(column))):
                raise InputError(
                    f"censored marks row {table.positions[lacking[0]]} of column "
                    f"{brief(table.columns[j])}, whose value is missing. Put the limit there."
                )
        else:
            side[column <= limits.low[j]], side[column >= limits.high[j]] = -1, 1
            column.clip(limits.low[j], limits.high[j], out=column)
    gaps = np.isnan(values)
    stay = ~(gaps.any(axis=1) if missing == "drop" else gaps.all(axis=1))
    recorded = None if np.array_equal(values, table.as_recorded, True) else table.as_recorded[stay]
    return replace(
        table,
        values=values[stay],
        positions=table.positions[stay],
        fits_gaps=table.fits_gaps or (missing != "drop" and any(limits.codes)),
        sides=sides[stay] if sides[stay].any() else None,
        recorded=recorded,
        limits=limits,
    )


def _check_column(name: str, recorded: Floats, sides: Sides) -> None:
    exact = recorded[(sides == 0) & ~np.isnan(recorded)]
    for side, word, other in ((-1, "below", "above"), (1, "above", "below")):
        if not len(own := recorded[sides == side]):
            continue
        if len(exact) and (side * own).max() < (side * exact).min() and len(own) > 1:
            raise InputError(
                f"The limit is on the wrong side of column {name}: censored puts {len(own):,} "
                f"cells {word} numbers that are themselves {other} all its exact values. Use "
                f"{_SIDES}."
            )
    if len(exact) < _LEAST_EXACT and sides.any():
        extent = "is wholly censored" if not len(exact) else f"has only {len(exact)} exact value(s)"
        raise InputError(
            f"Column {name} {extent}, so its mean and spread cannot be estimated. Its values run "
            f"from {np.nanmin(recorded):g} to {np.nanmax(recorded):g}. Is the limit on the "
            "wrong side? Limits are (low, high), and -1 means below. Otherwise drop the column."
        )


def _implied_limit(values: Floats, sides: Sides, side: int) -> float:
    """The outermost limit of a mask, if no exact value reaches it. New rows are read by it."""
    own, exact = side * values[sides == side], side * values[sides == 0]
    is_clear = len(own) and not (exact >= own.max()).any()
    return side * (own.max() if is_clear else np.inf)


def mark_table(table: Table, censored: Any, missing_codes: Any, missing: str) -> Marked:
    """The table as these two options read it. Any earlier reading is undone."""
    finds_codes = isinstance(missing_codes, str)
    if finds_codes:
        check_choice("missing_codes", missing_codes, ("auto",))
    codes = {} if finds_codes or missing_codes is None else _read_codes(missing_codes, table)
    given, p = by_column(censored, table), len(table.columns)
    sought, found = [j for j in given if isinstance(given[j], str)], []
    given = {j: given[j] for j in given if j not in sought}

    def read() -> Table:
        masks = {j: one for j, one in given.items() if not isinstance(one, tuple)}
        ends = np.array(
            [(None, None) if j in masks else given.get(j, (None,) * 2) for j in range(p)]
        )
        low, high = ends.astype(float).T
        limits = Limits(
            np.nan_to_num(low, nan=-np.inf, neginf=-np.inf, posinf=np.inf),
            np.nan_to_num(high, nan=np.inf, neginf=-np.inf, posinf=np.inf),
            tuple(tuple(codes.get(j, ())) for j in range(p)),
        )
        if not (given or codes):
            plain = replace(table, values=table.as_recorded, sides=None, recorded=None, limits=None)
            return plain if table.limits else table
        marked = with_limits(table, limits, masks, missing)
        for j in masks if marked.sides is not None else ():
            column = marked.values[:, j], marked.side_of(j)
            limits.low[j], limits.high[j] = _implied_limit(*column, -1), _implied_limit(*column, 1)
        return marked

    for pile in find_piles(read().exact) if sought or finds_codes else []:
        if pile.side and pile.column in sought:
            low, high = given.get(pile.column, (None, None))
            given[pile.column] = (pile.limit, high) if pile.side < 0 else (low, pile.limit)
            found.append(pile)
        elif finds_codes and not pile.side:
            codes.setdefault(pile.column, []).append(pile.value)
            found.append(pile)
    marked = read()
    for j in given:
        known = np.where(np.isnan(marked.values[:, j]), np.nan, marked.as_recorded[:, j])
        _check_column(brief(table.columns[j]), known, marked.side_of(j))
    options = {
        name: {table.columns[j]: one[j] for j in sorted(one)} or None
        for name, one in (("censored", given), ("missing_codes", codes))
    }
    return Marked(marked, options, found)


def mark_new_rows(table: Table, limits: Limits | None, censored: Any, missing: str) -> Table:
    """New rows as a fit with these ``limits`` reads them. ``censored`` overrides them by column."""
    if limits is None and censored is None:
        return table
    p, masks = len(table.columns), {}
    low, high, codes = limits or (np.full(p, -np.inf), np.full(p, np.inf), ((),) * p)
    low, high = low.copy(), high.copy()
    if not (censored is None or isinstance(censored, Mapping | str)):
        low[:], high[:] = -np.inf, np.inf  # a table says of every cell whether it is exact
    for j, given in by_column(censored, table).items():
        if isinstance(given, str):
            raise InputError(
                'censored="auto" is for a fit. Leave it out, and new rows are read by its limits.'
            )
        if isinstance(given, tuple):
            low[j] = -np.inf if given[0] is None else given[0]
            high[j] = np.inf if given[1] is None else given[1]
        else:
            masks[j] = given
    return with_limits(table, Limits(low, high, codes), masks, missing)
