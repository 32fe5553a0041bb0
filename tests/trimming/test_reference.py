"""The exact law, and the error rates that rest on it."""

import numpy as np
import pytest
from naive import MODELS, planted
from scipy import stats

import oclust_stats as ocs


def unfiltered(X, model, **options):
    options = {"max_outliers": 0, "standardize": False, "reference": "exact", **options}
    return ocs.oclust(X, 3, covariance=model, **options)


@pytest.mark.parametrize("model", ["EII", "VII", "EEE", "VVV"])
def test_y_is_the_laws_transform_of_a_beta_variable(model):
    """In four models the law is an identity in each row's share W of the scatter."""
    sample = ocs.simulate.gaussian_clusters([20, 30, 45], 3, covariance=model, separation=40, rng=1)
    result = unfiltered(sample.data, model, subsets="refit")
    groups = [sample.data[result.labels == g] for g in range(3)]
    groups = [group - group.mean(axis=0) for group in groups]
    for g, law in enumerate(result.reference.components):
        pooled = np.vstack(groups) if model[0] == "E" else groups[g]
        dof = len(pooled) - (3 if model[0] == "E" else 1)
        scatter = pooled.T @ pooled
        if model[1] == "I":
            scatter, dof = np.eye(3) * np.trace(scatter), 3 * dof
        size = len(groups[g])
        shares = size / (size - 1) * np.sum(groups[g] @ np.linalg.inv(scatter) * groups[g], axis=1)
        expected = stats.beta(1.5, (dof - 3) / 2).cdf(shares)
        y = result.differences[result.labels == g]
        np.testing.assert_allclose(law.cdf(y), expected, atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_y_follows_its_law_in_small_unequal_clusters(model):
    uniforms = []
    for seed in range(25):
        sample = ocs.simulate.gaussian_clusters([25, 40, 90], 5, covariance=model, rng=seed)
        result = unfiltered(sample.data, model, init=sample.labels, gross=None)
        for g, law in enumerate(result.reference.components):
            uniforms.append(law.cdf(result.differences[result.labels == g]))
    assert stats.kstest(np.concatenate(uniforms[::3]), "uniform").statistic < 0.05
    everything = np.concatenate(uniforms)
    assert stats.kstest(everything, "uniform").statistic < 0.02
    assert 0.005 < np.mean(everything > 0.99) < 0.015


def test_the_exact_reference_mends_kuipers_test_on_small_clusters():
    rejections = {"beta": 0, "exact": 0}
    for seed in range(20):
        X, _ = planted(seed, 0, size=50, p=13)
        for reference in rejections:
            path = unfiltered(X, "VVV", reference=reference).path
            rejections[reference] += path["kuiper_pvalue"].iloc[0] <= 0.05
    assert rejections["beta"] >= 12
    assert rejections["exact"] <= 3


def test_the_sequential_rule_keeps_its_level_and_the_screen_flags_nothing():
    false_alarms = 0
    for seed in range(140):
        model = MODELS[seed % 14]
        X, _ = planted(seed, 0, size=45, covariance=model)
        result = unfiltered(X, model, rule="sequential", max_outliers=6)
        assert result.path.index[0] == 0
        false_alarms += result.n_outliers > 0
    assert 1 <= false_alarms <= 14


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("gross", [None, "auto"])
def test_the_sequential_rule_counts_planted_outliers(tight, gross):
    exact = 0
    for seed in range(28):
        model = MODELS[seed % 14]
        X, labels = planted(seed, 6, covariance=model, tight=tight)
        result = unfiltered(X, model, rule="sequential", max_outliers=12, gross=gross)
        exact += set(result.outliers) == set(np.flatnonzero(labels < 0))
    assert exact >= 24


def test_the_count_is_past_the_last_significant_step_not_the_first_insignificant_one():
    generator = np.random.default_rng(0)
    X = np.vstack([generator.normal(size=(100, 2)), generator.normal([7, 0], 0.05, size=(7, 2))])
    result = ocs.oclust(X, 1, gross=None, rule="sequential", max_outliers=20)
    assert result.path["tail_pvalue"].iloc[0] > 0.05
    assert sorted(result.outliers) == list(range(100, 107))


@pytest.mark.parametrize("model", ["VVV", "EEE", "VVI", "EEV"])
def test_new_rows_have_uniform_tail_probabilities_and_their_own_y(model):
    tails = []
    for seed in range(40):
        sample = ocs.simulate.gaussian_clusters(
            [50] * 3, 4, covariance=model, separation=30, rng=seed
        )
        old = np.arange(150) % 50 < 25
        result = unfiltered(sample.data[old], model)
        scores = result.score_rows(sample.data[~old])
        tails.append(scores["tail_probability"])
    assert stats.kstest(np.concatenate(tails), "uniform").statistic < 0.04
    y = unfiltered(np.vstack([sample.data[old], sample.data[-1]]), model).differences[-1]
    assert scores["score"].iloc[-1] == pytest.approx(
        y, abs=1e-6 if model in ("VVV", "EEE") else 0.3
    )


@pytest.mark.parametrize("model", ["VVV", "EEE"])
def test_the_tail_pvalue_is_bonferronis_under_the_exact_law_whichever_reference_is_used(model):
    for seed, (size, p) in enumerate([(12, 1), (15, 5), (45, 30), (400, 2)]):
        X, labels = planted(seed, 0, size=size, p=p, covariance=model)
        result = unfiltered(
            X, model, reference="beta", init=labels, gross=None, max_outliers=3, rule=0
        )
        for n_removed, pvalue in result.path["tail_pvalue"].items():
            step = result.select(n_removed)
            tail = len(step.differences) * step.exact_reference.sf(step.differences.max())
            assert pvalue == pytest.approx(min(1, tail), rel=1e-3)
