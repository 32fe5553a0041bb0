"""The summary of a result: the verdict, the caveats, the tables, and what their terms mean."""

import numpy as np
import pandas as pd

from oclust_stats._escaping import printable
from oclust_stats._inputs import name_of
from oclust_stats._models import describe_candidate
from oclust_stats._summary import Block, Summary, Table
from oclust_stats.mixture import MixtureFit
from oclust_stats.trimming._fact_tables import fact_tables
from oclust_stats.trimming._findings import Findings
from oclust_stats.trimming._words import (
    CANDIDATE_TERMS,
    RULE_NAMES,
    call_arguments,
    describe_model,
    describe_removal,
    describe_rule,
    disagreements,
    verdict,
    warnings_and_notes,
)

_MAX_MEANS = 4
_MAX_LISTED = 10
_MAX_CANDIDATES = _MAX_RANKED = 5

# Pickles of format 1 look for Summary and _Table in this module.
_Table = Table


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MAX_LISTED:,} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(printable(item, 40) for item in items[:_MAX_LISTED]) + more


def _overview(result: Findings) -> Block:
    path, fit, n = result._run.path, result.mixture, len(result._table.values)
    rule = result.rule
    left = [
        ("Rows:", f"{n:,}"),
        ("Columns:", str(len(fit.columns))),
        ("Clusters:", str(fit.n_clusters)),
        ("Covariance:", fit.covariance),
        ("Log-likelihood:", f"{fit.loglik:.2f}"),
        ("BIC:", f"{fit.bic:.2f}".replace("nan", "unknown")),
    ]
    right = [
        ("Outliers:", f"{result.n_outliers:,} ({result.n_outliers / n:.1%})"),
        ("Removed at the start:", f"{path.steps[0].n_removed:,}"),
        ("Max. outliers:", f"{result.max_outliers:,}"),
        ("Rule:", printable(name_of(rule), 20) if callable(rule) else rule or "given count"),
        ("Reference:", path.model.reference),
        ("Alpha:", f"{result.alpha:g}"),
    ]
    return "OCLUST results", None, [[*a, *b] for a, b in zip(left, right, strict=True)]


def _rules(result: Findings) -> Block:
    path, counts = result._path.to_frame(), result._path.counts()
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
    return "The count by each rule", ["", *(RULE_NAMES[rule] for rule in counts)], cells


def _clusters(fit: MixtureFit) -> Block:
    sizes = np.bincount(fit.labels, minlength=fit.n_clusters)
    centres, deviations = fit.centres, np.sqrt(np.diagonal(fit.covariances, axis1=1, axis2=2))
    spreads = np.abs(fit.restore_rows(fit.means - deviations / 100) - centres).min(axis=0) * 100
    # Enough digits to tell the means apart, also after a large offset.
    digits = (
        np.log10(
            np.maximum(np.abs(centres).max(axis=0) / np.fmax(spreads, 1e-150), 1).clip(0, 1e14)
        ).astype(int)
        + 3
    )
    shown = range(min(len(fit.columns), _MAX_MEANS))
    cells = [
        [
            str(g) if name is None else f"{g}: {printable(str(name), 20)}",
            f"{sizes[g]:,}",
            f"{fit.weights[g]:.3f}",
            *(f"{centres[g, j]:.{max(digits[j], 4)}g}" for j in shown),
        ]
        for g, name in enumerate(fit.cluster_names)
    ]
    first = f" of the first {_MAX_MEANS} columns" if len(fit.columns) > _MAX_MEANS else ""
    names = [printable(fit.columns[j], 16) for j in shown]
    kind = "means" if set(fit.powers.values()) == {1} else "centres"
    return f"Clusters, with the {kind}{first}", ["Cluster", "Rows", "Share", *names], cells


def _candidates(candidates: pd.DataFrame) -> Block:
    # Their BICs are of other rows than the final fit's, so only the differences are shown.
    best = candidates.dropna(subset="bic").head(_MAX_CANDIDATES)
    cells = [
        [
            str(row.n_clusters),
            ", ".join(filter(None, [row.covariance, describe_candidate(row)])),
            "chosen" if row.chosen else f"{round(row.bic - best['bic'].iloc[0], 1) + 0:.1f}",
            f"{row.background:.1%}",
            row.note,
        ]
        for row in best.itertuples()
    ]
    title = f"Best {len(best)} of {len(candidates)} candidates"
    return title, ["Clusters", "Covariance", "Worse by", "Stray rows", "Note"], cells


def _facts(result: Findings) -> list[str]:
    table = result._table
    notes = [f"Columns: {_listed(list(table.columns))}."] if table.named else []
    if result.n_outliers:
        names = [str(name) for name in table.index[result.outliers]]
        notes.append(f"Outliers, in order of removal: {_listed(names)}.")
    oddest = [str(name) for name in table.index[result._oddest(_MAX_RANKED)]]
    notes.append(f"The oddest rows by their outlier scores, which are no test: {_listed(oddest)}.")
    if result._path.data.has_covariates:
        leverage = np.where(result.labels >= 0, result.leverage, 0)
        highest = np.argsort(-leverage, kind="stable")[:_MAX_RANKED]
        listed = (f"{printable(str(table.index[i]), 30)} ({leverage[i]:.2g})" for i in highest)
        notes.append(f"The kept rows with the most leverage, of at most 1: {', '.join(listed)}.")
    if n_dropped := table.n_rows - len(table.values):
        notes.append(f"Rows dropped for missing values, labelled -2: {n_dropped:,}.")
    return notes + disagreements(result)


def _terms(result: Findings) -> list[str]:
    notes = [
        f"{describe_model(result)} The log-likelihood (higher is better) and the BIC (lower is "
        "better) measure the fit to the kept rows.",
        describe_removal(result),
        " ".join(describe_rule(rule, result.alpha) for rule in RULE_NAMES),
    ]
    if result.candidates is not None:
        notes.append(CANDIDATE_TERMS)
        if result._run.caller.is_automatic:
            call = f"ocs.oclust({', '.join(call_arguments(result) or [])})"
            notes.append(f"This call repeats the run:\n{call}")
    return notes


def summarise(result: Findings) -> Summary:
    blocks = [_overview(result), _rules(result), _clusters(result.mixture)]
    if (candidates := result.candidates) is not None:
        blocks.append(_candidates(candidates))
    blocks += fact_tables(result.mixture)
    doubts, notes = warnings_and_notes(result)
    caveats = [f"Warning: {text}" for text in doubts] + [f"Note: {text}" for text in notes]
    return Summary(blocks, _facts(result) + _terms(result), verdict(result), caveats)
