"""Read any kind of table into one float64 array that remembers its names and positions."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oclust_stats._inputs._convert import EXACT_INTEGERS, as_floats
from oclust_stats._inputs._facts import Coding, Facts
from oclust_stats._inputs._foreign import as_pandas
from oclust_stats._inputs._limits import check_shape
from oclust_stats._inputs._options import check_choice
from oclust_stats._inputs._wording import brief, counted, listing, suggestion
from oclust_stats._runtime import guarded
from oclust_stats._typing import Floats, Ints, Sides
from oclust_stats.errors import InputError, TooFewRowsError

# Sums of squares over the most rows allowed stay normal float64 numbers between these.
_LARGEST = 1e150
_SMALLEST = 1e-150
_MISSING = ("raise", "drop", "fit")


class Limits(NamedTuple):
    """How each column was recorded. A fit reads new rows in the same way."""

    low: Floats  # -inf for none
    high: Floats
    codes: tuple[tuple[float, ...], ...]  # that stand for a missing value


@dataclass(frozen=True, eq=False)
class Table:
    """The usable rows of a user's table, and what is needed to report on all of its rows.

    Attributes
    ----------
    values : ndarray
        A read-only, C-contiguous float64 copy of the rows that are not dropped.
    columns : tuple of str
        Distinct column names; ``"x0"``, ``"x1"``, ... if the input had none.
    named : bool
        Whether the names came from the input.
    index : pandas.Index
        The index over all input rows.
    positions : ndarray
        The input position of each row of `values`.
    n_rows : int
        The number of input rows, dropped ones included.
    fits_gaps : bool
        Whether it was read with ``missing="fit"``, so that `values` may hold NaN.
    sides : ndarray or None
        Which cells are censored, if any is. `values` holds their limits.
    recorded : ndarray or None
        The same rows as they were given, if limits or codes have changed `values`.
    limits : Limits or None
    facts : Facts or None
        What else is known, with a line for every input row.
    """

    values: Floats
    columns: tuple[str, ...]
    named: bool
    index: pd.Index
    positions: Ints
    n_rows: int
    fits_gaps: bool = False
    sides: Sides | None = None
    recorded: Floats | None = None
    limits: Limits | None = None
    facts: Facts | None = None

    @property
    def coding(self) -> Coding | None:
        return self.facts.coding if self.facts else None

    @property
    def used_facts(self) -> Facts | None:
        """With a line for each row of `values`."""
        return self.facts and self.facts.take(self.positions)

    @property
    def as_recorded(self) -> Floats:
        return self.values if self.recorded is None else self.recorded

    @property
    def exact(self) -> Floats:
        """`values`, with NaN in the censored cells too."""
        return self.values if self.sides is None else np.where(self.sides, np.nan, self.values)

    def side_of(self, column: int) -> Sides:
        return np.zeros(len(self.values), np.int8) if self.sides is None else self.sides[:, column]

    def column_number(self, option: str, key: object) -> int:
        """That of the column which an option names, by its name or else by its position."""
        if str(key) in self.columns:
            return self.columns.index(str(key))
        if not self.named and isinstance(key, int | np.integer) and 0 <= key < len(self.columns):
            return int(key)
        raise InputError(
            f"{option} names the column {brief(key)}, but X has {listing(self.columns)}."
            f"{suggestion(str(key), self.columns)}"
        )

    @cached_property
    def checks_passed(self) -> set[tuple[bool, bool]]:
        """So that a call with other options need not read every cell again."""
        return set()

    @property
    def is_incomplete(self) -> bool:
        lacks_level = self.facts is not None and (self.facts.levels < 0).any()
        return len(self.values) < self.n_rows or bool(lacks_level or np.isnan(self.values).any())

    @property
    def dropped_incomplete_rows(self) -> bool:
        return not self.fits_gaps and len(self.values) < self.n_rows

    def for_every_row(self, by_row: np.ndarray, absent: float) -> np.ndarray:
        """Spread one entry for each row of `values` over the input rows."""
        spread = np.full((self.n_rows, *by_row.shape[1:]), absent)
        spread[self.positions] = by_row
        return spread


@dataclass(frozen=True)
class _Source:
    """A table whose shape and names are known, and whose cells have not been touched."""

    shape: tuple[int, int]
    column: Callable[[int], Any]
    names: tuple[str, ...] | None = None
    index: pd.Index | None = None
    floats: Any = None  # the whole table, when it is a plain array of floats


@guarded
def read_table(
    X: Any, *, missing: str = "raise", name: str = "X", may_fit_gaps: bool = False
) -> Table:
    """Read a list, an array or a data frame. One dimension is one column.

    With ``missing="drop"`` incomplete rows are left out. With ``"fit"``, which only a caller that
    `may_fit_gaps` offers, empty rows are. `name` is the table's name in messages.
    """
    check_choice("missing", missing, _MISSING[: 2 + may_fit_gaps])
    table = _read(_open(X, name), missing, name)
    if not len(table.values):
        raise TooFewRowsError(
            f"Every row of {name} has a missing value (NaN), so none is left. "
            "Drop the columns with the most gaps."
        )
    _check_underflow(table)
    return table


@guarded
def read_new_rows(X: Any, columns: Sequence[str], named: bool, *, missing: str) -> Table:
    """Read rows to be scored by a fit that was made on `columns`.

    Columns are matched by name if both sides have names, and by position otherwise. A Series can
    be one row. If every row is dropped for a missing value, `values` is empty.
    """
    check_choice("missing", missing, _MISSING)
    source = _open(as_rows(X, columns, named), "X")
    n, p = source.shape
    columns = tuple(columns)
    if named and source.names is not None:
        place = {column: j for j, column in enumerate(source.names)}
        if absent := [column for column in columns if column not in place]:
            raise InputError(
                f"X lacks {counted(len(absent), 'column')} that the fit used: {listing(absent)}. "
                f"It has {listing(source.names)}. Add or rename columns to match."
            )
        fetch = source.column
        source = _Source(
            (n, len(columns)), lambda j: fetch(place[columns[j]]), columns, source.index
        )
    elif p != len(columns):
        hint = " Reshape your data to (1, -1) if it is one row." if p == 1 else ""
        raise InputError(
            f"X has {p} features, but the fit is expecting {len(columns)} features as input: "
            f"{listing(columns)}, in that order.{hint}"
        )
    return replace(_read(replace(source, names=columns), missing, "X"), named=named)


def as_rows(X: Any, columns: Sequence[str], named: bool) -> Any:
    """A Series that is one row of a table with `columns` as a frame; anything else as it is."""
    X = as_pandas(X)
    if not isinstance(X, pd.Series):
        return X
    whole_row = len(X) == len(columns)
    if not named:
        is_row = whole_row and len(X) > 1
    elif X.name is not None and distinct_names([X.name]) == tuple(columns):
        is_row = False
    else:
        # The row numbers of a long column can happen to include columns named by numbers.
        labelled = not pd.api.types.is_integer_dtype(X.index) or whole_row
        is_row = labelled and bool({*distinct_names(X.index)} & {*columns})
    return X.to_frame().T if is_row else X


def as_frame(X: Any, name: str, prefix: str = "x") -> tuple[pd.DataFrame, bool]:
    """Any table as a frame whose cells keep their kinds, and whether its columns had names."""
    source = _open(np.asarray(X) if isinstance(X, pd.Index) else X, name)
    check_shape(*source.shape, name)

    def series(column: Any) -> pd.Series:
        if isinstance(column, pd.Series):
            return column.reset_index(drop=True)
        is_array = isinstance(column, np.ndarray)
        return pd.Series(column if is_array else column.to_list()).infer_objects()

    names = source.names or [f"{prefix}{j}" for j in range(source.shape[1])]
    columns = {one: series(source.column(j)) for j, one in enumerate(names)}
    frame = pd.DataFrame(columns, pd.RangeIndex(source.shape[0]))
    return frame if source.index is None else frame.set_axis(source.index), bool(source.names)


def aligned(option: str, given: Any, table: Table, *, partly: bool = False) -> Any:
    """A frame or a Series in the table's order of rows. ``partly`` lets it lack some of them."""
    has_index = table.named or not table.index.equals(pd.RangeIndex(table.n_rows))
    if not has_index or given.index.equals(table.index):
        return given
    if given.index.is_unique and table.index.isin(given.index).all():
        return given.loc[table.index]
    is_short = len(given) < table.n_rows and given.index.is_unique
    if partly and is_short and given.index.isin(table.index).all():
        return given.reindex(table.index)
    if given.index.equals(pd.RangeIndex(len(given))):
        return given
    raise InputError(
        f"The index of {option} does not match that of X. Give them one index, or pass "
        f"{option}.to_numpy() to match the rows by position."
    )


def distinct_names(labels: Iterable[object]) -> tuple[str, ...]:
    """Return labels as text, with ``.1``, ``.2``, ... after repeats, as pandas reads them."""
    names = [
        " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
        for label in labels
    ]
    taken = set(names)
    repeats: dict[str, int] = {}
    for j, name in enumerate(names):
        if name in repeats:
            while names[j] in taken:
                repeats[name] += 1
                names[j] = f"{name}.{repeats[name]}"
            taken.add(names[j])
        else:
            repeats[name] = 0
    return tuple(names)


def _open(X: Any, name: str) -> _Source:
    X = as_pandas(X, name)
    if isinstance(X, np.ndarray):
        return _open_array(X, name)
    if isinstance(X, pd.DataFrame):
        return _Source(X.shape, lambda j: X.iloc[:, j], distinct_names(X.columns), X.index)
    if isinstance(X, pd.Series):
        names = None if X.name is None else distinct_names([X.name])
        return _Source((len(X), 1), lambda j: X, names, X.index)
    if any(base.__module__.startswith("polars.") for base in type(X).__mro__):
        return _open_polars(X, name)
    if hasattr(X, "nnz"):
        raise TypeError(
            f"{name} is a sparse matrix, and dense data is required. Pass {name}.toarray()."
        )
    if isinstance(X, str | bytes | os.PathLike):
        raise TypeError(
            f"{name} must be a table, not the text or path {brief(X)}. "
            "Read the file first, for example with pandas.read_csv."
        )
    if isinstance(X, list | tuple | range):
        return _open_array(_stack_rows(X, name), name)
    if isinstance(X, Mapping):
        raise TypeError(
            f"{name} is a {type(X).__name__}, not a table. If it maps names to columns, "
            f"pass pandas.DataFrame({name})."
        )
    shape = getattr(X, "shape", None)
    if isinstance(shape, tuple) and len(shape) == 2 and all(isinstance(k, int) for k in shape):
        check_shape(shape[0], shape[1], name)
    array = np.asarray(X)
    if array.ndim == 0:
        hint = f" Pass {name}.data." if isinstance(getattr(X, "data", 0), pd.DataFrame) else ""
        raise TypeError(
            f"{name} must be a table (an array, a list of rows or a data frame), "
            f"not {type(X).__name__}.{hint}"
        )
    return _open_array(array, name)


def _open_array(X: Any, name: str) -> _Source:
    if not np.ma.isMaskedArray(X):
        X = np.asarray(X)
    if X.dtype.names and X.ndim == 1:
        fields = X.dtype.names
        if all(X[field].ndim == 1 for field in fields):
            return _Source((len(X), len(fields)), lambda j: X[fields[j]], fields)
    if X.ndim not in (1, 2):
        raise InputError(
            f"{name} has {X.ndim} dimensions (shape={X.shape}), and a table has two. "
            "Reshape it to one row for each observation and one column for each measurement."
        )
    array = X[:, None] if X.ndim == 1 else X
    plain = array.dtype.kind == "f" and not np.ma.isMaskedArray(array)
    return _Source(array.shape, lambda j: array[:, j], floats=array if plain else None)


def _open_polars(X: Any, name: str) -> _Source:
    if hasattr(X, "collect"):
        raise TypeError(f"{name} is a lazy query, not a table. Pass {name}.collect().")
    if hasattr(X, "to_series"):
        return _Source(X.shape, X.to_series, tuple(X.columns))
    return _Source((len(X), 1), lambda j: X, (X.name,) if X.name else None)


def _stack_rows(rows: Any, name: str) -> Any:
    def width(row: Any) -> int:
        sized = isinstance(row, list | tuple | range) or getattr(row, "ndim", 0) > 0
        return len(row) if sized else -1

    def describe(row: Any) -> str:
        return "a bare value" if width(row) < 0 else counted(width(row), "value")

    first = width(rows[0]) if len(rows) else 0
    check_shape(len(rows), max(first, 1), name)
    for i, row in enumerate(rows):
        if width(row) != first:
            raise InputError(
                f"The rows of {name} differ in length: row 0 has {describe(rows[0])} and row {i} "
                f"has {describe(row)}. Give every row the same length, with NaN for a gap."
            )
    if any(map(np.ma.isMaskedArray, rows)):
        return np.ma.stack(rows)
    try:
        array = np.asarray(rows)
    except ValueError:
        return np.array(rows, dtype=object)
    # numpy turns a whole list into text for one string, and rounds large integers beside floats.
    kind = array.dtype.kind
    if kind in "USc" or (kind == "f" and (np.abs(array) >= float(EXACT_INTEGERS)).any()):
        return np.array(rows, dtype=object)
    return array


def _read(source: _Source, missing: str, name: str) -> Table:
    n, p = source.shape
    check_shape(n, p, name)
    if n == 0 or p == 0:
        error, unit = (TooFewRowsError, "sample") if n == 0 else (InputError, "feature")
        raise error(
            f"{name} is empty: it has 0 {unit}(s) (shape=({n}, {p})) while a minimum of 1 is "
            "required. Check the filter or the file that it came from."
        )
    columns = source.names or tuple(f"x{j}" for j in range(p))
    if source.floats is not None:
        with np.errstate(over="ignore"):
            values = np.array(source.floats, dtype=np.float64, order="C")
    else:
        values = np.empty((n, p))
        for j, column in enumerate(columns):
            values[:, j] = as_floats(source.column(j), column)

    index = pd.RangeIndex(n) if source.index is None else source.index.copy()
    positions = np.arange(n, dtype=np.int64)
    # Both comparisons are false for NaN, so clean tables pass in two sweeps.
    if not (values.min() >= -_LARGEST and values.max() <= _LARGEST):
        _check_overflow(values, columns, index)
        positions = _usable_rows(values, columns, index, missing)
        values = values[positions]
    values.flags.writeable = positions.flags.writeable = False
    return Table(values, columns, source.names is not None, index, positions, n, missing == "fit")


def row_name(row: int, index: pd.Index) -> str:
    label = index[row : row + 1].tolist()[0]
    return f"row {row}" + ("" if str(label) == str(row) else f" (index {brief(label)})")


def _check_overflow(values: Floats, columns: tuple[str, ...], index: pd.Index) -> None:
    huge = (values > _LARGEST) | (values < -_LARGEST)
    if not huge.any():
        return
    row, j = divmod(int(huge.argmax()), len(columns))
    found = f"Column {brief(columns[j])} holds {values[row, j]:g} in {row_name(row, index)}"
    if np.isinf(values[row, j]):
        raise InputError(f"{found}, and infinity cannot be fitted. Correct or remove that row.")
    raise InputError(
        f"{found}, whose square would overflow (the limit is {_LARGEST:g}). "
        "Rescale the column, or remove the row if that is a code for a missing value."
    )


def _usable_rows(values: Floats, columns: tuple[str, ...], index: pd.Index, missing: str) -> Ints:
    gaps = np.isnan(values)
    incomplete = gaps.any(axis=1)
    if missing == "raise":
        names = [columns[j] for j in np.flatnonzero(gaps.any(axis=0))]
        subject = f"Columns {listing(names)} have" if names[1:] else f"Column {listing(names)} has"
        raise InputError(
            f"{subject} missing values (NaN) in {counted(int(incomplete.sum()), 'row')}, first in "
            f"{row_name(int(incomplete.argmax()), index)}. Fill them in, or use "
            'missing="drop" to leave those rows out. oclust can also keep them: missing="fit".'
        )
    return np.flatnonzero(~(gaps.all(axis=1) if missing == "fit" else incomplete)).astype(np.int64)


def _check_underflow(table: Table) -> None:
    values = table.values
    for j in np.flatnonzero(np.abs(values[:8]).max(axis=0) < _SMALLEST):
        largest = np.abs(values[:, j]).max()
        if 0 < largest < _SMALLEST:
            raise InputError(
                f"Column {brief(table.columns[j])} has no value larger than {largest:g}, so its "
                f"squares would underflow (the limit is {_SMALLEST:g}). Rescale the column."
            )
