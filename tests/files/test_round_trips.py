"""Tables written by pandas, numpy and R's conventions, in each format, read back the same."""

import bz2
import gzip
import io
import lzma
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from files.writing import as_bytes, open_table, write_table, zipped
from hypothesis import given, settings
from hypothesis import strategies as st

SEEDED = settings(derandomize=True, deadline=None, max_examples=20, database=None)
PACKINGS = st.sampled_from(
    [bytes, bytes, gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"t": data})]
)
WORDS = ["north", "Île", "a b", "x, y", "p;q", '5" nail', "it's"]


@st.composite
def tables(draw, words=WORDS, gaps=True):
    """Draw measurements, and the same with a column of text somewhere among them."""
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    n, p = draw(st.integers(12, 30)), draw(st.integers(2, 4))
    scales = 10.0 ** rng.integers(0, 4, p)
    values = (rng.normal(rng.choice([0, 5], p), 1, (n, p)) * scales).round(draw(st.integers(1, 2)))
    if gaps and draw(st.booleans()):
        values[rng.integers(0, n, 2), rng.integers(0, p)] = np.nan
    data = pd.DataFrame(values, columns=["mass", "depth", "pH", "Na"][:p])
    frame = data.copy()
    if words and draw(st.booleans()):
        frame.insert(draw(st.integers(0, p)), "place", rng.choice(words, n).tolist())
    # Row names as they are left by a filter or a shuffle.
    frame.index = draw(st.sampled_from([pd.RangeIndex(n), pd.Index(rng.permutation(99)[:n] + 1)]))
    return data, frame


def assert_read_back(content, table, pack=bytes, header="auto"):
    data, frame = table
    read = open_table(
        pack(content.encode() if isinstance(content, str) else content), header=header
    )
    np.testing.assert_allclose(read.measurements, data, rtol=1e-14)
    if header:
        assert list(read.measurements) == list(data)
    if "place" in frame:
        assert read.table["place"].tolist() == frame["place"].tolist()


@settings(SEEDED, max_examples=80)
@given(
    tables(),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " .", " ,"]),
    st.booleans(),
    st.sampled_from(["NA", "NaN", "?"]),
    PACKINGS,
)
def test_pandas_text(table, marks, index, gap, pack):
    text = table[1].to_csv(sep=marks[0], decimal=marks[1], index=index, na_rep=gap)
    assert_read_back(text, table, pack)


@settings(SEEDED, max_examples=120)
@given(
    tables(),
    st.sampled_from([" .", " ,", ",.", ";,", "\t.", "\t,"]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
def test_r_text(table, marks, quote, row_names, corner):
    # Without quotes, R itself cannot read back text, or a blank name between spaces.
    quote = quote or "place" in table[1] or (corner and marks[0] == " ")
    assert_read_back(write_table(table[1], *marks, quote, row_names, corner), table)


@settings(SEEDED, max_examples=80)
@given(
    tables(words=None),
    st.sampled_from([" ", ",", "\t", ", "]),
    st.sampled_from(["%.18e", "%.2f", "%12.4f", "%.10g"]),
    st.sampled_from([None, "# ", ""]),
)
def test_numpy_text(table, delimiter, fmt, comments):
    data = table[0]
    header = "" if comments is None else delimiter.join(data)
    content = as_bytes(np.savetxt, data, fmt, delimiter, header=header, comments=comments or "")
    assert_read_back(content, table, header=None if comments is None else "auto")


@SEEDED
@given(tables(), st.booleans(), st.integers(0, 3), PACKINGS)
def test_xlsx(table, index, margin, pack):
    content = as_bytes(table[1].to_excel, index=index, startrow=margin, startcol=margin)
    assert_read_back(content, table, pack)


@settings(SEEDED, max_examples=50)
@given(
    tables(), st.sampled_from(["records", "lines", "split", "table", "columns", "index"]), PACKINGS
)
def test_json(table, orient, pack):
    options = {"orient": "records", "lines": True} if orient == "lines" else {"orient": orient}
    assert_read_back(table[1].to_json(**options), table, pack)


@SEEDED
@given(tables(), st.sampled_from([114, 117, 118, 119]), st.booleans(), PACKINGS)
def test_stata(table, version, index, pack):
    assert_read_back(as_bytes(table[1].to_stata, version=version, write_index=index), table, pack)


@SEEDED
@given(tables(words=["north", "Île", "a b"]), st.sampled_from(["\n", "\r\n"]), PACKINGS)
def test_arff(table, newline, pack):
    frame = table[1]
    kinds = {name: "{'north','Île','a b'}" if name == "place" else "numeric" for name in frame}
    lines = ["% Birds", "@RELATION t", *(f"@attribute {n} {kind}" for n, kind in kinds.items())]
    rows = frame.map(lambda cell: f"'{cell}'" if isinstance(cell, str) else str(cell))
    lines += ["@data", *(",".join(row).replace("nan", "?") for row in rows.to_numpy())]
    assert_read_back(newline.join(lines), table, pack)


@SEEDED
@given(tables(), st.sampled_from(["to_parquet", "to_feather"]), PACKINGS)
def test_arrow(table, method, pack):
    pytest.importorskip("pyarrow")
    getattr(table[1], method)(buffer := io.BytesIO())
    assert_read_back(buffer.getvalue(), table, pack)


@SEEDED
@given(tables(words=["north", "a b"]), st.sampled_from(["sav", "zsav", "xport", "por"]), PACKINGS)
def test_spss_and_sas(table, kind, pack):
    pyreadstat = pytest.importorskip("pyreadstat")
    write = getattr(pyreadstat, f"write_{kind.removeprefix('z')}")
    data, frame = table
    if kind == "por":
        # This format has names in capitals only.
        data = frame = data.rename(columns=str.upper)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        write(frame, str(path), **({"compress": True} if kind == "zsav" else {}))
        assert_read_back(path.read_bytes(), (data, frame), pack)
