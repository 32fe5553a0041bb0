"""A diagnostic's remedies are options that its caller can really use."""

import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import start_tables as tables
from families import gaussian

import oclust_stats as ocs
from oclust_stats.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")

SEQUENTIAL = {"n_clusters": 2, "rule": "sequential", "max_outliers": 30}


def spheres(p=3):
    return tables.spheres(0, (120, 120), p, 12.0)[0]


def with_far_rows(spread):
    far = np.random.default_rng(1).normal(size=(20, 3)) * spread + [6, 40, 0]
    return np.r_[spheres(), far]


# A table, the call, and the remedy that must come first and cure it.
CASES = {
    "bound": (with_far_rows(15), SEQUENTIAL | {"max_outliers": 8}, "max_outliers"),
    "group": (with_far_rows(1), SEQUENTIAL | {"gross": range(240, 260)}, "n_clusters"),
    "skew": (np.exp(spheres() / [4, 1.5, 1.5]), SEQUENTIAL, "powers"),
    "heavy_tails": (tables.t_clusters(0, df=5, size=300)[0], SEQUENTIAL, "family"),
    "not_round": (
        spheres(4) + np.repeat([[0, 0, 0, 0], [0, 9, 9, 0]], 120, 0),
        SEQUENTIAL | {"covariance": "VII"},
        "standardize",
    ),
}
every_case = pytest.mark.parametrize("code", CASES)


def codes(result):
    return [found.code for found in result.diagnostics]


@every_case
def test_the_first_remedy_cures_the_fault(code):
    X, options, cure = CASES[code]
    result = ocs.oclust(X, **options)
    found = result.diagnostics[codes(result).index(code)]
    assert list(found.remedies[0]) == [cure]
    assert f"Try {cure}=" in found.message
    changes = found.remedies[0] | ({"gross": None} if code == "group" else {})
    assert code not in codes(ocs.oclust(X, **options | changes))


@every_case
def test_each_caller_accepts_every_remedy_that_it_is_given(code):
    X, options, _ = CASES[code]
    automatic = {name: options[name] for name in ("n_clusters", "max_outliers")}
    callers = [
        (lambda **given: ocs.oclust(X, **given), options),
        (lambda **given: ocs.OCLUST(**given).fit(X).result_, options),
        (lambda **given: ocs.auto_oclust(X, **given), automatic),
    ]
    n_tried = 0
    for call, given in callers:
        for remedy in (one for found in call(**given).diagnostics for one in found.remedies):
            assert any(given.get(name) != value for name, value in remedy.items())
            n_tried += isinstance(call(**given | remedy), ocs.OclustResult)
    assert n_tried >= 2


def test_the_command_words_its_remedies_as_flags_that_it_takes(tmp_path, capsys):
    file = tmp_path / "table.csv"
    pd.DataFrame(CASES["skew"][0], columns=list("abc")).to_csv(file, index=False)
    main(["run", str(file), "--clusters", "2", "--rule", "sequential"])
    printed = " ".join("".join(capsys.readouterr()).split())
    assert "Try --powers auto, --clusters 3 or --auto." in printed


def test_no_remedy_is_offered_that_a_users_own_family_refuses():
    result = ocs.oclust(CASES["skew"][0], **SEQUENTIAL | {"max_outliers": 3}, family=gaussian)
    offered = {name for found in result.diagnostics for one in found.remedies for name in one}
    assert offered
    assert offered <= {"n_clusters", "max_outliers", "rule", "family"}


def test_the_columns_at_fault_are_named():
    X = pd.DataFrame(spheres(), columns=list("abc"))
    X.loc[:99, "b"] = 0
    result = ocs.oclust(X, 2, covariance="EEE", max_outliers=0)
    assert result.diagnostics[codes(result).index("missing_code")].columns == ("b",)


def test_caveats_and_warnings_are_their_messages_and_a_copy_is_given():
    X, options, _ = CASES["bound"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ocs.oclust(X, **options)
    found = result.diagnostics
    assert result.caveats == [one.message for one in found]
    warned = [(one.message, one.category) for one in found if one.category]
    assert [(str(warning.message), warning.category) for warning in caught] == warned
    assert pickle.loads(pickle.dumps(result)).diagnostics == found
    found[0].remedies[0].clear()
    assert result.diagnostics[0].remedies[0]


def test_the_manual_lists_every_code():
    package = Path(ocs.__file__).parent
    source = "".join(file.read_text("utf-8") for file in package.rglob("*.py"))
    in_source = set(re.findall(r'(?:Shortcoming\(\s*|"code": )"(\w+)"', source))
    page = (Path(__file__).parents[2] / "docs" / "usage.md").read_text("utf-8")
    rows = re.findall(r"^\|[^|]*\|([^|]*)\|[^|]*\|$", page[page.index("| Warning | Code") :], re.M)
    assert set(re.findall(r"`(\w+)`", "".join(rows))) == in_source


@pytest.mark.parametrize("choice", ["kl", "kuiper", "sequential", 25])
@pytest.mark.parametrize("call", [ocs.oclust, ocs.auto_oclust])
def test_the_options_of_a_selected_result_repeat_it(call, choice):
    X = with_far_rows(15)
    chosen = call(X, 2, max_outliers=30).select(choice)
    again = ocs.oclust(X, **chosen.options)
    assert (again.rule, again.n_outliers) == (chosen.rule, chosen.n_outliers)
    np.testing.assert_array_equal(again.labels, chosen.labels)
    pd.testing.assert_frame_equal(again.path, chosen.path.loc[again.path.index], rtol=1e-6)


def test_the_winning_candidate_is_the_fit_that_the_path_starts_from():
    X = np.random.default_rng(0).normal(size=(400, 3))
    X = X[np.linalg.norm(X, axis=1) < 2.8][:250]  # which leaves the background no row
    X[150:, 0] += 7
    result = ocs.auto_oclust(X)
    winner = result.candidates.iloc[0]
    assert (result.n_outliers, winner["background"]) == (0, 0)
    # The candidate has one parameter more, for the background's share.
    assert result.mixture.bic == pytest.approx(winner["bic"] - np.log(250), abs=0.1)
