"""Saved files that are easy to misread, and other members of their kinds."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from files.writing import open_table, read

from oclust_stats import InputError, read_file

SAMPLES = Path(__file__).with_name("samples")
ABC, AB, SIZES = ["a", "b", "c"], ["a", "b"], ["height", "weight"]
FIRST = [10.19, 47.91, 4.79]
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal([10, 50], [1, 5], (40, 2)).round(2), columns=AB)
SHUFFLED = RNG.permutation(40)
DAYS = pd.date_range("2024-01-25", periods=40)


@pytest.mark.parametrize(
    ("name", "columns", "first", "note"),
    [
        ("space_two_columns.txt", SIZES, [61, 115], "as separate numbers"),
        ("space_deccomma.txt", SIZES, [61.1, 115.1], ""),
        ("subject.csv", AB, FIRST[:2], "'subject' (identifiers)"),
        ("yyyymmdd.csv", AB, FIRST[:2], "'date' (dates)"),
        ("rownames_dotted.csv", AB, FIRST[:2], "(row names)"),
        ("years_group.csv", ["GDP 2019", "GDP 2020", "GDP 2021"], FIRST, "second row of column"),
        ("mean_se.csv", ABC, FIRST, "line 34 ('SE, 0.94, 2.91, 0.39') as a summary"),
        ("nohead_firstq.data", ["x1", "x2", "x3"], [np.nan, np.nan, 5.1], "no column names"),
        ("unit_nospace.csv", ["a", "mass", "c"], FIRST, "'47.91kg' is 47.91"),
        ("quarter.csv", AB, FIRST[:2], "'Quarter' (text)"),
        ("drv.csv", AB, FIRST[:2], "'drv' (text)"),
        ("savetxt_header.txt", ABC, FIRST, ""),
        ("tabs2.txt", ABC, FIRST, "doubled tabs as one in 1 line, from line 9"),
        ("tsv_quote.tsv", AB, FIRST[:2], "quote in line 5"),
        ("t.arff", ABC, FIRST, ""),
        ("t.json", ABC, FIRST, ""),
        ("default114.dta", ABC, FIRST, "'index'"),
        ("t.feather", ABC, FIRST, ""),
        ("t.csv.bz2", ABC, FIRST, ""),
    ],
)
def test_each_sample_gives_its_thirty_rows(name, columns, first, note):
    if name.endswith("feather"):
        pytest.importorskip("pyarrow")
    table = read_file(SAMPLES / name)
    data = table.measurements
    assert (len(data), list(data)) == (30, columns)
    np.testing.assert_array_equal(data.iloc[0], first)
    assert data.iloc[1:].notna().all(axis=None)
    assert note in " ".join(table.notes)
    assert bool(note) == bool(table.notes)


def test_an_empty_row_among_the_data_is_counted():
    table = read_file(SAMPLES / "allna_row.csv")
    assert len(table.measurements) == 29
    assert table.notes == ("Left out 1 empty row among the data, in line 7.",)


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("Patient No", SHUFFLED * 7 + 100, "identifiers"),
        ("SUBJID", SHUFFLED * 131 + 10_000, "identifiers"),
        ("sampleID", SHUFFLED // 2, "identifiers"),
        ("band_no", SHUFFLED * 9_973 + 10**6, "identifiers"),
        ("k", np.arange(40), "row numbers"),
        ("bird", SHUFFLED + 501, "consecutive numbers"),
        ("laid", DAYS.strftime("%Y%m%d"), "dates"),
        ("laid", DAYS.strftime("%d%m%Y"), "dates"),
        ("date", DAYS.strftime("%d.%m"), "dates"),
        ("date", 45_000 + SHUFFLED // 2, "dates"),
        ("timestamp", 1.7e9 + SHUFFLED * 61.5, "dates"),
        ("season", [f"{1990 + i // 2} H{i % 2 + 1}" for i in range(40)], "text"),
        ("seat", [f"{i + 1}{'ABC'[i % 3]}" for i in range(40)], "text"),
        ("cylinders", ["4", "6", "rotary", "none at all"] * 10, "text"),
        ("dose", ["10mg", "20mg"] * 20, "text"),
        ("footnote", ["(1)", "(2)"] * 20, "text"),
        ("c", [f"{x} ± 0.1" for x in FRAME["a"]], f"text, such as '{FRAME['a'][0]} ± 0.1'"),
        ("means", ["9.9", "50.1"] + [""] * 38, "nearly empty"),
    ],
)
def test_what_is_no_measurement_is_carried_through(name, cells, reason):
    content = FRAME.assign(**{name: cells}).to_csv(index=False)
    table = open_table(content)
    np.testing.assert_array_equal(table.measurements, FRAME)
    assert list(table.table) == [*AB, name]
    assert f"'{name}' ({reason})" in table.notes[0]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("rank", SHUFFLED + 1),
        ("cell number", SHUFFLED * 37),
        ("lipid", SHUFFLED * 37),
        ("sample 1", SHUFFLED * 37),
        ("reaction time", SHUFFLED * 37 + 200),
        ("price", SHUFFLED * 1_009 + 200_000),
    ],
)
def test_whole_measurements_stay(name, cells):
    data, notes = read(FRAME.assign(**{name: cells}).to_csv(index=False))
    assert (data[name].tolist(), notes) == (cells.tolist(), "")


@pytest.mark.parametrize(
    ("form", "sign"),
    [("{}kg", 1), ("{} mg/L", 1), ("${}", 1), ("{}%", 1), ("({})", -1), ("{}-", -1)],
)
def test_units_and_signs_beside_numbers(form, sign):
    data, notes = read(FRAME.assign(b=FRAME["b"].map(form.format)).to_csv(index=False))
    np.testing.assert_array_equal(data, FRAME * [1, sign])
    assert repr(form.format(FRAME["b"][0])) in notes


@pytest.mark.parametrize(
    ("cell", "n_cells"), [("~0.1", 1), ("~0.1", 30), ("ND", 25), ("(49.5)", 1), ("49kg", 1)]
)
def test_a_cell_that_is_no_number_is_named_and_can_be_missing(cell, n_cells):
    content = FRAME.assign(b=[cell] * n_cells + FRAME["b"].tolist()[n_cells:]).to_csv(index=False)
    with pytest.raises(InputError, match="na=") as refusal:
        read(content)
    assert f"'b' holds {cell!r} in line 2" in str(refusal.value)
    expected = FRAME["b"].where(FRAME.index >= n_cells)
    np.testing.assert_array_equal(read(content, na=cell)[0]["b"], expected)


def test_a_number_that_stands_for_a_gap():
    content = FRAME.assign(b=FRAME["b"].mask(SHUFFLED < 3, -999)).to_csv(index=False)
    assert "give na=-999" in read(content)[1]
    data, notes = read(content, na=-999)
    assert (data["b"].isna().tolist(), notes) == ((SHUFFLED < 3).tolist(), "")
    assert not read(FRAME.assign(b=99 - SHUFFLED // 2).to_csv(index=False))[1]


@pytest.mark.parametrize("label", ["Average", "Max", "Total recall"])
def test_a_row_that_is_only_named_like_a_summary_stays(label):
    names = [label if i in (7, 20) else f"n{i}" for i in range(40)]
    np.testing.assert_array_equal(read(FRAME.assign(name=names).to_csv(index=False))[0], FRAME)


def test_a_second_header_of_numbers_that_could_be_data_is_asked_about():
    content = "dose,dose\n500,900\n" + FRAME.to_csv(index=False, header=False)
    with pytest.raises(InputError, match='header=1 if it is data, or header="1-2"'):
        read(content)
    assert list(read(content, header="1-2")[0]) == ["dose 500", "dose 900"]
    assert len(read(content, header=1)[0]) == 41


@pytest.mark.parametrize(
    ("name", "cells", "is_code"),
    [
        ("label", SHUFFLED % 3, True),
        ("species_code", SHUFFLED % 4 * 10, True),
        ("V3", np.arange(40) // 10 + 1, True),
        ("smoker", SHUFFLED % 2, True),
        ("n_species", SHUFFLED % 5, False),
        ("score", SHUFFLED % 5 + 1, False),
        ("eggs", SHUFFLED % 6, False),
    ],
)
def test_codes_for_groups_are_left_out_on_request(name, cells, is_code):
    content = FRAME.assign(**{name: cells}).to_csv(index=False)
    table = open_table(content, exclude_codes=True)
    assert (name not in table.measurements) == is_code
    assert (f"'{name}' (codes for groups)" in " ".join(table.notes)) == is_code
    assert table.table[name].tolist() == cells.tolist()
    assert name in read(content)[0]
    assert name in read(content, exclude_codes=True, columns=["a", name])[0]


def test_a_table_of_scores_alone_has_no_codes():
    scores = pd.DataFrame(np.random.default_rng(1).integers(1, 6, (60, 5))).add_prefix("V")
    assert read(scores.to_csv(index=False), exclude_codes=True)[0].shape == (60, 5)
