"""The command's options, and their names in messages."""

import argparse
import re
from collections.abc import Callable, Container
from pathlib import Path
from typing import NoReturn

from oclust_stats import __version__
from oclust_stats._inputs import MAX_CLUSTERS

# Options of oclust() that a flag passes on. One that is not given keeps oclust()'s default.
MODEL_FLAGS = {
    "n_clusters": "--clusters",
    "max_outliers": "--max-outliers",
    "covariance": "--covariance",
    "rule": "--rule",
    "reference": "--reference",
    "alpha": "--alpha",
    "init": "--init",
    "subsets": "--subsets",
    "batch": "--batch",
    "missing": "--missing",
    "rng": "--seed",
    "n_jobs": "--jobs",
}
_OPTION = re.compile(
    rf"""(?P<quoted>(?<!\w)'[^']*')
    | \b(?P<set>{"|".join(MODEL_FLAGS)})=(?P<quote>["']?)(?P<value>-?\w+(?:\.\d+)?)(?P=quote)
    | \b(?:n_clusters|max_outliers|n_jobs)\b
    | ^(?:{"|".join(MODEL_FLAGS)})(?=\ must\ )""",
    re.VERBOSE,
)
_DELIMITER_NAMES = {"tab": "\t", r"\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``oclust-stats`` and its two commands."""
    parser = _Parser(
        prog="oclust-stats",
        description="Cluster the rows of a table and estimate how many are outliers (OCLUST).",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="{demo,run}", required=True)

    about = "run the paper's wine study: 178 wines and 12 rows of noise"
    demo = commands.add_parser("demo", help=about, description=about)
    demo.add_argument("--seed", type=int, default=0, help="seed of the noise and the run")
    _add_figure(demo)

    about = "cluster the rows of a CSV, TSV or xlsx file"
    run = commands.add_parser("run", help=about, description=about)
    run.add_argument("file", type=Path, metavar="FILE")
    _add_model(run.add_argument_group("model"))
    _add_columns(run.add_argument_group("columns (NAMES are separated by commas)"))
    outputs = run.add_argument_group("output")
    outputs.add_argument(
        "--output", type=Path, metavar="CSV", help="write the rows with a cluster column"
    )
    _add_figure(outputs)
    _add_reading(run.add_argument_group("reading (found from the file unless given)"))
    return parser


def in_flags(message: str, columns: Container[str] = ()) -> str:
    """Rewrite the Python options in a message as flags, leaving columns and quoted text alone."""

    def rewrite(match: re.Match[str]) -> str:
        if match["quoted"] or match[0] in columns:
            return match[0]
        if match["set"]:
            return f"{MODEL_FLAGS[match['set']]} {match['value']}"
        return MODEL_FLAGS[match[0]]

    return _OPTION.sub(rewrite, message)


def _add_figure(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--figure", type=Path, metavar="IMAGE", help="draw the result as png, pdf or svg"
    )


def _add_model(group: argparse._ActionsContainer) -> None:
    def add(name: str, metavar: str, text: str, kind: Callable[[str], object] = str.lower) -> None:
        group.add_argument(
            MODEL_FLAGS[name],
            dest=name,
            metavar=metavar,
            help=text,
            type=kind,
            required=name == "n_clusters",
        )

    add(
        "n_clusters",
        "G",
        "number of clusters, or several to choose among: 3, 2,4 or 1-8",
        _clusters,
    )
    add("max_outliers", "F", "most rows to remove (default: a quarter of them)", int)
    add("covariance", "MODEL", "EII to VVV (default), a list of them, or auto for all", _models)
    add("rule", "RULE", "how the count is chosen: kl (default), kuiper or sequential")
    add("reference", "LAW", "beta (default) or exact")
    add("alpha", "LEVEL", "level of the kuiper and sequential rules (default: 0.05)", float)
    add("init", "START", "auto (default), ward or kmeans")
    add("subsets", "METHOD", "auto (default), refit or fast")
    add("batch", "N", "rows removed between refits (default: auto)", _batch)
    group.add_argument(
        "--missing", choices=("raise", "drop"), help="refuse (default) or leave out incomplete rows"
    )
    add("rng", "N", "seed (default: 0)", int)
    add("n_jobs", "N", "workers, or -1 for all cores; never changes the answer", int)


def _add_columns(group: argparse._ActionsContainer) -> None:
    for flag, text in {
        "--columns": "columns to cluster (default: those that hold measurements)",
        "--exclude": "columns not to cluster",
        "--id": "columns that name the rows; not clustered",
    }.items():
        group.add_argument(flag, action="append", default=[], metavar="NAMES", help=text)


def _add_reading(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add("--sheet", metavar="NAME", help="sheet of a workbook, by name or by number from 1")
    add("--encoding", metavar="NAME", help="such as utf-8, cp1250 or shift_jis")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="one character, or tab or space")
    add("--decimal", type=_decimal, metavar="MARK", help="point or comma")
    add("--header", type=_header, metavar="LINE", help="line of the column names, or none")
    add("--skip", type=_skip, metavar="LINES", help="lines to leave out, as in 2,180-182, or none")


def _spans(text: str, example: str) -> list[range]:
    spans = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:(?:-|–|:|\.\.)\s*([0-9]{1,9})\s*)?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or span[0] < 1:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a whole number from 1, a list or a rising range, as in {example}"
            )
        spans.append(span)
    return spans


def _clusters(text: str) -> int | list[int]:
    spans = _spans(text, "3, 2,4 or 1-8")
    if max(span[-1] for span in spans) > MAX_CLUSTERS:
        raise argparse.ArgumentTypeError(f"the limit is {MAX_CLUSTERS} clusters")
    counts = sorted(set().union(*spans))
    return counts if counts[1:] else counts[0]


def _models(text: str) -> str | list[str]:
    if text.lower() == "auto":
        return "auto"
    models = [model.strip().upper() for model in text.split(",")]
    return models if models[1:] else models[0]


def _batch(text: str) -> int | str:
    return int(text) if text.isdecimal() else text.lower()


def _delimiter(text: str) -> str:
    delimiter = _DELIMITER_NAMES.get(text.lower(), text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError(f"give one character, tab or space, not {text!r}")
    return delimiter


def _decimal(text: str) -> str:
    mark = {"point": ".", "dot": ".", "comma": ","}.get(text.lower(), text)
    if mark not in (".", ","):
        raise argparse.ArgumentTypeError(f"give point or comma, not {text!r}")
    return mark


def _header(text: str) -> int:
    if text.lower() == "none":
        return 0
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a line counted from 1, or none, not {text!r}")
    return int(text)


def _skip(text: str) -> list[range]:
    return [] if text.lower() == "none" else _spans(text, "2,180-182")
