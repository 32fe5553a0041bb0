"""The measurements of ``check_assumptions``, and what they mean."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from oclust_stats._diagnostics import NEGLIGIBLE_KURTOSIS
from oclust_stats._inputs import counted, listing
from oclust_stats._models import FAMILIES
from oclust_stats._storage import Record

if TYPE_CHECKING:
    from oclust_stats._summary import Block, Summary

OK, CAUTION, FAILS, NOT_TESTED = "ok", "caution", "fails", "not tested"
# With very many rows, Kuiper's test finds distances between the cdfs that change no count.
NEGLIGIBLE_KUIPER = 0.02

_FEW_ROWS_PER_COLUMN = 5
# Two equal clusters that touch (J* = 0) have a gap of about 0.03 a row.
_LARGE_GAP = 0.05
_MAX_SHOWN = 10
_TITLES = {
    "normality": "Gaussian clusters",
    "size": "Cluster sizes",
    "separation": "Separation",
    "likelihood": "Likelihood gap",
    "reference": "Fit of y",
    "tails": "Tails",
}
_TEST_TITLES = {
    "kuiper_exact": "Kuiper, exact reference",
    "largest_y": "Largest y, exact reference",
    "kuiper_beta": "Kuiper, beta reference",
}


class Finding(NamedTuple):
    status: str
    evidence: str
    advice: str = ""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AssumptionReport(Record):
    """How a result stands against each assumption. :func:`check_assumptions` makes it.

    Attributes
    ----------
    clusters : DataFrame
        One row a cluster: its ``rows`` and ``rows_per_column``; how many of its own rows were
        ``trimmed``; how many were ``tested``, and whether they were ``subsampled``; the ``energy``
        statistic, its ``pvalue`` and the ``holm_pvalue``, which are NaN if it had no test.
    pairs : DataFrame
        The ``separation`` index J* of every two fitted components, closest first.
    likelihood : DataFrame
        One row: ``loglik``, ``complete_loglik``, their ``gap`` and the ``gap_per_row``.
    reference : DataFrame
        The ``statistic`` and ``pvalue`` of each test of y. ``kuiper_exact`` and ``largest_y`` allow
        for trimming. ``kuiper_beta``, there if the run used that reference, does not.
    alpha : float
        The level of the tests.
    covariance : str
        The covariance model of the result.
    n_outliers : int
        The number of rows that it had removed.
    tails : DataFrame or None
        One row: the relative ``excess`` of Mardia's kurtosis and its ``pvalue``, with the removed
        rows put back unless they are extreme. It is None in a report stored before this test.
    family : str
        The kind of cluster that was fitted and checked: ``"gaussian"`` or ``"t"``.
    transformed : bool
        Whether any column had a power, on whose scale it was checked.
    """

    clusters: pd.DataFrame
    pairs: pd.DataFrame
    likelihood: pd.DataFrame
    reference: pd.DataFrame
    alpha: float
    covariance: str
    n_outliers: int
    tails: pd.DataFrame | None = None
    family: str = "gaussian"
    transformed: bool = False

    @property
    def checks(self) -> pd.DataFrame:
        """Each check's ``status`` (ok, caution, fails or not tested), its evidence and advice."""
        findings = {
            "normality": _normality(self),
            "size": _size(self),
            "separation": _separation(self),
            "likelihood": _likelihood(self),
            "reference": _reference(self),
        }
        if self.tails is not None:
            findings["tails"] = _tails(self.tails, self.alpha, self.family)
        return pd.DataFrame(list(findings.values()), index=pd.Index(list(findings), name="check"))

    @property
    def _titles(self) -> dict[str, str]:
        return _TITLES | {"normality": FAMILIES[self.family].title}

    @property
    def passed(self) -> bool:
        """Whether no check fails. There may still be cautions."""
        return FAILS not in set(self.checks["status"])

    @property
    def verdict(self) -> str:
        """The outcome in one sentence."""
        status = self.checks["status"]
        for level, opening in [
            (FAILS, "The assumptions do not hold, so the number of outliers is in doubt"),
            (CAUTION, "No check fails, but take care"),
            (NOT_TESTED, "No check fails, but not all could be made"),
        ]:
            if titles := [self._titles[name] for name in status.index[status == level]]:
                return f"{opening}. See: {', '.join(titles)}."
        return "No check finds a fault with the assumptions."

    def summary(self) -> "Summary":
        """The report as tables, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``."""
        from oclust_stats._summary import Summary

        checks = self.checks
        cells = [[self._titles[row.Index], row.status, row.evidence] for row in checks.itertuples()]
        blocks: list[Block] = [("Assumption checks", ["Check", "Status", "Evidence"], cells)]
        blocks += [_cluster_block(self), *_pair_blocks(self), _reference_block(self)]
        advice = [
            f"{self._titles[name]}: {text}" for name, text in checks["advice"].items() if text
        ]
        return Summary(blocks, _notes(self), f"Verdict: {self.verdict}", advice)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _named(clusters: pd.Index) -> str:
    return f"cluster{'s' * (len(clusters) > 1)} {listing(clusters.tolist())}"


def _normality(report: AssumptionReport) -> Finding:
    adjusted = report.clusters["holm_pvalue"].dropna()
    if adjusted.empty:
        return Finding(NOT_TESTED, "no cluster can be tested")
    rejected = adjusted.index[adjusted <= report.alpha]
    evidence = f"{len(rejected)} of {len(adjusted)} rejected, least Holm p {adjusted.min():.2g}"
    if rejected.empty:
        return Finding(OK, evidence)
    shape = FAMILIES[report.family].shape
    remedy = "Try" if report.transformed else 'Transform skewed columns (powers="auto"), try'
    return Finding(
        FAILS,
        evidence,
        f"{shape} is rejected in {_named(rejected)}, so the rows removed may be ordinary tails. "
        f"{remedy} more clusters, or allow more outliers.",
    )


def _size(report: AssumptionReport) -> Finding:
    ratios = report.clusters["rows_per_column"]
    evidence = f"the smallest has {ratios.min():,.1f} rows a column"
    small = ratios.index[ratios < _FEW_ROWS_PER_COLUMN]
    if small.empty:
        return Finding(OK, evidence)
    simpler = ", or a covariance model with fewer parameters" if report.covariance[2] == "V" else ""
    few = f"with under {_FEW_ROWS_PER_COLUMN} rows a column in {_named(small)}"
    if "kuiper_beta" not in report.reference.index:
        return Finding(CAUTION, evidence, f"{few}, the tests are weak. Try fewer columns.")
    return Finding(
        CAUTION,
        evidence,
        f"{few}, the beta reference is rough and the tests are weak. "
        f'Try rule="sequential" or fewer columns{simpler}.',
    )


def _separation(report: AssumptionReport) -> Finding:
    index = report.pairs["separation"]
    if index.empty:
        return Finding(OK, "one cluster")
    n_overlapping = int((index < 0).sum())
    evidence = (
        f"{n_overlapping} of {counted(len(index), 'pair')} overlap, least J* {index.min():.2f}"
    )
    if not n_overlapping:
        return Finding(OK, evidence)
    return Finding(
        CAUTION,
        evidence,
        "both references are derived for clusters with J* of 0 or more. Some overlap does little "
        "harm while the likelihood gap is small and y fits.",
    )


def _likelihood(report: AssumptionReport) -> Finding:
    gap, per_row = report.likelihood.loc[0, ["gap", "gap_per_row"]]
    evidence = f"{gap:,.2f} in all, {per_row:.3f} a row"
    if per_row <= _LARGE_GAP:
        return Finding(OK, evidence)
    return Finding(
        FAILS,
        evidence,
        "many rows could belong to either of two clusters, and the references count each in one. "
        'Try fewer clusters, or a shared covariance such as covariance="EEE".',
    )


def _reference(report: AssumptionReport) -> Finding:
    statistics, pvalues = report.reference["statistic"], report.reference["pvalue"]
    evidence = f"Kuiper p {pvalues['kuiper_exact']:.2g}, largest y p {pvalues['largest_y']:.2g}"
    level = report.alpha / 2  # two tests decide this check
    misfit = (pvalues <= level) & (statistics > NEGLIGIBLE_KUIPER)
    faults = []
    if pvalues["largest_y"] <= level:
        faults.append(
            'a kept row is too extreme for its cluster: try result.select("sequential"), '
            "or a larger max_outliers."
        )
    if misfit["kuiper_exact"]:
        freer = "" if report.covariance == "VVV" else ' or covariance="VVV"'
        faults.append(
            "y does not follow the exact reference, as happens with heavy tails, leftover noise, "
            f"overlap or a wrong model. Try another n_clusters{freer}; bayes.posterior_check "
            "measures the tails and the noise."
        )
    if faults:
        return Finding(FAILS, evidence, " Also, ".join(faults))
    if misfit.get("kuiper_beta", False):
        return Finding(
            CAUTION,
            evidence,
            "y fits the exact reference, and only the beta reference fails. That one is rough for "
            'small clusters and ignores trimming. Try reference="exact" or rule="sequential".',
        )
    if pvalues["kuiper_exact"] <= level:
        return Finding(
            OK,
            evidence,
            f"Kuiper's test rejects, but a statistic under {NEGLIGIBLE_KUIPER} is too small to "
            "matter: with this many rows it finds any departure.",
        )
    return Finding(OK, evidence)


def _tails(tails: pd.DataFrame, alpha: float, family: str) -> Finding:
    excess, pvalue = tails.loc[0, ["excess", "pvalue"]]
    evidence = f"kurtosis {excess:+.0%}, p {pvalue:.2g}"
    # Noise that lies close to a cluster raises the kurtosis too, so the level is strict.
    if pvalue > alpha / 5 or excess <= NEGLIGIBLE_KURTOSIS:
        return Finding(OK, evidence)
    advice = FAMILIES[family].heavier
    return Finding(
        FAILS,
        evidence,
        "with the removed rows put back, the clusters have heavier tails than the model, so some "
        f"outliers may be their own rows. Try {advice}.",
    )


def _notes(report: AssumptionReport) -> list[str]:
    clusters, notes = report.clusters, []
    if len(untested := clusters.index[clusters["tested"] == 0]):
        notes.append(
            f"There is no normality test for {_named(untested)}: it needs two more complete "
            "rows than columns, and a covariance that is not singular."
        )
    notes += FAMILIES[report.family].shape_notes
    if clusters["subsampled"].any():
        notes.append(
            f"Clusters of over {clusters['tested'].max():,} rows were tested for normality on a "
            "seeded sample of that many; max_rows sets it."
        )
    if report.n_outliers:
        notes.append(
            f"The tests allow for the {counted(report.n_outliers, 'row')} removed, and only that "
            "of the tails looks at any of them. It cannot tell an extreme row of a long tail from "
            "an outlier, so mildly heavy tails can pass."
        )
    return notes


def _cluster_block(report: AssumptionReport) -> "Block":
    clusters, title = report.clusters, "Clusters, with the energy test of normality"
    if len(clusters) > _MAX_SHOWN:
        title = f"The {_MAX_SHOWN} least Gaussian of {len(clusters)} clusters, by the energy test"
        clusters = clusters.sort_values("pvalue", kind="stable").head(_MAX_SHOWN)
    cells = [
        [
            str(row.Index),
            f"{row.rows:,}",
            f"{row.rows_per_column:,.1f}",
            f"{row.trimmed:,}",
            f"{row.energy:.3f}" if row.tested else "-",
            *(f"{x:.3g}" if row.tested else "-" for x in (row.pvalue, row.holm_pvalue)),
        ]
        for row in clusters.itertuples()
    ]
    return title, ["Cluster", "Rows", "Rows / p", "Trimmed", "Energy", "p-value", "Holm"], cells


def _pair_blocks(report: AssumptionReport) -> list["Block"]:
    pairs = report.pairs.head(_MAX_SHOWN)
    cells = [[f"{first} and {second}", f"{j:.3f}"] for first, second, j in pairs.itertuples(False)]
    title = "Pairs" if len(pairs) == len(report.pairs) else f"The {_MAX_SHOWN} closest pairs"
    return [(title, ["Clusters", "Separation J*"], cells)] if cells else []


def _reference_block(report: AssumptionReport) -> "Block":
    cells = [
        [_TEST_TITLES[name], f"{statistic:.3f}", f"{pvalue:.3g}"]
        for name, statistic, pvalue in report.reference.itertuples()
    ]
    return "The fit of y to its reference", ["Test", "Statistic", "p-value"], cells
