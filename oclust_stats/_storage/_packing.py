"""Values, columns, indexes and frames as arrays and plain values, and back.

Each may hold the others: a column of objects holds values, a category an index, an index columns.
"""

import contextlib
import datetime
import importlib
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from oclust_stats._storage._zones import pack_zone, unpack_zone

Packed = dict[str, Any]

# A dictionary with this key stands for a value that is not plain.
_TAG = "$"
_PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes})
_MASKED = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}


def pack_value(value: Any) -> Any:
    """Pack nested lists, tuples, sets and dictionaries, with any of pandas' objects in them.

    An object of any other class is left as it is, for pickle to store.
    """
    if type(value) in _PLAIN:
        return value
    if value is pd.NA or value is pd.NaT:
        return {_TAG: "NA" if value is pd.NA else "NaT"}
    match value:
        case list():
            return [pack_value(item) for item in value]
        case tuple():
            return tuple(pack_value(item) for item in value)
        case dict() if all(type(key) is str and key != _TAG for key in value):
            return {key: pack_value(item) for key, item in value.items()}
        case dict():
            return {_TAG: "dict", "items": pack_value(list(value.items()))}
        case set() | frozenset():
            kind = "set" if isinstance(value, set) else "frozenset"
            return {_TAG: kind, "items": pack_value(list(value))}
        case np.generic():
            return {_TAG: "scalar", "value": np.asarray(value)}
        case np.ndarray() if value.dtype == object:
            return {_TAG: "objects", "shape": value.shape, "items": pack_value(list(value.flat))}
        case np.ndarray() if not (value.flags.c_contiguous or value.flags.f_contiguous):
            return value.copy()  # numpy 2.0 cannot read a later numpy's pickle of swapped axes
        case pd.Timestamp():
            return {_TAG: "timestamp", "utc": np.asarray(value.asm8), "zone": pack_zone(value.tz)}
        case pd.Timedelta():
            return {_TAG: "timedelta", "value": np.asarray(value.asm8)}
        case datetime.datetime() if value.tzinfo is not None:
            utc = value.astimezone(datetime.UTC).isoformat()
            return {_TAG: "datetime", "utc": utc, "zone": pack_zone(value.tzinfo)}
        case datetime.time() if value.tzinfo is not None:
            clock = value.replace(tzinfo=None).isoformat()
            return {_TAG: "time", "clock": clock, "zone": pack_zone(value.tzinfo)}
        case pd.Period():
            return {_TAG: "period", "ordinal": value.ordinal, "freq": value.freqstr}
        case pd.Interval():
            ends = pack_value((value.left, value.right))
            return {_TAG: "interval", "ends": ends, "closed": value.closed}
        case pd.offsets.BaseOffset():
            return {_TAG: "offset", **_pack_offset(value)}
        case pd.Index():
            return {_TAG: "index", **pack_index(value)}
        case pd.DataFrame():
            return {_TAG: "frame", **pack_frame(value)}
        case pd.Series():
            name, index = pack_value(value.name), pack_index(value.index)
            return {_TAG: "series", "name": name, "index": index, "column": _pack_column(value)}
        case pd.api.extensions.ExtensionArray():
            return {_TAG: "column", **_pack_column(value)}
    return value


def unpack_value(packed: Any) -> Any:
    if isinstance(packed, list | tuple):
        return type(packed)(unpack_value(item) for item in packed)
    if not isinstance(packed, dict):
        return packed
    match packed.get(_TAG):
        case "NA":
            return pd.NA
        case "NaT":
            return pd.NaT
        case "dict":
            return dict(unpack_value(packed["items"]))
        case "set":
            return set(unpack_value(packed["items"]))
        case "frozenset":
            return frozenset(unpack_value(packed["items"]))
        case "scalar":
            return packed["value"][()]
        case "objects":
            return _unpack_objects(packed["items"]).reshape(packed["shape"])
        case "timestamp":
            stamp, zone = pd.Timestamp(packed["utc"][()]), unpack_zone(packed["zone"])
            return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)
        case "timedelta":
            return pd.Timedelta(packed["value"][()])
        case "datetime":
            utc = datetime.datetime.fromisoformat(packed["utc"])
            return utc.astimezone(unpack_zone(packed["zone"]))
        case "time":
            clock = datetime.time.fromisoformat(packed["clock"])
            return clock.replace(tzinfo=unpack_zone(packed["zone"]))
        case "period":
            return pd.Period(ordinal=packed["ordinal"], freq=packed["freq"])
        case "interval":
            return pd.Interval(*unpack_value(packed["ends"]), closed=packed["closed"])
        case "offset":
            return _unpack_offset(packed)
        case "index":
            return unpack_index(packed)
        case "frame":
            return unpack_frame(packed)
        case "series":
            series = _as_series(_unpack_column(packed["column"]), unpack_index(packed["index"]))
            series.name = unpack_value(packed["name"])
            return series
        case "column":
            column = _unpack_column(packed)
            return pd.array(column, dtype=column.dtype)
    return {key: unpack_value(item) for key, item in packed.items()}


def pack_index(index: pd.Index) -> Packed:
    packed: Packed = {"names": pack_value(list(index.names))}
    if isinstance(index, pd.RangeIndex):
        return packed | {"range": (int(index.start), int(index.stop), int(index.step))}
    if isinstance(index, pd.MultiIndex):
        levels = [pack_index(level) for level in index.levels]
        return packed | {"levels": levels, "codes": [np.array(codes) for codes in index.codes]}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        packed["freq"] = _pack_offset(index.freq)
    return packed | {"column": _pack_column(index)}


def unpack_index(packed: Packed) -> pd.Index:
    names = unpack_value(packed["names"])
    if "range" in packed:
        return pd.RangeIndex(*packed["range"], name=names[0])
    if "levels" in packed:
        levels = [unpack_index(level) for level in packed["levels"]]
        return pd.MultiIndex(levels=levels, codes=packed["codes"], names=names)
    column = _unpack_column(packed["column"])
    index = pd.Index(column, dtype=column.dtype, name=names[0], tupleize_cols=False)
    if "freq" in packed:
        # Versions of pandas differ on whether a day is 24 hours, so this one may refuse the step.
        with contextlib.suppress(ValueError, TypeError, AttributeError):
            index = type(index)(index, freq=_unpack_offset(packed["freq"]))
    return index


def pack_frame(frame: pd.DataFrame) -> Packed:
    return {
        "index": pack_index(frame.index),
        "columns": pack_index(frame.columns),
        "data": [_pack_column(column) for _, column in frame.items()],
    }


def unpack_frame(packed: Packed) -> pd.DataFrame:
    index = unpack_index(packed["index"])
    rows = pd.RangeIndex(len(index))
    data = {j: _as_series(_unpack_column(column), rows) for j, column in enumerate(packed["data"])}
    frame = pd.DataFrame(data, index=rows)
    frame.index, frame.columns = index, unpack_index(packed["columns"])
    return frame


def _as_series(column: Any, index: pd.Index) -> pd.Series:
    """With the dtype stated, pandas does not take objects for strings or dates."""
    return pd.Series(column, index=index, dtype=column.dtype)


def _pack_column(column: Any) -> Packed:
    """Pack the values of a series, of an index with one level, or of one of pandas' arrays."""
    if type(column) is pd.arrays.NumpyExtensionArray:
        column = column.to_numpy()
    array, dtype = getattr(column, "array", column), column.dtype
    match dtype:
        case np.dtype() if dtype.kind != "O":
            return {"kind": "array", "values": np.array(array)}
        case pd.CategoricalDtype():
            return {
                "kind": "category",
                "codes": np.array(array.codes),
                "categories": pack_index(array.categories),
                "ordered": bool(array.ordered),
            }
        case pd.DatetimeTZDtype():
            utc = np.array(array.tz_convert(None))
            return {"kind": "zoned", "utc": utc, "zone": pack_zone(dtype.tz)}
        case pd.PeriodDtype():
            return {"kind": "period", "ordinals": np.array(array.asi8), "freq": array.freqstr}
        case pd.IntervalDtype():
            ends = [_pack_column(array.left), _pack_column(array.right)]
            return {"kind": "interval", "ends": ends, "closed": array.closed}
        case pd.StringDtype():
            return {
                "kind": "string",
                "items": [str(item) if isinstance(item, str) else None for item in array.tolist()],
                "missing": "NA" if dtype.na_value is pd.NA else "nan",
                "arrow": dtype.storage != "python",
            }
        case pd.ArrowDtype():
            name = str(dtype.pyarrow_dtype)
            return {"kind": "arrow", "type": name, "column": _pack_column(_without_arrow(array))}
        case pd.SparseDtype():
            dense, fill = _pack_column(array.to_dense()), pack_value(dtype.fill_value)
            return {"kind": "sparse", "column": dense, "fill": fill}
    if type(array) in _MASKED.values():
        values = array.to_numpy(dtype.numpy_dtype, copy=True, na_value=dtype.type(0))
        return {"kind": "masked", "values": values, "missing": np.array(array.isna())}
    return {"kind": "objects", "items": pack_value(list(array))}


def _unpack_column(packed: Packed) -> Any:
    """A numpy array, or one of pandas' arrays."""
    match packed["kind"]:
        case "array":
            return packed["values"]
        case "category":
            categories = unpack_index(packed["categories"])
            return pd.Categorical.from_codes(packed["codes"], categories, packed["ordered"])
        case "zoned":
            utc = pd.DatetimeIndex(packed["utc"]).tz_localize("UTC")
            return utc.tz_convert(unpack_zone(packed["zone"])).array
        case "period":
            return pd.PeriodIndex.from_ordinals(packed["ordinals"], freq=packed["freq"]).array
        case "interval":
            left, right = map(_unpack_column, packed["ends"])
            return pd.arrays.IntervalArray.from_arrays(left, right, closed=packed["closed"])
        case "string":
            return _unpack_strings(packed)
        case "arrow":
            return _with_arrow(_unpack_column(packed["column"]), packed["type"])
        case "sparse":
            dense, fill = _unpack_column(packed["column"]), unpack_value(packed["fill"])
            return pd.arrays.SparseArray(dense, fill_value=fill)
        case "masked":
            return _MASKED[packed["values"].dtype.kind](packed["values"], packed["missing"])
    return _unpack_objects(packed["items"])


def _unpack_objects(items: list[Any]) -> np.ndarray:
    return np.fromiter(map(unpack_value, items), dtype=object, count=len(items))


def _unpack_strings(packed: Packed) -> Any:
    options = {"na_value": np.nan} if packed["missing"] == "nan" else {}
    for storage in ["pyarrow", "python"] if packed["arrow"] else ["python"]:
        # pyarrow may be absent, and before 2.3 pandas keeps strings with NaN as objects.
        with contextlib.suppress(ImportError, TypeError):
            return pd.array(packed["items"], dtype=pd.StringDtype(storage, **options))
    return _unpack_objects([np.nan if item is None else item for item in packed["items"]])


def _without_arrow(array: Any) -> Any:
    """The nearest array that needs no pyarrow."""
    dtype = array.dtype.numpy_dtype
    if dtype.kind in _MASKED and dtype != np.float16:
        values = array.to_numpy(dtype, na_value=dtype.type(0))
        return _MASKED[dtype.kind](values, np.array(array.isna()))
    if dtype.kind == "U":
        return pd.array(array.tolist(), dtype=pd.StringDtype("python"))
    if array.dtype.type in (pd.Timestamp, pd.Timedelta, datetime.datetime, datetime.timedelta):
        return array.__arrow_array__().to_pandas()
    return np.fromiter(array, dtype=object, count=len(array))


def _with_arrow(column: Any, name: str) -> Any:
    """The column in Arrow's type of that name, or as it is where that cannot be had."""
    try:
        arrow = importlib.import_module("pyarrow")
    except ImportError:
        return column
    with contextlib.suppress(ValueError, TypeError, arrow.ArrowException):
        array = arrow.array(column, from_pandas=True)
        if name.startswith("decimal128"):
            array = array.cast(arrow.decimal128(*map(int, name[11:-1].split(","))))
        elif name.startswith("dictionary"):
            array = array.dictionary_encode()
        elif str(array.type) != name:
            array = array.cast(arrow.type_for_alias(name))
        return pd.arrays.ArrowExtensionArray(array)
    return column


def _pack_offset(offset: Any) -> Packed:
    """The step of a regular index: its alias, such as "W-MON", or else its arguments."""
    with contextlib.suppress(ValueError):
        if to_offset(offset.freqstr) == offset:
            return {"alias": offset.freqstr}
    # A calendar's days are also in the holidays and the week mask.
    options = {key: value for key, value in offset.kwds.items() if key != "calendar"}
    options |= {"n": offset.n, "normalize": offset.normalize}
    return {"rule": type(offset).__name__, "options": pack_value(options)}


def _unpack_offset(packed: Packed) -> Any:
    if "alias" in packed:
        return to_offset(packed["alias"])
    return getattr(pd.offsets, packed["rule"])(**unpack_value(packed["options"]))
