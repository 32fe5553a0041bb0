"""Write the stored objects of the installed release, each beside what it was seen to hold.

Run it under the oldest supported versions, and under the newest with pyarrow and PyMC:

    PYTHONPATH=.:tests python -m stored.write [--replace]

``--replace`` is for a format that is not yet released: the files of a released one never change.
The objects are made through public names, so it also runs against an earlier release.
"""

import argparse
import contextlib
import copyreg
import dataclasses
import importlib.util
import json
import pickle
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.table import SimpleTable
from stored.indexes import INDEXES
from stored.parts import first_ordinary, laplace, largest

import oclust_stats as ocs
from oclust_stats._storage import FORMAT


def table(index=None, n=40):
    """Two clear clusters, and three outliers at the end."""
    values = np.random.default_rng(1).normal(size=(n, 2))
    values[n // 2 :] += 12
    values[-3:] = [[-6, 5], [18, 7], [5, -4]]
    return pd.DataFrame(values.round(2), index=index, columns=["length", "<b>width"])


def indexes(n=40):
    names = [f"row {i}" for i in range(n)]
    dates = pd.date_range("2021-03-20", periods=n, freq="12h", tz="Europe/Paris", name="time")
    return {
        "strings": pd.Index(names, name="id"),
        "dates": dates,
        "periods": pd.period_range("2020-01", periods=n, freq="M"),
        "categories": pd.CategoricalIndex(["b", "a"] * (n // 2), ["b", "a", "c"], ordered=True),
        "levels": pd.MultiIndex.from_arrays([names, dates, pd.cut(range(n), 3)]),
        "nullable": pd.Index([None, *range(1, n)], dtype="Int64"),
        "mixed": pd.Index([("a", 1), dates[0], None, *range(3, n)]),
    }


def results():
    things = {
        f"index of {kind}": ocs.oclust(table(index), 2, max_outliers=4)
        for kind, index in indexes().items()
    }
    holed = table()
    holed.iloc[[0, 21], 1] = np.nan
    return things | {
        "batched": ocs.oclust(table(n=200), 2, max_outliers=40, batch=8, gross=None),
        "stopped early": ocs.oclust(table(), 2, max_outliers=8, rule="kuiper", gross=None),
        "chosen model": ocs.oclust(table(), [1, 2], covariance=["EII", "VVV"], max_outliers=4),
        "dropped rows": ocs.oclust(holed, 2, max_outliers=4, missing="drop", gross=[38]),
        "selected count": ocs.oclust(table(), 2, max_outliers=6, reference="exact").select(5),
        "array": ocs.oclust(
            table().to_numpy(), 2, max_outliers=4, init="ward", standardize=False, subsets="refit"
        ),
    }


def other_models():
    """Each model beyond the published one, on a positive table with one factor in four columns."""
    generator = np.random.default_rng(2)
    logs = generator.normal(size=(60, 4)) / 2 + generator.normal(size=(60, 1)) / 2
    logs[30:] += 5
    logs[-2:] = [[-4, 3, 9, 0], [10, -3, 1, 8]]
    X = pd.DataFrame(logs.round(2), indexes(60)["strings"], list("abcd"))
    skewed, holed = np.exp(X), X.mask(np.arange(240).reshape(60, 4) % 13 == 0)
    holed.iloc[7] = np.nan

    def run(data, **options):
        return ocs.oclust(data, 2, max_outliers=4, rule="sequential", **options)

    things = {
        "t clusters": run(X, family="t"),
        "powers": run(skewed.assign(d=X["d"]), powers={"a": "log", "b": 0, "c": 0, "d": 0.5}),
        "prior": run(X, prior="auto"),
        "factors": run(X, n_factors=1, covariance="VEE"),
        "gaps": run(holed, missing="fit"),
        "automatic": ocs.auto_oclust(np.exp(holed), max_outliers=4),
    }
    if FORMAT > 2:
        own = {"family": laplace, "measures": {"largest": largest}, "rule": first_ordinary}
        things["own parts"] = ocs.oclust(table(), 2, max_outliers=4, **own)
        slipped = X.copy()
        slipped.iloc[[3, 40], [1, 2]] = [[X.iloc[3, 1], 9], [99, X.iloc[40, 2]]]
        things["cells"] = run(slipped, trim="cells", prior="auto", missing_codes={"b": 99})
        things["censored"] = run(X, censored={"a": (-0.3, None), "b": 1 * (X["b"] > 5.5)})
        told = X.assign(batch=list("pq") * 30, w=[1, 2, 3] * 20, site=list("uuv") * 20)
        facts = {"covariates": ["d", "batch"], "weights": "w", "categorical": ["site"]}
        things["facts"] = run(told, known=["low", *[None] * 29, "high", *[None] * 29], **facts)
        things["bootstrap of lines"] = ocs.bootstrap(things["facts"], 3)
    return things | {
        "corrected fit": things["t clusters"].select(4).corrected_mixture,
        "fit of factors": ocs.fit_mixture(skewed[:-2], 2, n_factors=1, powers="log", family="t"),
        "bootstrap": ocs.bootstrap(things["automatic"], 5),
    }


def every_index():
    """A result for each kind of index that the installed libraries can make."""
    found = {}
    for kind, make in INDEXES.items():
        with contextlib.suppress(pytest.skip.Exception):
            if len(index := make()):
                X = table(index[np.arange(12) % len(index)], n=12)
                found[kind] = ocs.oclust(X, 1, max_outliers=0)
    return found


def others():
    X = table(indexes()["dates"])
    result = ocs.oclust(X, 2, max_outliers=4)
    y, edited = result.differences, result.summary()
    edited.tables.append(SimpleTable([[0.125]], ["mine"], ["row"], "Added", data_fmts=["%.2f"]))
    edited.add_extra_txt(["A note of mine."])
    init = pd.Series([0] * 20 + [1] * 20, X.index, name="start")
    things = {
        "fit": ocs.fit_mixture(X, 2),
        "fit of a result": result.mixture,
        "beta mixture": result.reference,
        "log-beta mixture": result.exact_reference,
        "beta": result.reference.components[0],
        "log-beta": result.exact_reference.components[0],
        "kuiper test": ocs.gof.kuiper_test(y, result.reference),
        "energy test": ocs.gof.energy_test(X.iloc[:20]),
        "divergence": ocs.gof.kl_divergence([*y, 1e3], result.reference),
        "noise mixture": ocs.comparators.noise_mixture(X, 2),
        "dbscan": ocs.comparators.dbscan(X),
        "assumptions": ocs.check_assumptions(result),
        "summary": result.summary(),
        "edited summary": edited,
        "dataset": ocs.datasets.blue_crabs(),
        "sample": ocs.simulate.gaussian_clusters([5, 5], 2, rng=0),
        "interrupted": ocs.Interrupted(result),
        "interrupted at once": ocs.Interrupted(),
        "estimator": ocs.OCLUST(2, max_outliers=4, init=init).fit(X),
        "estimator with a column left out": ocs.OCLUST(2, max_outliers=4).fit(
            X.assign(total=X.sum(axis=1))
        ),
        "unfitted estimator": ocs.OCLUST([2, 3], rule="sequential", gross=pd.Index([37])),
    }
    if importlib.util.find_spec("pymc"):
        things["posterior check"] = ocs.bayes.posterior_check(result, draws=50, tune=50, chains=2)
    return things


def plain(value):
    """A value in JSON's terms, which are the same under every version of pandas."""
    if isinstance(value, pd.DataFrame):
        return {"index": plain(value.index), **{name: plain(value[name]) for name in value}}
    if isinstance(value, pd.Index):
        return {"names": plain(list(value.names)), "items": plain(value.tolist())}
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if callable(value):
        return value.__name__
    if pd.isna(value):
        return None
    return value if isinstance(value, int | float) else str(value)


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def observe(thing):
    """What a user can get from an object."""
    if isinstance(thing, dict):
        return {kind: plain(result.to_frame().index[:8]) for kind, result in thing.items()}
    if isinstance(thing, ocs.OclustResult):
        seen = attributes(thing, "rule alpha max_outliers n_clusters covariance candidates counts")
        seen |= attributes(thing, "labels removal_order outliers path differences threshold")
        seen |= {"frame": thing.to_frame().iloc[-6:], "index": thing.data.index[:40]}
        seen |= {"explained": thing.explain(), "mixture": observe(thing.mixture)}
        seen |= attributes(thing, "options version uncertainty") if FORMAT > 1 else {}
        if FORMAT > 1 and thing.options and thing.options["missing"] == "fit":
            seen["imputed"] = thing.impute()
        if FORMAT > 2:
            seen["diagnostics"] = [[one.code, one.columns] for one in thing.diagnostics]
        seen["reference"] = observe(thing.reference)
        seen["further"] = attributes(thing.select("kl"), "outliers counts path")
        seen["inside a batch"] = thing.select(min(thing.max_outliers, 21)).mixture.loglik
    elif isinstance(thing, ocs.MixtureFit):
        seen = attributes(thing, "covariance columns weights means covariances labels loglik")
        seen |= attributes(thing, "complete_loglik n_parameters converged n_iterations bic")
        rows = table().to_numpy()[-4:] if len(thing.columns) == 2 else thing.centres * 1.1
        if len(getattr(thing, "terms", ())) > 1:
            rows = pd.DataFrame(rows, columns=thing.columns).assign(d=1, batch="q", site="u")
            seen |= attributes(thing, "terms coefficients cluster_names level_shares")
        seen["densities"] = thing.score_samples(rows)
        if FORMAT > 1:
            seen |= attributes(thing, "family degrees_of_freedom scales powers centres")
            seen |= attributes(thing, "pseudo_rows n_factors loadings uniquenesses")
    elif hasattr(thing, "outlier_frequency"):
        seen = attributes(thing, "n_outliers counts outlier_frequency n_failed method powers")
        seen |= {"frame": thing.to_frame(), "index": thing.outlier_frequency.index}
    elif isinstance(thing, ocs.OCLUST):
        seen = thing.get_params()
        if hasattr(thing, "result_"):
            seen |= attributes(thing, "labels_ n_outliers_ n_features_in_ feature_names_in_")
            X = table().assign(total=table().sum(axis=1))[list(thing.feature_names_in_)]
            seen["decisions"] = thing.decision_function(X)
    elif isinstance(thing, ocs.Interrupted):
        seen = {"message": str(thing), "labels": thing.result and thing.result.labels}
    elif isinstance(thing, float):
        seen = attributes(thing, "statistic n_unsupported")
    elif dataclasses.is_dataclass(thing):
        names = [field.name for field in dataclasses.fields(thing) if field.name != "idata"]
        seen = attributes(thing, " ".join(names))
    elif hasattr(thing, "tables"):
        seen = {"text": thing.as_text(), "tables": [table.data for table in thing.tables]}
    else:
        seen = {"quantiles": thing.ppf([0.1, 0.5, 0.99])}
    return plain({"class": type(thing).__name__, **seen})


def observe_draws(idata):
    groups = ("posterior", "sample_stats", "observed_data", "posterior_predictive")
    return {
        group: {
            name: plain([idata[group][name].dims, idata[group][name].values.ravel()[:3]])
            for name in idata[group].variables
        }
        for group in groups
    }


def write(path, replace):
    with warnings.catch_warnings(action="ignore"):
        things = results() | others()
        if FORMAT > 1:
            things |= other_models() | {"every index": every_index()}
        copyreg.dispatch_table.pop(ocs.Interrupted, None)  # Dask has tblib pickle every exception
        pickles = {name: pickle.dumps(thing, protocol=5) for name, thing in things.items()}
        seen = {name: observe(thing) for name, thing in things.items()}
    if "posterior check" in things:
        seen["draws"] = observe_draws(things["posterior check"].idata)
    with zipfile.ZipFile(path, "w" if replace else "x", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("seen.json", json.dumps(seen))
        for name, stored in pickles.items():
            archive.writestr(f"{name}.pickle", stored)


if __name__ == "__main__":
    name = f"format{FORMAT}-pandas{pd.__version__.partition('.')[0]}.zip"
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", default=Path(__file__).with_name(name))
    parser.add_argument("--replace", action="store_true")
    write(**vars(parser.parse_args()))
