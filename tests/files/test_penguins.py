"""One real table, as people and their programs save it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from files.writing import as_bytes, read

from oclust_stats import InputError, read_file

PATH = Path(__file__).with_name("samples") / "penguins.csv"
DATA = pd.read_csv(PATH)
SPECIES = DATA.pop("label").map({0: "Adélie", 1: "Chinstrap", 2: "Gentoo"}).rename("species")
BIRDS = pd.concat([SPECIES, DATA], axis=1)
TEXT = DATA.to_csv(index=False)
MEANS = DATA.groupby(SPECIES).mean().round(1)


def csv(*frames, **options):
    return pd.concat(frames)[list(BIRDS)].to_csv(index=False, **options)


def row(label, values):
    return values.round(1).to_frame().T.assign(species=label)


def with_subtotals(label, statistic):
    groups = BIRDS.groupby("species", sort=False)
    parts = [(g, row(label.format(name), g[list(DATA)].agg(statistic))) for name, g in groups]
    return csv(*(frame for part in parts for frame in part))


def grouped_mass(mark, **options):
    mass = [f"{grams:,}".replace(",", mark) for grams in DATA["body_mass_g"]]
    return csv(BIRDS.assign(body_mass_g=mass), **options)


SAME = {
    "windows": lambda: csv(BIRDS, sep=";", decimal=",", lineterminator="\r\n").encode("cp1252"),
    "unicode text": lambda: csv(BIRDS, sep="\t").encode("utf-16"),
    "thousands commas": lambda: grouped_mass(","),
    "thousands points": lambda: grouped_mass(".", sep=";", decimal=","),
    "thousands spaces": lambda: grouped_mass("\u202f", sep=";", decimal=","),
    "printed": BIRDS.to_string,
    "markdown": lambda: csv(BIRDS, sep="|").replace("\n", "\n---|---|---|---|---\n", 1),
    "types below the names": lambda: TEXT.replace("\n", "\n<dbl>,<dbl>,<int>,<int>\n", 1),
    "fortran": lambda: DATA.map(lambda x: f"{x:.5E}".replace("E", "D")).to_csv(index=False),
    "no names": lambda: csv(BIRDS, header=False),
    "two row names": lambda: DATA.set_index([SPECIES, DATA.index]).to_csv(),
    "away from the corner": lambda: as_bytes(BIRDS.to_excel, startrow=3, startcol=2),
    "described": lambda: pd.concat([DATA, DATA.describe()]).to_csv(),
    "means without a label": lambda: TEXT + ",".join(map(str, DATA.mean().round(2))),
    "counts without a label": lambda: TEXT + "342,342,342,342",
    "mean on top": lambda: csv(row("Mean", DATA.mean()), BIRDS),
    "subtotals": lambda: with_subtotals("{} Total", "sum"),
    "mean below each group": lambda: with_subtotals("Average", "mean"),
    "means of groups": lambda: csv(BIRDS, MEANS.rename("Mean {}".format).reset_index()),
    "means of groups, apart": lambda: csv(BIRDS) + "\n" + MEANS.to_csv(header=False),
    "fenced json": lambda: f"```json\n// birds\n{BIRDS.to_json(orient='records')}\n```\n",
}
REFUSED = {
    "Each row is in one cell": lambda: "".join(f'"{line}"\n' for line in TEXT.splitlines()),
    "mark its numbers as text": lambda: DATA.map('="{}"'.format).to_csv(index=False),
    'second table .* skip="345-348"': lambda: csv(BIRDS) + "\n" + MEANS.to_csv(),
    'second table .* skip="345-346"': lambda: TEXT + "\nspecies,n\nGentoo,123\n",
    "names that hold spaces": lambda: DATA.add_prefix("the ").to_string(index=False),
    "'18. Jul' in line 2": lambda: TEXT.replace("18.7", "18. Jul"),
    "Line 2 holds a NUL": lambda: csv(BIRDS).replace("Adélie", "Adélie\0", 1),
}


@pytest.mark.parametrize("form", SAME)
def test_a_form_gives_the_same_measurements(form):
    np.testing.assert_array_equal(read(SAME[form]())[0], DATA)


@pytest.mark.parametrize("cause", REFUSED)
def test_a_form_is_refused_with_its_cause(cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause]())


def test_subtotals_are_noted_and_can_be_kept():
    content = with_subtotals("{} Total", "sum")
    assert "Skipped 3 rows with the totals" in read(content)[1]
    assert len(read(content, skip="none")[0]) == 345
    data, notes = read(with_subtotals("{} Total", "median"))
    assert len(data) == 345
    assert "Kept line 153 ('Adélie Total')" in notes


def test_birds_below_a_blank_line_stay():
    *lines, a, b, c = csv(BIRDS).splitlines()
    np.testing.assert_array_equal(read("\n".join([*lines, "", a, b, c]))[0], DATA)


def test_what_cannot_be_settled_is_pointed_out():
    assert "transpose" in read(DATA[:40].T.to_csv())[1]
    rings = np.random.default_rng(0).choice(10**6, len(DATA), replace=False) + 10**6
    assert "'ring', with a different long whole number" in read(DATA.assign(ring=rings).to_csv())[1]


def test_the_label_is_a_code():
    assert "Clustered on 'label'" in read_file(PATH).notes[0]
    assert list(read_file(PATH, exclude_codes=True).measurements) == list(DATA)
