"""Steps that carry an earlier step's overlap terms, against steps that work everything out."""

import pickle
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import oclust_stats as ocs
from oclust_stats import _em
from oclust_stats._models.elliptical.subsets import (
    Haste,
    _differences,
    _overlap,
    differences_with_foresight,
)
from oclust_stats.trimming import _algorithm, _carrying, _driver

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.errors.OclustWarning")


def table(p, separation=5, noise=20):
    sample = ocs.simulate.gaussian_clusters([350, 400, 450], p, separation=separation, rng=p)
    return ocs.simulate.add_uniform_noise(sample.data, sample.labels, noise, rng=p)[0]


@pytest.fixture(params=[np.inf, -np.inf], ids=["dense", "factored"])
def route(request, monkeypatch):
    monkeypatch.setattr(_overlap, "_FACTORED_OVERHEAD", request.param)


@pytest.mark.parametrize(("model", "p"), [("VVV", 2), ("VVV", 8), ("EEE", 5), ("VVI", 4)])
def test_carried_terms_change_no_candidate_and_no_count(model, p, route, monkeypatch):
    X, options = table(p), {"covariance": model, "max_outliers": 110}
    with patch.object(_differences, "overlap_terms", wraps=_overlap.overlap_terms) as terms:
        quick = ocs.oclust(X, 3, **options)
    assert terms.call_count < len(quick.path) - 10
    late, closest = quick.select(101), quick.select("kuiper").n_outliers
    monkeypatch.setattr(_carrying, "MANY_ROWS", np.inf)
    slow = ocs.oclust(X, 3, **options)
    np.testing.assert_array_equal(quick.removal_order, slow.removal_order)
    assert (quick.counts, closest) == (slow.counts, slow.select("kuiper").n_outliers)
    np.testing.assert_allclose(quick.path["loglik"], slow.path["loglik"], rtol=0, atol=1e-4)
    assert np.median(np.abs(quick.path["kl"] / slow.path["kl"] - 1)) < 1e-3
    assert quick.path["kl"].min() == pytest.approx(slow.path["kl"].min(), rel=1e-4)
    np.testing.assert_allclose(late.mixture.means, slow.select(101).mixture.means, atol=1e-5)


def test_kuipers_closest_step_is_measured_afresh(monkeypatch):
    X = table(2, separation=2.5)
    quick = ocs.oclust(X, 3, max_outliers=120)
    closest = quick.select("kuiper")
    assert quick.counts["kuiper"] is None
    assert not closest.path.equals(quick.path)
    monkeypatch.setattr(_carrying, "MANY_ROWS", np.inf)
    slow = ocs.oclust(X, 3, max_outliers=120, rule="kuiper")
    assert closest.n_outliers == slow.n_outliers
    least = [result.path["kuiper_statistic"].min() for result in (closest, slow)]
    assert least[0] == pytest.approx(least[1], abs=1e-6)


@pytest.mark.parametrize("stop", [70, 81, 93])
def test_a_stored_path_resumes_among_carried_steps(stop, route, monkeypatch):
    X = table(6)
    whole = ocs.oclust(X, 3, max_outliers=110, n_jobs=2)

    def interrupt(n_removed):
        if n_removed == stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(_driver, "extend", lambda *call: _algorithm.extend(*call[:2], interrupt))
    with pytest.raises(ocs.Interrupted) as stopped:
        ocs.oclust(X, 3, max_outliers=110)
    resumed = pickle.loads(pickle.dumps(stopped.value.result)).select(110)
    pd.testing.assert_frame_equal(resumed.path, whole.path, check_exact=True)


def test_terms_are_carried_only_to_a_fit_like_their_own():
    sample = ocs.simulate.gaussian_clusters([400] * 3, 3, separation=3.5, rng=0)
    rows, model = _em.arrange(np.array(sample.data)), _em.model_named("VVV")

    def step(rows, carried=None):
        fit = _em.run_em(rows, model, _em.components_from_labels(rows, model, sample.labels, 3))
        members = _em.memberships(rows, fit.components)
        haste = carried and Haste(0.0, carried)
        return differences_with_foresight(rows, fit, members, "fast", binned=True, haste=haste)

    overlap = step(rows)[1].overlap
    few, many = rows.without([0, 500]), rows.without(np.argsort(sample.data[:400, 0])[:190])
    y, foresight = step(few, overlap)
    assert foresight.overlap is overlap
    assert 0 < np.median(np.abs(y - step(few)[0])) < 1e-4
    assert step(many, overlap)[1].overlap is not overlap
