"""Bounds in files, the command's flags for cells, the map, and the report."""

import csv
import io

import cell_tables as tables
import numpy as np
import pytest
from matplotlib.figure import Figure

import oclust_stats as ocs
from oclust_stats.cli import main


def read(cells, delimiter=";", **options):
    lines = [
        f"{i % 7}.5{delimiter}{cell}"
        for i, cell in enumerate([*cells, *["3", "4", "6", "7", "8", "9", "5", "2"]])
    ]
    return ocs.read_file(io.StringIO("\n".join([f"pb{delimiter}cd", *lines])), **options)


@pytest.mark.parametrize(
    ("cell", "limit", "side"),
    [
        ("<0.05", 0.05, -1),
        ("< 0,05", 0.05, -1),
        ("<=.5", 0.5, -1),
        ("≤  1e-3", 0.001, -1),
        ("<-2", -2, -1),
        (">1023", 1023, 1),
        ("≥ 1 023", 1023, 1),
    ],
)
def test_a_bound_is_its_limit_and_a_side(cell, limit, side):
    table = read([cell, "1"])
    assert table.measurements["cd"].tolist()[:2] == [limit, 1]
    assert table.censored.to_numpy().tolist()[:2] == [[0, side], [0, 0]]
    assert table.censored.index.equals(table.measurements.index)
    assert any(repr(cell) in note for note in table.notes)


def test_a_column_can_have_several_limits_and_mostly_bounds():
    table = read(["<0.05", "<0.1", ">20", "NA"] * 10, ",")
    np.testing.assert_array_equal(table.measurements["cd"][:4], [0.05, 0.1, 20, np.nan])
    assert table.censored["cd"].tolist()[:4] == [-1, -1, 1, 0]


def test_bounds_share_their_columns_unit():
    table = ocs.read_file(
        io.StringIO("a,b\n" + "".join(f"{i}.5,{i}.2 mg\n" for i in range(1, 9)) + "2.5,<0.5 mg")
    )
    assert (table.measurements["b"].iloc[-1], table.censored["b"].iloc[-1]) == (0.5, -1)


@pytest.mark.parametrize("word", ["ND", "n.d.", "<LOD", "< loq", "BDL", "not detected", "trace"])
def test_a_word_for_no_detection_asks_for_the_limit(word):
    with pytest.raises(ocs.InputError, match=r"'cd'.*line 2.*limits="):
        read([word])
    table = read([word, "<0,5"], limits={"cd": 0.02})
    assert table.measurements["cd"].tolist()[:2] == [0.02, 0.5]
    assert table.censored["cd"].tolist()[:3] == [-1, -1, 0]


def test_a_bound_can_still_count_as_missing():
    table = read(["<0.05"], na="<0.05")
    assert np.isnan(table.measurements["cd"].iloc[0])
    assert not table.censored.any(axis=None)


@pytest.mark.parametrize("limits", [{"Cd": 1}, {"cd": "low"}, 0.05])
def test_wrong_limits_are_refused(limits):
    with pytest.raises(ocs.InputError, match="limits"):
        read(["ND"], limits=limits)


@pytest.fixture
def laboratory(tmp_path):
    X = (tables.clean(0, 4, gap=0, size=60)[0] + 8).round(2)
    X[:, 3] = X[:, 3].clip(max=8.6)
    X[np.flatnonzero(X[:, 0] > 7.5)[:12], 2] = 99
    rows = [[f"=s{i}", *map(str, row)] for i, row in enumerate(X)]
    for i in np.flatnonzero(X[:, 0] < 7.3):
        rows[i][1] = "ND" if i % 2 else "< 7.3"
    rows[100][2] = f"{10 * X[100, 1]:.1f}"
    with open(file := tmp_path / "soil.csv", "w", newline="") as text:
        csv.writer(text).writerows([["id", "cd", "pb", "zn", "fe"], *rows])
    return file, rows


def lines_of(file):
    with open(file, newline="", encoding="utf-8") as text:
        return list(csv.reader(text))


@pytest.mark.parametrize(
    "flags",
    [
        "--auto --clusters 1",
        "--clusters 1 --trim cells --censored fe>8.6 --missing-codes zn=99 --fdr 0.01",
        "--clusters 1 --rule sequential --censored auto --missing-codes auto",
    ],
)
def test_the_command_takes_a_file_to_its_wrong_cells(laboratory, tmp_path, capsys, flags):
    (file, rows), out, cells = laboratory, tmp_path / "out.csv", tmp_path / "cells.csv"
    given = ["--limits", "cd=7.3", "--id", "id", "--output", str(out), "--cells", str(cells)]
    assert main(["run", str(file), *flags.split(), *given]) == 0
    assert [line[1] for line in lines_of(out)[1:]] == [row[1] for row in rows]
    header, *found = lines_of(cells)
    assert header[:5] == ["id", "column", "value", "expected", "pvalue"]
    assert [line[:3] + line[-2:-1] for line in found] == [
        ["'=s100", "pb", rows[100][2], "divided by 10"]
    ]
    printed = capsys.readouterr()
    assert "Wrote 1 wrong cell" in printed.out
    assert "warning" not in printed.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "with --limits"),
        ("--limits cd=7.3 --max-outliers 2", "Try --missing-codes zn=99"),
        ("--limits cd=7.3 --max-outliers 2", "Try --censored auto"),
        ("--limits cd=7.3 --censored cd<7", "gives the limits of 'cd' itself"),
        ("--limits cd=7.3 --censored fe=3", "as in 'cd<0.05"),
        ("--limits cd=7.3 --fdr 0.1", "--fdr is the level of --cells"),
        ("--limits cd=7.3 --cells x.xlsx", "--cells writes CSV"),
    ],
)
def test_the_command_advises_in_flags(laboratory, capsys, flags, words):
    try:
        main(["run", str(laboratory[0]), "--clusters", "1", *flags.split()])
    except SystemExit as refusal:
        assert refusal.code == 2  # noqa: PT017
    assert words in " ".join(capsys.readouterr().err.split())


@pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")
def test_the_map_frames_the_wrong_cells_and_the_report_lists_them(tmp_path):
    X, _, _ = tables.wrong_cells(0, 5, 0.01)
    result = ocs.oclust(X, 2, trim="cells")
    cells, ax = result.test_cells(), ocs.plot.cells(result, ax=Figure().add_subplot())
    rows = [int(label.get_text()) for label in ax.get_yticklabels()]
    framed = [np.add(patch.get_xy(), 0.5).astype(int) for patch in ax.patches]
    assert {(rows[i], f"x{j}") for j, i in framed} == set(
        zip(cells["row"], cells["column"], strict=True)
    )
    colours = ax.images[0].get_array()
    for cell in cells.itertuples():
        assert (colours[rows.index(cell.row), int(cell.column[1])] > 0) == (
            cell.value > cell.expected
        )
    assert len(ocs.plot.cells(result, max_rows=3, ax=Figure().add_subplot()).get_yticks()) == 3

    page = ocs.report(result, tmp_path / "page.html", checks=False).read_text("utf-8")
    section = page[page.index('<section id="cells">') : page.index('<section id="pictures">')]
    assert section.count('<th scope="row">') == len(cells)
    assert "A map of the wrong cells" in section


def test_the_map_of_a_clean_table_says_so():
    result = ocs.oclust(tables.clean(0, 3)[0], 2, max_outliers=2)
    ax = ocs.plot.cells(result, ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == ["No cell is wrong."]
