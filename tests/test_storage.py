"""What an earlier release stored still opens, whole."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import oclust_stats as ocs
from oclust_stats._storage import FORMAT


def load(number):
    return pickle.loads((Path(__file__).parent / "stored" / f"format{number}.pickle").read_bytes())


@pytest.mark.parametrize("number", [1])
def test_every_format_opens_and_works(number):
    stored, X = load(number), ocs.datasets.blue_crabs(-5).data
    result, seen = stored["result"], stored["seen"]
    assert result.labels.tolist() == seen["labels"]
    np.testing.assert_allclose(result.differences, seen["differences"], atol=1e-6)
    assert result.candidates["n_clusters"].tolist() == [2, 1]
    assert result.select("kl").outliers.tolist() == [24, 43, 99, 46]  # as in R
    assert "RW, CL" in str(result.summary())
    kept = X[result.labels >= 0]
    np.testing.assert_array_equal(stored["fit"].predict(kept), stored["fit"].labels)
    assert stored["reference"].cdf(2.0) == pytest.approx(seen["cdf"])
    assert stored["exact_reference"].cdf(2.0) == pytest.approx(seen["exact_cdf"])
    assert stored["component"] == stored["reference"].components[0]
    assert stored["test"].statistic == pytest.approx(result.path["kuiper_statistic"].iloc[-1])
    assert 24 in stored["rival"].outliers
    assert "normal" in str(stored["assumptions"]).lower()


@pytest.mark.parametrize("name", ["result", "fit"])
def test_a_later_format_is_refused(name):
    thing = load(1)[name]
    with pytest.raises(ValueError, match="Upgrade"):
        thing.__setstate__({**thing.__getstate__(), "format": FORMAT + 1})
