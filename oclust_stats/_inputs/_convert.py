"""Turn one column of numpy, pandas or polars into float64, with NaN for a missing value."""

import datetime
import decimal
import numbers
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from oclust_stats._inputs._wording import brief
from oclust_stats._typing import Floats
from oclust_stats.errors import InputError

# Past this magnitude float64 no longer holds every integer.
EXACT_INTEGERS = 2**53

_WAY_OUT = {
    "text": "Drop it, convert it to numbers (pandas.to_numeric), or name it in categorical.",
    "categorical data": "Drop it, or name it in categorical, covariates or known.",
    "dates or times": "Drop it, or convert it to a number, such as days since a start.",
}


def as_floats(column: Any, name: str) -> Floats:
    """Return a 1-D array, pandas Series or polars Series as floats, or refuse its kind."""
    if isinstance(column, pd.Series):
        return _from_pandas(column, name)
    if isinstance(column, np.ndarray):
        return _from_numpy(column, name)
    return _from_polars(column, name)


def _from_numpy(column: Any, name: str) -> Floats:
    if np.ma.isMaskedArray(column):
        present = ~np.ma.getmaskarray(column)
        return _scatter(_from_numpy(np.asarray(column.data[present]), name), present)
    kind = column.dtype.kind
    if kind == "O":
        return _from_objects(column, name)
    if kind == "c":
        _refuse_complex(name)
    if kind in "mM":
        _refuse(name, "dates or times")
    if kind not in "biuf":
        _refuse(name, "text", f" ({brief(str(column[0]))} in row 0)" if len(column) else "")
    with np.errstate(over="ignore"):
        floats = column.astype(np.float64, copy=False)
    if kind in "iu":
        _check_integers(column, floats, name)
    return floats


def _from_pandas(column: pd.Series, name: str) -> Floats:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return _from_numpy(column.to_numpy(), name)
    if isinstance(dtype, pd.CategoricalDtype):
        _refuse(name, "categorical data")
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        _refuse(name, "dates or times")
    if dtype.kind in "biuf":
        present = np.asarray(column.notna())
        return _scatter(_from_numpy(np.asarray(column[present].to_numpy()), name), present)
    return _from_objects(column.to_numpy(dtype=object), name)


def _from_polars(column: Any, name: str) -> Floats:
    kind = str(column.dtype)
    if kind.startswith(("Categorical", "Enum")):
        _refuse(name, "categorical data")
    if column.dtype.is_temporal():
        _refuse(name, "dates or times")
    if column.dtype.is_float():
        return np.asarray(column.cast(float).to_numpy())
    if column.dtype.is_integer() and "128" not in kind:
        present = column.is_not_null().to_numpy()
        return _scatter(_from_numpy(column.drop_nulls().to_numpy(), name), present)
    return _from_objects(np.fromiter(column.to_list(), dtype=object, count=len(column)), name)


def _from_objects(column: Any, name: str) -> Floats:
    floats = np.empty(len(column))
    for row, cell in enumerate(column):
        if isinstance(cell, float | int | numbers.Real | decimal.Decimal | np.bool_):
            if isinstance(cell, np.timedelta64):
                _refuse(name, "dates or times")
            try:
                floats[row] = float(cell)
            except OverflowError:
                floats[row] = np.finfo(np.float64).max
        elif cell is None or cell is pd.NA or cell is pd.NaT or cell is np.ma.masked:
            floats[row] = np.nan
        else:
            _refuse_cell(cell, row, name)
    if (np.abs(floats) >= EXACT_INTEGERS).any():
        whole = np.array([isinstance(cell, numbers.Integral) for cell in column])
        whole &= np.abs(floats) < np.finfo(np.float64).max
        _check_integers(column[whole], floats[whole], name)
    return floats


def _check_integers(integers: Any, floats: Floats, name: str) -> None:
    """Refuse integers whose rounding to float64 would be seen beside their spread."""
    large = np.abs(floats) >= EXACT_INTEGERS
    if not large.any():
        return
    low, high = int(integers.min()), int(integers.max())
    if high - low > 1e6 * np.spacing(np.abs(floats).max()):
        return
    if any(int(a) != int(b) for a, b in zip(integers[large], floats[large], strict=True)):
        raise InputError(
            f"Column {brief(name)} holds integers from {low} to {high}, which 64-bit floats "
            "cannot tell apart. Subtract the smallest from all, or drop it if it is an identifier."
        )


def _scatter(floats: Floats, present: Any) -> Floats:
    full = np.full(len(present), np.nan)
    full[present] = floats
    return full


def _refuse_cell(cell: object, row: int, name: str) -> NoReturn:
    where = f" ({brief(cell)} in row {row})"
    if isinstance(cell, str | bytes):
        _refuse(name, "text", where)
    if isinstance(
        cell, datetime.date | datetime.time | datetime.timedelta | np.datetime64 | pd.Period
    ):
        _refuse(name, "dates or times", where)
    if isinstance(cell, numbers.Complex):
        _refuse_complex(name)
    raise TypeError(
        f"Column {brief(name)} holds a {type(cell).__name__}{where}. Each cell of the argument "
        "must be neither a string nor a container, but one number. Drop or convert the column."
    )


def _refuse(name: str, kind: str, where: str = "") -> NoReturn:
    raise InputError(f"Column {brief(name)} holds {kind}{where}, not numbers. {_WAY_OUT[kind]}")


def _refuse_complex(name: str) -> NoReturn:
    raise InputError(
        f"Complex data not supported: column {brief(name)} holds complex numbers. "
        "Pass the real and imaginary parts as two columns."
    )
