"""The summary of a result, on statsmodels' tables."""

import csv
import html
import io
import textwrap
from typing import TYPE_CHECKING

import numpy as np
from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

from oclust_stats._escaping import escape_latex, inert_cell, printable
from oclust_stats._inputs import describe_point_mass
from oclust_stats.trimming._caveats import caveats

if TYPE_CHECKING:
    from oclust_stats.trimming._result import OclustResult

_WIDTH = 88
_MAX_MEANS = 4
_MAX_LISTED = 10
_RULE_NAMES = {"kl": "KL", "kuiper": "Kuiper", "sequential": "Sequential"}

Block = tuple[str, list[str] | None, list[list[str]]]  # title, headers and cells


class _Table(SimpleTable):
    """A table that is safe to show alone, although its headers may be the user's names."""

    def as_html(self, **options: object) -> str:
        rows = [[html.escape(str(cell.data)) for cell in row] for row in self]
        return str(SimpleTable(rows, title=self.title).as_html(**options))

    def _repr_latex_(self, **options: object) -> None:
        """A notebook shows the HTML."""


class Summary(StatsmodelsSummary):
    """Tables and notes. Each format escapes the names that came from the user's table."""

    def __init__(self, blocks: list[Block], notes: list[str]) -> None:
        super().__init__()
        self._blocks, self._notes = blocks, notes
        self.tables = [
            _Table(
                cells,
                headers=headers,
                title=title,
                txt_fmt={"data_aligns": "lr" if headers is None else "r", "colsep": "   "},
            )
            for title, headers, cells in blocks
        ]

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes below the tables."""
        self._notes = [*self._notes, *etext]

    def as_text(self) -> str:
        notes = [textwrap.fill(f"- {note}", _WIDTH, subsequent_indent="  ") for note in self._notes]
        parts = [table.as_text() for table in self.tables]
        text = "\n\n".join([*parts, "\n".join(notes)])
        return "\n".join(line.rstrip() for line in text.strip("\n").splitlines())

    def as_html(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return (
                "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            )

        tables = [
            f'<table class="simpletable"><caption>{title}</caption>'
            + (line("th", headers) if headers else "")
            + "".join(line("td", row) for row in cells)
            + "</table>"
            for title, headers, cells in self._blocks
        ]
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes)
        body = "\n".join([*tables, f"<ul>{notes}</ul>"])
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'

    def as_latex(self) -> str:
        def line(cells: list[str]) -> str:
            return " & ".join(f"{{{escape_latex(cell)}}}" for cell in cells) + r" \\"

        lines = []
        for title, headers, cells in self._blocks:
            columns = "r" * len(headers) if headers else "lrlr"
            lines += [
                r"\begin{center}",
                rf"\textbf{{{title}}}\\",
                rf"\begin{{tabular}}{{{columns}}}",
                r"\hline",
                *([line(headers), r"\hline"] if headers else []),
                *map(line, cells),
                r"\hline",
                r"\end{tabular}",
                r"\end{center}",
            ]
        return "\n".join(lines + [f"\n{escape_latex(note)}" for note in self._notes])

    def as_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for title, headers, cells in self._blocks:
            rows = [[title], *([headers] if headers else []), *cells, []]
            writer.writerows([inert_cell(cell) for cell in row] for row in rows)
        writer.writerows([note] for note in self._notes)
        return text.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """A notebook shows the HTML; MathJax cannot set a tabular."""


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(printable(item, 40) for item in items[:_MAX_LISTED]) + more


def _overview(result: "OclustResult") -> Block:
    table, path, fit = result._run.table, result._run.path, result.mixture
    left = [
        ("Rows:", f"{len(table.values):,}"),
        ("Columns:", str(len(table.columns))),
        ("Clusters:", str(result.n_clusters)),
        ("Covariance:", result.covariance),
        ("Log-likelihood:", f"{fit.loglik:.2f}"),
        ("BIC:", f"{fit.bic:.2f}"),
    ]
    right = [
        ("Outliers:", f"{result.n_outliers:,} ({result.n_outliers / len(table.values):.1%})"),
        ("Gross outliers:", f"{path.steps[0].n_removed:,}"),
        ("Max. outliers:", f"{result.max_outliers:,}"),
        ("Rule:", result.rule or "given count"),
        ("Reference:", path.settings.reference),
        ("Alpha:", f"{result.alpha:g}"),
    ]
    return "OCLUST results", None, [[*a, *b] for a, b in zip(left, right, strict=True)]


def _rules(result: "OclustResult") -> Block:
    path, counts = result.path, result.counts
    absent = "none passes" if result._run.path.finished else "not reached"
    cells = [
        ["Outliers", *(absent if count is None else f"{count:,}" for count in counts.values())]
    ]
    for label, column in [
        ("KL divergence", "kl"),
        ("Kuiper p-value", "kuiper_pvalue"),
        ("Tail p-value", "tail_pvalue"),
    ]:
        values = ["" if k is None else f"{path.loc[k, column]:.3g}" for k in counts.values()]
        cells.append([label, *values])
    return "The count by each rule", ["", *(_RULE_NAMES[rule] for rule in counts)], cells


def _clusters(result: "OclustResult") -> Block:
    fit = result.mixture
    sizes = np.bincount(fit.labels, minlength=fit.n_clusters)
    spreads = np.sqrt(np.diagonal(fit.covariances, axis1=1, axis2=2)).min(axis=0)
    # Enough digits to tell the means apart, also after a large offset.
    digits = np.log10(np.maximum(np.abs(fit.means).max(axis=0) / spreads, 1)).astype(int) + 3
    shown = range(min(len(fit.columns), _MAX_MEANS))
    cells = [
        [
            str(g),
            f"{sizes[g]:,}",
            f"{fit.weights[g]:.3f}",
            *(f"{fit.means[g, j]:.{max(digits[j], 4)}g}" for j in shown),
        ]
        for g in range(fit.n_clusters)
    ]
    first = f" of the first {_MAX_MEANS} columns" if len(fit.columns) > _MAX_MEANS else ""
    names = [printable(fit.columns[j], 16) for j in shown]
    return f"Clusters, with the means{first}", ["Cluster", "Rows", "Weight", *names], cells


def _candidates(result: "OclustResult") -> list[Block]:
    if result.candidates is None:
        return []
    best = result.candidates.dropna().head(5)
    cells = [
        [str(row.n_clusters), row.covariance, f"{row.bic:.1f}", f"{row.background:.1%}", row.note]
        for row in best.itertuples()
    ]
    title = f"Best {len(best)} of {len(result.candidates)} candidates"
    return [(title, ["Clusters", "Covariance", "BIC", "Background", "Note"], cells)]


def _disagreement(result: "OclustResult") -> list[str]:
    kl, kuiper, sequential = result.counts.values()
    if kl is None or sequential is None:
        return []

    def is_well_above(high: int, low: int) -> bool:
        return high - low > max(2, 0.2 * high)

    notes = []
    if is_well_above(kl, sequential):
        notes.append(
            f"The KL rule removes {kl - sequential} more rows than the sequential rule: none of "
            "them is extreme alone, so they are diffuse noise, heavy tails or ordinary rows."
        )
    if is_well_above(sequential, kl):
        notes.append(
            f"The sequential rule removes {sequential - kl} more rows than the KL rule: extreme "
            "rows remain at the KL count, as when outliers mask each other or tails are heavy."
        )
    if kuiper is not None and is_well_above(kuiper, max(kl, sequential)):
        notes.append(
            "Kuiper's test passes late: the bulk of y departs from the reference, as it does with "
            "small, overlapping or non-Gaussian clusters."
        )
    if kuiper is not None and is_well_above(min(kl, sequential), kuiper):
        notes.append("Kuiper's test passes early: it weighs the bulk of y, not a few extreme rows.")
    return notes


def summarise(result: "OclustResult") -> Summary:
    table = result._run.table
    notes = [f"Columns: {_listed(list(table.columns))}."] if table.named else []
    if result.n_outliers:
        names = [str(name) for name in table.index[result.outliers]]
        notes.append(f"Outliers, in order of removal: {_listed(names)}.")
    if n_dropped := table.n_rows - len(table.values):
        notes.append(f"Rows dropped for missing values, labelled -2: {n_dropped:,}.")
    if point_mass := describe_point_mass(table):
        notes.append(point_mass)
    notes += _disagreement(result)
    notes += [text for _, text in caveats(result._run.path, result.rule, result.n_outliers)]
    blocks = [_overview(result), _rules(result), _clusters(result), *_candidates(result)]
    return Summary(blocks, notes)
