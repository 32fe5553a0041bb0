"""``auto_oclust``, from Python and from the command."""

import inspect
import pickle
import re
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from naive import factor_clusters, planted, t_clusters, with_gaps

import oclust_stats as ocs
from oclust_stats.cli import main
from oclust_stats.metrics import adjusted_rand_index
from oclust_stats.trimming._options import DEFAULTS

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def auto(X, n_clusters=None, **options):
    return ocs.auto_oclust(X, n_clusters, **{"max_outliers": 15, **options})


@pytest.fixture(scope="module")
def penguins():
    return ocs.auto_oclust(ocs.datasets.load_penguins().data, [2, 3, 4])


def test_the_penguins_are_found_through_their_gaps(penguins):
    truth, has_value = ocs.datasets.load_penguins().labels, penguins.data.notna().any(axis=1)
    assert penguins.n_clusters == 3
    assert ((penguins.labels == -2) == ~has_value).all()
    assert adjusted_rand_index(truth[has_value], penguins.labels[has_value]) > 0.9
    assert (penguins.rule, penguins.max_outliers) == ("sequential", int(0.45 * 342))


def test_the_summary_says_what_was_chosen_and_its_call_repeats_the_run(penguins):
    text = str(penguins.summary())
    words = " ".join(text.split())
    assert "missing at random" in words
    assert re.search(r"The next model \(.*\) .* in BIC.*The best with \d clusters?", words)
    (call,) = re.findall(r"ocs\.oclust\(.*", text)
    again = eval(call, {"ocs": ocs, "X": ocs.datasets.load_penguins().data})
    pd.testing.assert_frame_equal(again.path, penguins.path)
    assert str(pickle.loads(pickle.dumps(penguins)).summary()) == text
    assert penguins.candidates["chosen"].tolist()[:2] == [True, False]


def test_a_printed_call_leaves_out_only_true_defaults():
    parameters = inspect.signature(ocs.oclust).parameters
    assert {name: parameters[name].default for name in DEFAULTS} == DEFAULTS


@pytest.mark.parametrize("n_clusters", [1, 2, 4])
def test_clean_gaussian_clusters_get_the_published_model(n_clusters):
    X, labels = planted(0, 0, size=120, n_clusters=n_clusters)
    result = auto(X)
    assert adjusted_rand_index(labels, result.to_frame()["nearest_cluster"]) == 1
    assert (
        result.options["powers"] is result.options["prior"] is result.options["n_factors"] is None
    )
    assert result.mixture.family == "gaussian"


@pytest.mark.parametrize("tight", [False, True])
def test_outliers_earn_no_cluster_and_no_heavy_tail(tight):
    X, labels = planted(1, 8, size=100, distance=9, tight=tight)
    result = auto(X)
    assert (result.n_clusters, result.mixture.family) == (3, "gaussian")
    assert sorted(result.outliers) == np.flatnonzero(labels < 0).tolist()


def test_heavy_tails_earn_no_cluster_and_no_outlier():
    result = auto(t_clusters(0, size=150, n_clusters=2)[0])
    assert (result.n_clusters, result.mixture.family, result.n_outliers) == (2, "t", 0)


def test_skewed_clusters_get_logs():
    result = auto(np.exp(planted(2, 0, size=150, n_clusters=2)[0] / 2))
    assert (result.n_clusters, result.n_outliers) == (2, 0)
    assert set(result.mixture.powers.values()) == {0}


def test_a_wide_table_gets_factors():
    X, labels, *_ = factor_clusters(0, 30, 80, n_clusters=2)
    result = auto(X, max_outliers=3)
    assert (result.mixture.n_factors, adjusted_rand_index(labels, result.labels)) == (2, 1)


def test_tied_and_dependent_columns_get_the_prior():
    X, labels = planted(3, 0)
    result = auto(np.c_[X, X.sum(axis=1), labels == 0], 3)
    assert adjusted_rand_index(labels, result.labels) == 1
    assert result.mixture.pseudo_rows is not None


def test_columns_never_seen_together_get_a_model_without_correlations():
    X = with_gaps(planted(0, 0, p=4, n_clusters=2)[0], 0.05, 0)
    X[::2, 0] = X[1::2, 1] = np.nan
    assert auto(X, 2).covariance[2] == "I"


@pytest.mark.parametrize("shape", [(4, 1), (5, 3), (9, 12), (30, 1)])
def test_tiny_tables_have_an_answer(shape):
    assert len(ocs.auto_oclust(np.random.default_rng(0).normal(size=shape)).labels) == shape[0]


def test_too_few_rows_and_constant_columns_are_refused():
    with pytest.raises(ocs.TooFewRowsError, match="4 for each of 3"):
        ocs.auto_oclust(np.arange(10.0), 3)
    with pytest.raises(ocs.InputError, match="'x1' is constant"):
        ocs.auto_oclust(np.c_[np.arange(30.0), np.ones(30)])


def test_workers_change_nothing(capsys):
    X = planted(4, size=40, n_clusters=2)[0]
    one, two = auto(X, [1, 2, 3]), auto(X, [1, 2, 3], n_jobs=2, progress=True)
    pd.testing.assert_frame_equal(one.candidates, two.candidates)
    assert "Choosing" in capsys.readouterr().err


def run(tmp_path, *flags):
    source = resources.files("oclust_stats.datasets") / "penguins.csv"
    assert main(["run", str(source), "--output", str(tmp_path / "out.csv"), *flags]) == 0
    return pd.read_csv(tmp_path / "out.csv")


def test_the_command_leaves_a_group_code_out_under_auto(tmp_path, capsys, penguins):
    written = run(tmp_path, "--auto", "--clusters", "2-4", "--probabilities")
    np.testing.assert_array_equal(written["cluster"], penguins.labels)
    np.testing.assert_allclose(written["probability_2"], penguins.probabilities[:, 2], atol=1e-5)
    printed = capsys.readouterr()
    assert re.search(r"note: .*'label'", printed.err)
    assert "ocs.oclust(X, n_clusters=3" in printed.out


def test_the_command_needs_only_auto(tmp_path, capsys):
    np.savetxt(tmp_path / "in.txt", planted(5, 1, size=40, n_clusters=2)[0])
    assert main(["run", str(tmp_path / "in.txt"), "--auto"]) == 0
    assert "The others form 2 clusters" in capsys.readouterr().out


def test_the_command_takes_each_new_option(tmp_path):
    flags = (
        "--exclude label --max-outliers 3 --missing fit --family t --prior 4 --standardize false"
    )
    written = run(tmp_path, "--clusters", "3", "--powers", "body_mass_g=log", *flags.split())
    options = {"family": "t", "prior": 4, "powers": {"body_mass_g": 0}, "standardize": False}
    result = ocs.oclust(
        ocs.datasets.load_penguins().data, 3, max_outliers=3, missing="fit", **options
    )
    np.testing.assert_allclose(written["score"], result.to_frame()["score"], rtol=1e-4)
    flags = "--exclude label --max-outliers 1 --missing drop --covariance EEE"
    assert run(tmp_path, "--clusters", "auto", *flags.split())["cluster"].max() >= 2
    assert run(tmp_path, "--clusters", "3", "--factors", "1", *flags.split())["cluster"].max() == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "needs --clusters, or --auto"),
        ("--auto --rule kl", "--auto chooses --rule itself"),
        ("--auto --probabilities", "adds columns to --output"),
        ("--clusters 2 --powers a=big", "mass=0,area=0.5"),
    ],
)
def test_flags_that_conflict_are_named(flags, message, capsys):
    assert main(["run", "absent.csv", *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_rare_flag_is_fitted_and_extreme_tails_are_a_warning():
    X = t_clusters(0, df=1.5, size=300, n_clusters=1)[0]
    with pytest.warns(ocs.ModelWarning, match="real ones may pass for tail"):
        auto(X, 1)
    assert auto(np.c_[planted(0, 0)[0], np.arange(240) < 3], 3).mixture.pseudo_rows is not None


@pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")
def test_the_automatic_call_takes_its_own_advice():
    X = t_clusters(0, df=3, size=300, n_clusters=1)[0]
    result = ocs.auto_oclust(X, 1)
    advice = next(one for one in result.diagnostics if one.code == "forgiving_tails")
    assert advice.remedies == ({"family": "gaussian"},)
    advised = ocs.auto_oclust(X, 1, **advice.remedies[0])
    assert advised.options["family"] == "gaussian"
    assert advised.n_outliers > result.n_outliers


@pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")
def test_the_tails_of_one_small_cluster_are_seldom_outliers():
    tables = [t_clusters(seed, size=60, p=4, n_clusters=1)[0] for seed in range(12)]
    assert sum(ocs.auto_oclust(X, 1).n_outliers > 0 for X in tables) <= 3
