"""The summary of a found."""

import numpy as np

from oclust_stats._escaping import printable
from oclust_stats._summary import Block, Summary, Table
from oclust_stats.trimming._run import Findings, Run

_MAX_MEANS = 4
_MAX_LISTED = 10
_RULE_NAMES = {"kl": "KL", "kuiper": "Kuiper", "sequential": "Sequential"}

# Pickles of format 1 look for Summary and _Table in this module.
_Table = Table


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(printable(item, 40) for item in items[:_MAX_LISTED]) + more


def _overview(run: Run, found: Findings) -> Block:
    table, path, fit = run.table, run.path, found.mixture
    left = [
        ("Rows:", f"{len(table.values):,}"),
        ("Columns:", str(len(table.columns))),
        ("Clusters:", str(fit.n_clusters)),
        ("Covariance:", fit.covariance),
        ("Log-likelihood:", f"{fit.loglik:.2f}"),
        ("BIC:", f"{fit.bic:.2f}"),
    ]
    right = [
        ("Outliers:", f"{found.n_outliers:,} ({found.n_outliers / len(table.values):.1%})"),
        ("Gross outliers:", f"{path.steps[0].n_removed:,}"),
        ("Max. outliers:", f"{path.settings.max_outliers:,}"),
        ("Rule:", found.rule or "given count"),
        ("Reference:", path.settings.reference),
        ("Alpha:", f"{path.settings.alpha:g}"),
    ]
    return "OCLUST results", None, [[*a, *b] for a, b in zip(left, right, strict=True)]


def _rules(run: Run, found: Findings) -> Block:
    path, counts = found.path, found.counts
    absent = "none passes" if run.path.finished else "not reached"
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


def _clusters(found: Findings) -> Block:
    fit = found.mixture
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


def _candidates(run: Run) -> list[Block]:
    if run.candidates is None:
        return []
    best = run.candidates.dropna().head(5)
    cells = [
        [str(row.n_clusters), row.covariance, f"{row.bic:.1f}", f"{row.background:.1%}", row.note]
        for row in best.itertuples()
    ]
    title = f"Best {len(best)} of {len(run.candidates)} candidates"
    return [(title, ["Clusters", "Covariance", "BIC", "Background", "Note"], cells)]


def _disagreement(found: Findings) -> list[str]:
    kl, kuiper, sequential = found.counts.values()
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


def summarise(run: Run, found: Findings) -> Summary:
    table = run.table
    notes = [f"Columns: {_listed(list(table.columns))}."] if table.named else []
    if found.n_outliers:
        names = [str(name) for name in table.index[found.outliers]]
        notes.append(f"Outliers, in order of removal: {_listed(names)}.")
    if n_dropped := table.n_rows - len(table.values):
        notes.append(f"Rows dropped for missing values, labelled -2: {n_dropped:,}.")
    notes += _disagreement(found)
    notes += [caveat.text for caveat in found.caveats]
    blocks = [_overview(run, found), _rules(run, found), _clusters(found), *_candidates(run)]
    return Summary(blocks, notes)
