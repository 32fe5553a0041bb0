"""What an earlier release stored still opens, whole, and what this one stores opens anywhere."""

import copy
import copyreg
import io
import json
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from stored.write import observe, observe_draws

import oclust_stats as ocs
from oclust_stats._storage import FORMAT

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")

FOLDER = Path(__file__).parent / "stored"
PANDAS = int(pd.__version__.partition(".")[0])


def read(path):
    with zipfile.ZipFile(path) as archive:
        files = {name.rpartition(".")[0]: archive.read(name) for name in archive.namelist()}
    return json.loads(files.pop("seen")), files


ARCHIVES = {path.stem: read(path) for path in sorted(FOLDER.glob("*.zip"))}
STORED = [(archive, name) for archive, (_, files) in ARCHIVES.items() for name in files]
LATEST = max(archive for archive in ARCHIVES if "posterior check" in ARCHIVES[archive][1])


def classes_named(stored):
    """The module and the name of every class or function that loading a pickle asks for."""
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(stored)).load()
    return named


def load_format1(stored, is_later_pandas):
    """Format 1 holds other libraries' own objects, which their other versions may not read."""
    if is_later_pandas and b"pandas." in stored:
        pytest.skip("This pandas cannot read a later one's objects.")
    for library in ("pytz", "pyarrow", "tblib"):
        if library.encode() in stored:
            pytest.importorskip(library)
    if b"arviz.data" in stored and not pytest.importorskip("arviz").__version__.startswith("0."):
        pytest.skip("ArviZ 1 has no InferenceData.")
    return pickle.loads(stored)


def load(archive, name):
    stored = ARCHIVES[archive][1][name]
    if archive.startswith("format1-"):
        return load_format1(stored, int(archive.rpartition("pandas")[2]) > PANDAS)
    return pickle.loads(stored)


def assert_holds(found, seen, where=""):
    """All that was seen is still there. A later release may offer more."""
    if isinstance(seen, dict):
        for key, item in seen.items():
            assert_holds(found[key], item, f"{where}/{key}")
    elif isinstance(seen, list):
        assert len(found) == len(seen), where
        for ours, theirs in zip(found, seen, strict=True):
            assert_holds(ours, theirs, where)
    elif isinstance(seen, float):
        assert found == pytest.approx(seen, rel=1e-5, abs=1e-7), where
    else:
        assert found == seen, where


@pytest.mark.parametrize(("archive", "name"), STORED)
def test_a_stored_object_opens_whole_and_can_be_stored_again(archive, name, monkeypatch):
    monkeypatch.delitem(copyreg.dispatch_table, ocs.Interrupted, raising=False)  # Dask's tblib
    thing, seen = load(archive, name), ARCHIVES[archive][0][name]
    again = pickle.dumps(thing)
    if isinstance(seen.get("options"), dict) and seen["rule"] is None:
        # Format 2 showed the rule that a count had overridden, which did not repeat the result.
        seen = seen | {"options": seen["options"] | {"rule": len(seen["outliers"])}}
    if "explained" in seen and archive < "format3":
        # Those releases blamed columns without a test of the cells, and often the wrong ones.
        seen = seen | {
            "explained": {k: v for k, v in seen["explained"].items() if k != "variables"}
        }
    assert_holds(observe(thing), seen)
    assert_holds(observe(pickle.loads(again)), seen)
    assert repr(thing)

    libraries = {module.partition(".")[0] for module, _ in classes_named(again)}
    users_own = {"statsmodels", "oclust_stats"} if name == "edited summary" else set()
    users_own |= {"stored"} if name == "own parts" else set()
    labels = {"datetime", "decimal"} if name == "every index" else set()
    assert libraries - users_own - labels <= {"oclust_stats", "numpy", "builtins"}


def test_every_format_has_files():
    formats = {archive.partition("-")[0] for archive in ARCHIVES}
    assert formats == {f"format{number}" for number in range(1, FORMAT + 1)}


def test_the_stored_indexes_include_those_of_pyarrow_and_pytz():
    assert set(ARCHIVES["format2-pandas3"][0]["every index"]) >= {"arrow stamp", "arrow strings"}
    assert set(ARCHIVES["format2-pandas2"][0]["every index"]) >= {"pytz", "named zone"}


def test_options_repeat_a_stored_run_and_format_1_has_none():
    for name in ("dropped rows", "chosen model", "array"):
        result = load("format2-pandas2", name)
        again = ocs.oclust(result.data, **result.options)
        assert again.removal_order.tolist() == result.removal_order.tolist()
    old = load("format1-pandas2", "array")
    assert (old.options, old.version) == (None, None)


def test_the_stored_paths_are_the_awkward_ones():
    seen = ARCHIVES["format1-pandas2"][0]
    early, batched = seen["stopped early"], seen["batched"]
    assert early["counts"]["kl"] is None
    assert len(early["further"]["path"]["kl"]) > len(early["path"]["kl"])
    assert 21 not in batched["path"]["index"]["items"]
    assert seen["dropped rows"]["labels"].count(-2) == 2
    assert len(seen["chosen model"]["candidates"]["bic"]) == 4


@pytest.mark.parametrize("archive", ["format2-pandas2", "format2-pandas3"])
def test_the_stored_models_are_of_every_kind(archive):
    assert load(archive, "t clusters").mixture.degrees_of_freedom < np.inf
    assert load(archive, "prior").mixture.pseudo_rows == 6
    assert load(archive, "factors").mixture.loadings.shape == (2, 4, 1)
    assert load(archive, "gaps").data.isna().to_numpy().sum() > 20
    assert "d: square root (Yeo-Johnson)" in " ".join(
        str(load(archive, "powers").summary()).split()
    )
    assert "family" in load(archive, "automatic").candidates
    assert load(archive, "bootstrap").powers


@pytest.mark.parametrize("name", ["array", "dropped rows", "stopped early"])
def test_a_result_of_format_1_has_the_later_methods(name):
    old = load("format1-pandas2", name)
    assert old.test_rows()["outlier"].iloc[-3:].all()
    assert ocs.bootstrap(old, 2).standard_errors.means.shape == (2, 2)


def test_the_crabs_of_format_1():
    stored = load_format1((FOLDER / "format1.pickle").read_bytes(), PANDAS < 3)
    X, result, seen = ocs.datasets.blue_crabs(-5).data, stored["result"], stored["seen"]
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


@pytest.mark.parametrize("archive", [a for a, name in STORED if name == "posterior check"])
def test_the_draws_open_under_the_installed_arviz(archive):
    az = pytest.importorskip("arviz")
    check = pickle.loads(pickle.dumps(load(archive, "posterior check")))
    assert_holds(observe_draws(check.idata), ARCHIVES[archive][0]["draws"])
    assert check.idata is check.idata
    assert check.idata["posterior"].attrs["inference_library"] == "pymc"
    assert float(az.rhat(check.idata)["scale"]) == pytest.approx(check.parameters["r_hat"]["scale"])
    assert_holds(observe_draws(copy.deepcopy(check).idata), ARCHIVES[archive][0]["draws"])


def test_a_posterior_check_opens_without_arviz(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    check = pickle.loads(pickle.dumps(load(LATEST, "posterior check")))
    assert "Posterior check" in str(check.summary())
    with pytest.raises(ImportError, match="needs ArviZ"):
        _ = check.idata


def test_an_older_estimator_takes_the_defaults_of_later_options():
    class Later(ocs.OCLUST):
        def __init__(self, n_clusters=2, *, novelty="off"):
            super().__init__(n_clusters)
            self.novelty = novelty

    state = ocs.OCLUST(3, alpha=0.01).__getstate__()
    del state["parameters"]["batch"]
    for stored in (state, state["parameters"]):  # the second is format 1
        model = Later.__new__(Later)
        model.__setstate__(stored)
        assert (model.n_clusters, model.alpha, model.batch, model.novelty) == (
            3,
            0.01,
            "auto",
            "off",
        )


def test_an_estimator_keeps_what_others_put_on_it():
    model = ocs.OCLUST(random_state=np.random.RandomState(3))
    model.note = "mine"
    back = pickle.loads(pickle.dumps(model))
    assert back.note == "mine"
    assert back.random_state.rand() == model.random_state.rand()


def test_loaded_arrays_are_as_read_only_as_new_ones():
    for archive in (archive for archive, name in STORED if name == "noise mixture"):
        rival = pickle.loads(pickle.dumps(load(archive, "noise mixture"), protocol=4))
        assert not rival.labels.flags.writeable
        assert not rival.estimates["means"].flags.writeable


@pytest.mark.parametrize(
    "name", ["array", "fit", "estimator", "summary", "assumptions", "posterior check", "sample"]
)
def test_a_later_format_is_refused(name):
    thing = load(LATEST, name)
    with pytest.raises(ValueError, match="Upgrade"):
        thing.__setstate__({**thing.__getstate__(), "format": FORMAT + 1})


def test_the_schema_names_all_that_is_stored():
    def keys(state):
        if isinstance(state, dict):
            for key, item in state.items():
                yield key
                if key not in ("options", "index", "candidates"):
                    yield from keys(item)
        elif isinstance(state, list):
            for item in state:
                yield from keys(item)

    page = (FOLDER.parents[1] / "docs" / "storage.md").read_text("utf-8")
    result = ocs.oclust(ocs.datasets.blue_crabs().data, 2, max_outliers=1)
    stored = {*keys(result.__getstate__()), *keys(result.mixture.__getstate__())}
    assert {"table", "n_removed", "axes"} <= stored
    assert sorted(key for key in stored if f"`{key}`" not in page) == []
