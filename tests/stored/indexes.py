"""A short index of every kind. One that needs an absent library skips its test."""

import datetime as dt
import decimal
import importlib
import zoneinfo

import numpy as np
import pandas as pd
import pytest


def needs(module):
    return pytest.importorskip(module) and importlib.import_module(module)


def days(tz=None, freq="D", **options):
    """Dates across the start of summer time in Europe."""
    return pd.date_range("2021-03-26", periods=5, freq=freq, tz=tz, name="day", **options)


def days_of_dateutil():
    try:
        return days("dateutil/Europe/Paris")
    except AttributeError:
        pytest.skip("This pandas cannot use this dateutil's zones.")


def arrow(items, make_type):
    return pd.Index(items, dtype=pd.ArrowDtype(make_type(needs("pyarrow"))))


STAMP = pd.Timestamp("2021-10-31 00:30:00.000000001", tz="UTC").tz_convert("Europe/Paris")
INDEXES = {
    "range": lambda: pd.RangeIndex(10, 0, -3, name=("a", 1)),
    "empty": lambda: pd.Index([]),
    "int8": lambda: pd.Index([3, 1, 1], dtype="int8", name=STAMP),
    "uint64": lambda: pd.Index([2**63, 1], dtype="uint64"),
    "huge": lambda: pd.Index([10**30, 1]),
    "float": lambda: pd.Index([0.5, np.nan, np.inf], dtype="float32"),
    "complex": lambda: pd.Index([1j, 2]),
    "bool": lambda: pd.Index([True, False]),
    "Int64": lambda: pd.Index([2**62 + 1, None], dtype="Int64"),
    "Float32": lambda: pd.Index([1.5, None], dtype="Float32"),
    "boolean": lambda: pd.Index([True, None], dtype="boolean"),
    "default strings": lambda: pd.Index(["a", "é\0", np.nan, ""], name="id"),
    "object strings": lambda: pd.Index(["a", None, np.nan], dtype=object),
    "python strings": lambda: pd.Index(["a", None], dtype="string[python]"),
    "arrow strings": lambda: needs("pyarrow") and pd.Index(["a", None], dtype="string[pyarrow]"),
    "arrow string": lambda: arrow(["a", None], lambda pa: pa.string()),
    "arrow large string": lambda: arrow(["a", None], lambda pa: pa.large_string()),
    "arrow int": lambda: arrow([2**62 + 1, None], lambda pa: pa.int64()),
    "arrow float": lambda: arrow([0.5, None], lambda pa: pa.float32()),
    "arrow bool": lambda: arrow([True, None], lambda pa: pa.bool_()),
    "arrow date": lambda: arrow([dt.date(2020, 1, 2), None], lambda pa: pa.date32()),
    "arrow stamp": lambda: arrow([STAMP, None], lambda pa: pa.timestamp("ns", "Europe/Paris")),
    "arrow duration": lambda: arrow([dt.timedelta(1), None], lambda pa: pa.duration("s")),
    "arrow decimal": lambda: arrow([decimal.Decimal("1.5"), None], lambda pa: pa.decimal128(9, 2)),
    "dates": days,
    "seconds": lambda: days(unit="s"),
    "far dates": lambda: pd.Index(np.array(["1066-10-14", "NaT"], "M8[s]")),
    "utc": lambda: days("UTC"),
    "named zone": lambda: days("Europe/Paris", "12h"),
    "days in a zone": lambda: days("Europe/Paris").insert(1, pd.NaT),
    "zoneinfo": lambda: days(zoneinfo.ZoneInfo("Europe/Paris")),
    "offset": lambda: days("+05:30"),
    "pytz": lambda: days(needs("pytz").timezone("Europe/Paris")),
    "pytz offset": lambda: days(needs("pytz").FixedOffset(90)),
    "dateutil": days_of_dateutil,
    "dateutil offset": lambda: days(needs("dateutil.tz").tzoffset("X", -3600)),
    "dateutil utc": lambda: days(needs("dateutil.tz").tzutc()),
    "local": lambda: days(needs("dateutil.tz").tzlocal()),
    "month ends": lambda: days(freq="2ME"),
    "month steps": lambda: days(freq=pd.DateOffset(months=1)),
    "holidays": lambda: days(freq=pd.offsets.CDay(holidays=["2021-03-29"])),
    "timedeltas": lambda: pd.timedelta_range("1h", periods=3, freq="90min"),
    "periods": lambda: pd.PeriodIndex(["2020Q1", None], freq="Q-MAR"),
    "months": lambda: pd.period_range("2020-01", periods=3, freq="2M"),
    "intervals": lambda: pd.IntervalIndex.from_tuples([(0, 1), None], closed="left"),
    "date intervals": lambda: pd.IntervalIndex.from_breaks(days("Europe/Paris")),
    "categories": lambda: pd.CategoricalIndex(["b", None], ["z", "b"], ordered=True),
    "bins": lambda: pd.CategoricalIndex(pd.cut([1, 5, 9], 2)),
    "sparse": lambda: pd.Index(pd.arrays.SparseArray([0, 0, 2])),
    "levels": lambda: pd.MultiIndex.from_product(
        [days("Asia/Tokyo"), pd.Categorical(["x", "y"]), [1.5, np.nan]], names=["t", None, 3]
    )[3:],
    "one level": lambda: pd.MultiIndex.from_arrays([["a", "b"]]),
    "tuples": lambda: pd.Index([(1, STAMP), (2, "b")], tupleize_cols=False),
    "stamps as objects": lambda: days("Europe/Paris").astype(object),
    "mixed": lambda: pd.Index([1, "a", None, pd.NA, pd.NaT, STAMP, b"x", dt.date(2020, 1, 1)]),
}
