"""What ``run`` and ``demo`` do."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from oclust_stats import datasets, metrics, simulate
from oclust_stats._files import FileError, Notify, ReadOptions, read_file
from oclust_stats._inputs._labels import OUTLIER
from oclust_stats._inputs._wording import brief, counted, listing
from oclust_stats.cli._arguments import MODEL_FLAGS, in_flags
from oclust_stats.cli._output import check_targets, write_all, write_rows
from oclust_stats.trimming import OclustResult, oclust

_FIGURE_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_NOT_CSV = (".xlsx", ".xlsm", ".xls", ".ods", ".tsv", ".parquet", ".json", ".gz", ".zip")


def run(arguments: Namespace, notify: Notify) -> None:
    """Cluster a file, print the summary, and write the outputs that were asked for."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    _check_outputs(arguments.output, arguments.figure, arguments.file)
    reading = {
        field.name: given[field.name] for field in fields(ReadOptions) if field.name in given
    }
    document = read_file(arguments.file, ReadOptions(**reading), notify)
    data = document.data
    notify(
        f"Read {counted(len(data), 'row')}, which the summary names by {brief(data.index.name)}. "
        f"Clustering on {listing(list(data.columns), most=20)}."
    )
    result = oclust(data, **{name: given[name] for name in MODEL_FLAGS if name in given})

    writers: dict[Path, Callable[[BinaryIO], None]] = {}
    if arguments.output:
        # The frame starts with the measurements, which the file has in its own words.
        added = result.to_frame().iloc[:, data.shape[1] :]
        writers[arguments.output] = lambda file: write_rows(file, document, added, notify)
    if arguments.figure:
        writers[arguments.figure] = partial(_write_figure, result, arguments.figure)
    # Neither a full disk nor a closed pipe should cost the other half of a long run's results.
    try:
        write_all(writers)
    finally:
        print(in_flags(str(result.summary()), data.columns))


def demo(arguments: Namespace, notify: Notify) -> None:
    """Run the paper's wine study, and compare the clusters with the cultivars."""
    _check_outputs(None, arguments.figure, None)
    wine = datasets.load_wine()
    X, truth = simulate.add_uniform_noise(wine.data, wine.labels, 12, rng=arguments.seed)
    print("The wine study of Clark and McNicholas (2024): 178 wines and 12 rows of uniform noise.")
    print(f"Data: {wine.credit}\n", flush=True)
    result = oclust(X, 3, max_outliers=100, rng=arguments.seed)

    counts = pd.crosstab(truth, result.labels).reindex(
        index=[0, 1, 2, OUTLIER], columns=[0, 1, 2, OUTLIER], fill_value=0
    )
    counts.index = pd.Index([*wine.label_names, "Noise"])
    counts.columns = pd.Index(["cluster 0", "cluster 1", "cluster 2", "outlier"])
    kept = result.labels != OUTLIER
    agreement = metrics.adjusted_rand_index(truth[kept], result.labels[kept])
    print(in_flags(str(result.summary())))
    print(f"\nCultivar by cluster\n{counts.to_string()}")
    print(f"\nAdjusted Rand index on the {kept.sum()} kept rows: {agreement:.3f}")
    if arguments.figure:
        write_all({arguments.figure: partial(_write_figure, result, arguments.figure)})


def _check_outputs(output: Path | None, figure: Path | None, source: Path | None) -> None:
    targets = {"--output": output, "--figure": figure}
    check_targets({flag: path for flag, path in targets.items() if path}, source)
    if output and output.suffix.lower() in _NOT_CSV:
        raise FileError(f"--output writes CSV, not {output.suffix}. End its name with .csv.")
    if figure and figure.suffix.lower() not in _FIGURE_FORMATS:
        raise FileError(
            f"--figure {figure} must end with one of {', '.join(_FIGURE_FORMATS)}, "
            "which sets its format."
        )


def _write_figure(result: OclustResult, path: Path, file: BinaryIO) -> None:
    import matplotlib.pyplot as plt

    from oclust_stats import plot

    # The command opens no window, so it must not depend on a display.
    plt.switch_backend("agg")
    figure = plot.overview(result)
    try:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    finally:
        plt.close(figure)
