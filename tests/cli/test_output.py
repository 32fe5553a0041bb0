import csv
import io
import os

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oclust_stats import read_file
from oclust_stats._runtime._writing import check_targets, write_all
from oclust_stats.cli._output import as_text, write_rows
from oclust_stats.errors import InputError


def relabel(path, content, **options):
    """Read a file and write it back with a cluster column."""
    path.write_bytes(content.encode())
    table = read_file(path, **options)
    added = pd.DataFrame({"cluster": -1}, index=table.measurements.index)
    write_rows(buffer := io.BytesIO(), table, added, print)
    return list(csv.reader(io.StringIO(buffer.getvalue().decode(), newline="")))


def test_rows_come_back_with_commas_and_points(tmp_path):
    content = "id;a;b;cluster;cluster_input\n007;-1,50;1.065;x;y\n=A1;2,5;NA;-3;-z\n"
    assert relabel(tmp_path / "in.csv", content, columns=["a,b"]) == [
        ["id", "a", "b", "cluster_input.1", "cluster_input", "cluster"],
        ["007", "-1.5", "1065", "x", "y", "-1"],
        ["'=A1", "2.5", "", "-3", "'-z", "-1"],
    ]


@pytest.mark.parametrize("cell", ["=1+1", "+A1", "-1+1", "@SUM(A1)", "\t=1", "＝1", "-inf"])
def test_formulas_become_text(cell):
    assert as_text(cell) == "'" + cell


@pytest.mark.parametrize("cell", ["-1", "-1.5e-3", "+2", "-0,5", "007", "-", "a=b", ""])
def test_other_cells_are_unchanged(cell):
    assert as_text(cell) == cell


TEXT = st.text(alphabet="ab0=+-@,;'\"\r\n\té中", max_size=6).map(str.strip)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(TEXT, st.floats(-1e9, 1e9)), min_size=1, max_size=6))
def test_text_and_numbers_survive(tmp_path_factory, rows):
    csv.writer(text := io.StringIO()).writerows([("=name", "x"), *rows])
    path = tmp_path_factory.getbasetemp() / "survive.csv"
    header, *written = relabel(path, text.getvalue(), columns=["x"], header=1, delimiter=",")
    assert header == ["'=name", "x", "cluster"]
    for (name, x), (cell, number, _) in zip(rows, written, strict=True):
        assert cell in (name, "'" + name)
        assert float(number) == x
        assert len(cell) < 2 or cell[0] not in "=@"


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_the_input_is_never_a_target(tmp_path, link):
    source = tmp_path / "in.csv"
    source.write_text("data")
    target = tmp_path / ".." / tmp_path.name / ("link.csv" if link else "in.csv")
    if link:
        link(source, target)
    with pytest.raises(InputError, match="same file as the input"):
        check_targets({"--output": target}, source)


def test_targets_are_checked_without_a_trace(tmp_path):
    check_targets({"--output": tmp_path / "a"}, None)
    for targets, message in [
        ({"--output": tmp_path / "a", "--figure": tmp_path / "a"}, "same file as --output"),
        ({"--output": tmp_path / "absent" / "a"}, "no such folder"),
        ({"--output": tmp_path}, "is a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            check_targets(targets, None)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(28, "No space left"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_leaves_everything_as_it_was(tmp_path, failure, raised):
    old = tmp_path / "old.csv"
    old.write_text("old")

    def fail(file):
        file.write(b"half")
        raise failure

    with pytest.raises(raised):
        write_all({old: lambda file: file.write(b"new"), tmp_path / "new.png": fail})
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "old"


def test_a_replaced_file_keeps_its_link_and_mode(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o600)
    link.symlink_to(real)
    write_all({link: lambda file: file.write(b"new")})
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)
