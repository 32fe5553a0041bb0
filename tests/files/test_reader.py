import contextlib
import csv
import datetime
import gzip
import io
import zipfile

import numpy as np
import pytest
from files.writing import read, workbook
from hypothesis import given, settings
from hypothesis import strategies as st

from oclust_stats.datasets import load_crabs, load_wine
from oclust_stats.errors import InputError

SEEDED = settings(derandomize=True, deadline=None, max_examples=200, database=None)
ROWS = "1.5,20\n2.5,40\n3.5,70\n4.5,10\n"
VALUES = [[1.5, 20], [2.5, 40], [3.5, 70], [4.5, 10]]


@SEEDED
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(5, 12), st.integers(2, 4)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Größen 2024"]], [["Lab, north; 2"], []], [["Rows", "12"], []]]),
    row_names=st.booleans(),
    remark=st.sampled_from([None, "a;b", "a, b", 'say "x"', "two\nlines", "é"]),
    blank=st.integers(1, 20),
    trailing=st.booleans(),
)
def test_any_saved_form_gives_the_same_numbers(
    seed, shape, marks, encoding, newline, quoting, title, row_names, remark, blank, trailing
):
    values = np.random.default_rng(seed).normal(0, 300, shape).round(2) + 0.0001
    names = [f"Länge {j}" for j in range(shape[1])]
    rows = [names] + [[repr(x).replace(".", marks[1]) for x in row] for row in values.tolist()]
    rows = [
        [str(i or "")] * row_names
        + row
        + [remark if i else "note"] * bool(remark)
        + [""] * trailing
        for i, row in enumerate(rows)
    ]
    rows.insert(blank, [])
    text = io.StringIO()
    for row in title + rows:
        line = io.StringIO()
        csv.writer(line, delimiter=marks[0], quoting=quoting).writerow(row)
        text.write(line.getvalue().removesuffix("\r\n") + newline)
    data, _ = read(text.getvalue().encode(encoding))
    assert data.columns.tolist() == names
    np.testing.assert_array_equal(data, values)


@settings(SEEDED, max_examples=600)
@given(
    st.binary(max_size=40)
    | st.lists(
        st.sampled_from(
            [
                *',,,;\t\n\n\n\r" -',
                "a",
                "b",
                "1",
                "2.5",
                "1,234",
                "NA",
                "mm",
                "Total",
                "Max",
                "1e999",
            ]
        ),
        max_size=40,
    ).map("".join),
    st.sampled_from(["auto", "auto", "none", 1]),
)
def test_any_bytes_are_read_or_refused(content, header):
    with contextlib.suppress(InputError):
        data, _ = read(content, header=header)
        assert not np.isinf(data.to_numpy()).any()


@pytest.mark.parametrize("load", [load_crabs, load_wine])
@pytest.mark.parametrize("form", ["csv", "european", "xlsx"])
def test_real_files(load, form):
    dataset = load()
    frame = dataset.frame.drop(columns="Class", errors="ignore")
    if form == "xlsx":
        content = workbook(Data=[["Title"], [], list(frame), *frame.to_numpy().tolist()])
    else:
        content = frame.to_csv(**({"sep": ";", "decimal": ","} if form == "european" else {}))
    data, _ = read(content)
    assert data.columns.tolist() == dataset.data.columns.tolist()
    np.testing.assert_array_equal(data, dataset.data)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("sep=,\na,b\n" + ROWS, ""),
        ("Title\na,b\n" + ROWS, "from line 2"),
        ("Made by,me\n\na,b\n" + ROWS, "from line 3"),
        ("Sizes,\na,b\n" + ROWS, "from line 2"),
        ("a,b\nmm,(kg)\n" + ROWS, "line 2 ('mm, (kg)') as units"),
        ("a,b\n-,-\n" + ROWS, "as units"),
        ("a,b\n" + ROWS + "Source: a lab\n", "as a note"),
        ("a,b\n" + ROWS + "Total,140\n", "as a summary"),
        ("a,b\n" + ROWS + ",\n  \n", ""),
        ('"a" , "b" \n' + ROWS.replace(",", " , "), ""),
        ("  a   b\n" + ROWS.replace(",", "   "), ""),
        ('"a" "b"\n"7" 1.5 20\n"2" 2.5 40\n"3" 3.5 70\n"9" 4.5 10\n', "row names"),
        ("a,b\n" + ROWS.replace("1.5", "１．５").replace("20", "+2E1"), ""),
        ("n,a,b\nw,1.5,20\nx,2.5,40\ny,3.5,70\nMax,4.5,10\n", "'n' (text)"),
        ("n,a,b\nw,1.5,20\nx,2.5,40\ny,3.5,70\nz,4.5,10\nMean,3,35\nMax,4.5,70\n", "line 6"),
        ("a,b,k\n1.5,20,007\n2.5,40,8\n3.5,70,9\n4.5,10,12\n", "'k' (identifiers)"),
    ],
)
def test_what_surrounds_a_table(content, note):
    data, notes = read(content)
    assert (data.columns.tolist(), data.to_numpy().tolist()) == (["a", "b"], VALUES)
    assert note in notes
    assert bool(note) == bool(notes)


def test_an_unlabelled_total_is_skipped_but_a_far_row_is_not():
    data = load_crabs().data
    text = data.to_csv(index=False)
    total = ",".join(map(str, data.sum()))
    assert len(read(text + total)[0]) == 200
    assert len(read(text + total, skip=[])[0]) == 201
    assert len(read(text + "9999,9999,9999,9999,9999")[0]) == 201


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a\n1,5\n2,25\n", {}, [[1.5], [2.25]]),
        ("a;b\n1.065;2,5\n985;3\n", {}, [[1065, 2.5], [985, 3]]),
        ('a,b\n"1,065",2.5\n985,3\n', {}, [[1065, 2.5], [985, 3]]),
        ("a;b\n1 065,5;−2\n1.000.000;3\n", {}, [[1065.5, -2], [1e6, 3]]),
        ("a;b\n1,065;2\n3,125;4\n", {"decimal": ","}, [[1.065, 2], [3.125, 4]]),
        ("a;b\n1,065;2\n3,125;4\n", {"decimal": "."}, [[1065, 2], [3125, 4]]),
        ("a\tb\n1.065\t2\n3.125\t4\n", {}, [[1.065, 2], [3.125, 4]]),
        ("Title\n\na\n1,5\n2,25\n", {}, [[1.5], [2.25]]),
        ('"a, cm" b\n1,5 20\n2,5 40\n', {}, VALUES[:2]),
        ("2019 sales\tk\n1.5\tplot 1\n2.5\tplot 2\n3.5\tplot 1\n", {}, [[1.5], [2.5], [3.5]]),
        ("1.5 20\t7\n2.5 40\t8\n", {"header": None}, [[1.5, 20, 7], [2.5, 40, 8]]),
        ("k,a\nSum,1.5\nWin,2.5\nWin,3.5\nSum,4.5\n", {}, [row[:1] for row in VALUES]),
        (",a,b\n" + "".join(f"{i},1,2\n" for i in range(8)), {}, [[1, 2]] * 8),
        (ROWS, {"header": None}, VALUES),
        ("2019,2020\n" + ROWS, {"header": 1}, VALUES),
        ("a,b\nlow,high\n" + ROWS, {"skip": [2]}, VALUES),
        ("A,b\n" + ROWS, {"columns": ["B, a"]}, [row[::-1] for row in VALUES]),
        ('"a, mm",b\n' + ROWS, {"exclude": ["a, mm"]}, [row[1:] for row in VALUES]),
        ("a,a\n" + ROWS, {"columns": ["a.1"]}, [row[1:] for row in VALUES]),
    ],
)
def test_numbers_and_options(content, options, expected):
    assert read(content, **options)[0].to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows of data"),
        (ROWS, {}, 'header="none"'),
        ("a,b\nlow,high\n" + ROWS, {}, "header=1 or header=2"),
        ("a\nabout 3\n4\n5\n6\n", {}, "header=1 or header=2"),
        ("a,b\nx,y\nz,w\n", {}, "No column holds numbers"),
        ("a;b\n1,065;2\n3,125;4\n", {}, "'1,065' in line 2.* decimal="),
        ("a\tb\n1.065\t2\n985\t4\n", {}, "'1.065' in line 2.* decimal="),
        ("a;b\n1,5;2\n2.5;4\n", {}, "'2.5' in line 3.* decimal comma"),
        ("a,b\n1,5,20\n" + ROWS, {}, "Line 2 has 3 fields where the header has 2"),
        ("a,b\n" + ROWS.replace(".", ","), {}, "Line 2 has 3 fields"),
        ("a,b\n" + ROWS + "5.5", {}, "Line 6 has 1 field"),
        ('a,b\n1,"2\n' + ROWS, {}, "Line 2 has a quote"),
        ("a,b\n~0.1,3\n" + ROWS, {}, "'a' holds '~0.1' in line 2"),
        ("a,b\n" + ROWS + "a,b\n" + ROWS, {}, "skip=6"),
        ("a,b\n10²,3\n" + ROWS, {}, "not a number"),
        ("a,b\n1_0,3\n" + ROWS, {}, "not a number"),
        ("a,b\n1e999,3\n" + ROWS, {}, "infinity"),
        ("a,b\n1.5,2%\n2.5,3kg\n", {}, "'b' holds numbers with a unit"),
        (f"a\n{2**60}\n{2**60 + 1}\n", {}, "cannot tell apart"),
        ("alpha,b\n" + ROWS, {"columns": ["alpa"]}, "Did you mean 'alpha'"),
        ("a,b\n" + ROWS, {"columns": ["a"], "id": ["a"]}, "only one"),
        ("a,b\n" + ROWS, {"exclude": ["a,b"]}, "No column of measurements"),
        ("a,b\n" + ROWS, {"encoding": "klingon"}, "not a known encoding"),
        ("a,b\n" + ROWS, {"sheet": "x"}, "sheet= is for xlsx"),
        (b"a,b\n\x81\x8d,1\n", {}, "Line 2 .* encoding="),
        (bytes(range(128)), {}, "not text"),
        (gzip.compress(b"a,b", mtime=0)[:-4], {}, "gzip file is damaged"),
        (b"\xd0\xcf\x11\xe0 and so on", {}, "old Excel"),
        (b"PK\x03\x04 and no more", {}, "damaged"),
    ],
)
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_code_page_is_never_guessed_silently():
    content = ("длина,b\n" + ROWS).encode("cp1251")
    assert "encoding=" in read(content)[1]
    assert read(content, encoding="cp1251")[0].columns[0] == "длина"


def test_rows_keep_their_names_and_places():
    content = "k,a\n007,1.5\n\nNA,\n=1,3.5\nlast,\n"
    data, _ = read(content, id=["k"])
    assert data.index.tolist() == ["007", "NA", "=1", "last"]
    assert data["a"].isna().tolist() == [False, True, False, True]
    assert read(content, columns=["a"])[0].index.tolist() == [2, 4, 5, 6]


def test_codes_for_groups_are_pointed_out():
    assert "Clustered on 'Class'" in read(load_wine().frame.to_csv(index=False))[1]


def test_sheets():
    table = [["a", "b"], *VALUES]
    data, notes = read(workbook(Notes=[["About"], ["Year", 2024]], Data=table))
    assert data.to_numpy().tolist() == VALUES
    assert "'Data'" in notes
    two = workbook(One=table, Two=[["c", "d"], *VALUES])
    assert read(two, sheet="two")[0].columns[0] == read(two, sheet="2")[0].columns[0] == "c"
    with pytest.raises(InputError, match=r"'One' and 'Two'.* sheet="):
        read(two)
    with pytest.raises(InputError, match="no sheet 'Three'"):
        read(two, sheet="Three")


def test_workbook_cells():
    rows = [["k", "day", "a", "b", "f"]]
    rows += [[k, datetime.date(2024, 1, k), 1.125 * k, f"{k},5", "=1+1"] for k in (7, 8, 9)]

    def pad(book):
        for cell in book["Data"]["A"]:
            cell.number_format = "000"

    data, notes = read(workbook(pad, Data=rows), id=["k,day"], decimal=",")
    assert data.index[0] == "007 2024-01-07"
    assert data.iloc[0].tolist() == [7.875, 7.5]
    assert "'f' (empty, or formulas" in notes


def test_other_archives_are_named():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match="not an xlsx workbook"):
        read(buffer.getvalue())


def test_the_row_names_of_a_table_that_r_resampled():
    names = ["9", "4", "9.1", "9.2"]
    lines = [f'"{name}",{row}' for name, row in zip(names, ROWS.split(), strict=True)]
    data, notes = read("\n".join(['"","a","b"', *lines]))
    assert data.to_numpy().tolist() == VALUES
    assert "row names" in notes


def test_one_column_with_a_comma_in_its_name_and_in_its_numbers():
    data, notes = read("Länge, mm\n1,5\n2,25\n3,5\n4,75\n")
    assert data["Länge, mm"].tolist() == [1.5, 2.25, 3.5, 4.75]
    assert "delimiter=" in notes
