"""List the public surface of whichever ``oclust_stats`` is on the path.

Each JSON file beside it is its output for a release, and is named after that commit:

    PYTHONPATH=a/checkout/of/it python tests/surface/describe.py > tests/surface/COMMIT.json

Each entry is ``"kind of fact: subject": value``. ``test_surface.py`` says how each kind may grow.
"""

import argparse
import contextlib
import csv
import importlib
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import oclust_stats as ocs
from oclust_stats.cli import main
from oclust_stats.cli._arguments import build_parser

MODULES = ["", ".cli", ".distributions", ".errors", ".estimator", ".mixture", ".trimming"]
MODULES += [".assumptions", ".bayes", ".comparators", ".datasets", ".gof", ".metrics", ".plot"]
MODULES += [".simulate"]
PROTOCOLS = ["__iter__", "__len__", "__getitem__", "_repr_html_", "_repr_latex_"]
# What each command needs, and a value for each flag that does not take "2".
REQUIRED = {"": [], "demo": ["demo"], "run": ["run", "table.csv", "--clusters", "7"]}
VALUES = {"--missing": "drop", "--decimal": "comma", "--rule": "kuiper", "--reference": "exact"}
VALUES |= {"--covariance": "EEE", "--alpha": "0.1", "--init": "ward", "--subsets": "fast"}
VALUES |= {"--family": "t", "--powers": "log", "--standardize": "false"}
# These are parsed into private forms, so the command's own tests check what they mean.
READER_FLAGS = ["--decimal", "--skip"]


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("oclust_stats")


def arguments(function):
    """Each as ``name`` or ``name=default``, after its kind unless that is the usual one."""
    return [
        ("" if p.kind is p.POSITIONAL_OR_KEYWORD else f"{p.kind.name.lower()} ")
        + (p.name if p.default is p.empty else f"{p.name}={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def members(subject, value):
    """The public attributes of a class or an object, and the arguments of its own methods."""
    cls = value if inspect.isclass(value) else type(value)
    names = [name for name in dir(value) if not name.startswith("_") or name in PROTOCOLS]
    yield f"names: {subject}", names
    for name in names:
        found = inspect.getattr_static(cls, name, None)
        is_method = isinstance(found, classmethod | staticmethod) or inspect.isfunction(found)
        if is_method and is_ours(getattr(cls, name)) and not name.startswith("_"):
            yield f"arguments: {subject}.{name}", arguments(getattr(cls, name))
    if issubclass(cls, tuple):
        yield f"exactly: {subject} unpacked", list(cls._fields)


def definitions():
    seen = set()
    for suffix in MODULES:
        module = importlib.import_module(f"oclust_stats{suffix}")
        yield f"names: {module.__name__}", sorted(module.__all__)
        for name in module.__all__:
            subject, value = f"{module.__name__}.{name}", getattr(module, name)
            if value in seen or inspect.ismodule(value):
                continue
            seen.add(value)
            if inspect.isclass(value):
                yield from members(subject, value)
                if issubclass(value, BaseException):
                    yield f"names: {subject} bases", [base.__name__ for base in value.__mro__[1:]]
                # OclustResult is built from private parts, and most errors have no constructor.
                if value is ocs.OclustResult or not is_ours(inspect.unwrap(value.__init__)):
                    continue
            yield f"arguments: {subject}", arguments(value)
    yield "exactly: oclust_stats.__version__ is text", isinstance(ocs.__version__, str)


def contents(subject, value, depth=2):
    """What a returned value holds: its columns, keys, tables or attributes."""
    if isinstance(value, pd.DataFrame):
        yield f"order: {subject} columns", [str(column) for column in value.columns]
        yield f"exactly: {subject} index", list(value.index.names)
        if rows := [label for label in value.index if isinstance(label, str)]:
            yield f"names: {subject} rows", rows
    elif isinstance(value, dict):
        yield f"names: {subject} keys", [str(key) for key in value]
    elif is_ours(type(value)) and depth:
        facts = dict(members(subject, value))
        yield from facts.items()
        for name in facts[f"names: {subject}"]:
            if not callable(attribute := getattr(value, name)):
                yield from contents(f"{subject}.{name}", attribute, depth - 1)
        if hasattr(value, "summary"):
            yield from contents(f"{subject}.summary()", value.summary(), 1)
        if hasattr(value, "tables"):
            yield f"order: {subject}.tables", [table.title for table in value.tables]


def table():
    rng = np.random.default_rng(0)
    values = np.repeat([[0.0, 0.0], [12.0, 12.0]], 50, axis=0) + rng.normal(size=(100, 2))
    values[7] = 30, -20
    return pd.DataFrame(values.round(3), columns=["a", "b"])


def returned_values():
    X = table()
    result = ocs.oclust(X, 2, max_outliers=5)
    chosen = ocs.oclust(X, [1, 2], covariance=["EEE", "VVV"], max_outliers=5)
    y, labels = result.differences, result.labels
    values = {
        "result": result,
        "result.to_frame()": result.to_frame(),
        "result.score_rows()": result.score_rows(X),
        "result.explain()": result.explain(),
        "chosen.candidates": chosen.candidates,
        "chosen.summary()": chosen.summary(),
        "Interrupted()": ocs.Interrupted(None),
        "fit_mixture()": ocs.fit_mixture(X, 2),
        "check_assumptions()": ocs.check_assumptions(result),
        "separation_index()": ocs.assumptions.separation_index(X, labels),
        "kl_divergence()": ocs.gof.kl_divergence(y, result.reference),
        "kuiper_test()": ocs.gof.kuiper_test(y, result.reference),
        "energy_test()": ocs.gof.energy_test(X),
        "henze_zirkler_test()": ocs.gof.henze_zirkler_test(X),
        "scores()": ocs.metrics.scores(X, labels, labels),
        "gaussian_clusters()": ocs.simulate.gaussian_clusters([20, 20], 2),
        "ShiftedScaledBeta()": ocs.ShiftedScaledBeta(1, 2),
        "ShiftedScaledLogBeta()": ocs.ShiftedScaledLogBeta(1, 2),
        "dbscan()": ocs.comparators.dbscan(X),
    }
    for name in ("blue_crabs", "load_crabs", "load_wine"):
        values[f"{name}()"] = getattr(ocs.datasets, name)()
    for name in ("contaminated_mixture", "mean_shift", "noise_mixture", "two_stage_threshold"):
        values[f"{name}()"] = getattr(ocs.comparators, name)(X, 2)
    values["trimmed_clusters()"] = ocs.comparators.trimmed_clusters(X, 2)
    values |= later_values(X, result)
    for subject, value in values.items():
        yield from contents(subject, value)
    yield from members("OCLUST().fit()", ocs.OCLUST(max_outliers=5).fit(X))


def later_values(X, result):
    """What the second release added."""
    automatic, holed = ocs.auto_oclust(X, max_outliers=5), X.mask(X.round() == 1)
    wide = X.join(pd.DataFrame(np.random.default_rng(1).normal(size=(100, 3))).add_prefix("c"))
    with tempfile.TemporaryDirectory() as folder:
        X.to_csv(Path(folder, "in.csv"), index=False)
        read = ocs.read_file(Path(folder, "in.csv"))
    return {
        "auto_oclust()": automatic,
        "result of t clusters": ocs.oclust(X, 2, family="t", prior="auto", max_outliers=5),
        "result of factors": ocs.oclust(wide, 2, n_factors=[1, 2], max_outliers=5),
        "result.impute()": ocs.oclust(holed, 2, missing="fit", max_outliers=5).impute(),
        "result.test_rows()": result.test_rows(),
        "result.to_frame(probabilities=True)": result.to_frame(probabilities=True),
        "bootstrap()": (boot := ocs.bootstrap(result, 3)),
        "bootstrap().to_frame()": boot.to_frame(),
        "read_file()": read,
        "load_penguins()": ocs.datasets.load_penguins(),
    }


def posterior():
    result = ocs.oclust(table(), 2, max_outliers=5)
    check = ocs.bayes.posterior_check(result, draws=50, tune=0, chains=2)
    yield from contents("posterior_check()", check)
    for group in ("posterior", "observed_data", "posterior_predictive"):
        yield f"names: posterior_check().idata.{group}", sorted(check.idata[group].data_vars)


def output_files():
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.csv"), Path(folder, "out.csv")
        table().assign(site="north", cluster="old").to_csv(source, index=False)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            main(["run", str(source), "--clusters", "2", "--output", str(output)])
        yield "order: --output columns", next(csv.reader(output.read_text("utf-8").splitlines()))


def parse(command, *words):
    """What a command line sets, or else its exit status and what it prints."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            return vars(build_parser().parse_args([*REQUIRED[command], *words]))
        except SystemExit as stop:
            return stop.code, printed.getvalue()


def flags():
    """For each flag, its default and what it makes of a value, and the spellings that mean it."""
    top = build_parser()
    commands = next(a for a in top._actions if isinstance(a, argparse._SubParsersAction))
    for command in REQUIRED:
        for action in (commands.choices[command] if command else top)._actions:
            for flag in action.option_strings:
                subject, value = f"{command} {flag}".strip(), [VALUES.get(flag, "2")]
                value = [] if action.nargs == 0 else value
                meaning = parse(command, flag, *value)
                if isinstance(meaning, dict):
                    before, after = parse(command)[action.dest], meaning[action.dest]
                    effect = [
                        str(before),
                        str(after != before if flag in READER_FLAGS else after),
                        "required" if action.required else "optional",
                    ]
                else:
                    effect = ["exit", meaning[0]]
                yield f"exactly: {subject}", effect
                starts = [flag[:end] for end in range(3, len(flag))]
                same = [start for start in starts if parse(command, start, *value) == meaning]
                yield f"names: {subject} abbreviations", same


PARTS = {
    part.__name__: part for part in (definitions, returned_values, posterior, output_files, flags)
}


def describe(part):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return json.loads(json.dumps(dict(PARTS[part]())))


if __name__ == "__main__":
    blocks = []
    for part in PARTS:  # one fact a line
        lines = [f"  {json.dumps(key)}: {json.dumps(fact)}" for key, fact in describe(part).items()]
        blocks.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
    print("{\n" + ",\n".join(blocks) + "\n}")
