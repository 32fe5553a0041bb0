"""What a bootstrap found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from oclust_stats._escaping import printable
from oclust_stats._inputs import check_probability, counted, listing
from oclust_stats._storage import Record
from oclust_stats._typing import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from oclust_stats._summary import Summary

_MAX_SHOWN, _MAX_COEFFICIENTS = 40, 120
_MAX_ROWS_SHOWN = 10
_SURE = 0.95  # of resamples


@dataclass(frozen=True, eq=False)
class Parameters(Record):
    """A value for each parameter of a mixture.

    Attributes
    ----------
    weights, means, covariances : ndarray
        Of shapes (G,), (G, p) and (G, p, p).
    coefficients : ndarray
        Of shape (G, terms, p). Without covariates the one term is the intercept, which is the mean.
    """

    weights: Floats
    means: Floats
    covariances: Floats
    coefficients: Any = None

    def __post_init__(self) -> None:
        if self.coefficients is None:
            vars(self)["coefficients"] = np.asarray(self.means)[..., None, :]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bootstrap(Record):
    """How sure a result is. :func:`bootstrap` makes it.

    Attributes
    ----------
    estimates : Parameters
        Those of ``result.corrected_mixture``.
    draws : Parameters
        The same for each resample that had a fit, along a first axis.
    n_outliers : int
        The result's count.
    counts : ndarray
        How many of the table's rows each resample's fit calls outliers.
    outlier_frequency : Series
        The share of those fits that call each row an outlier; NaN for a dropped row.
    n_failed : int
        The resamples that had no fit, and are left out.
    method : str
    columns : tuple of str
    powers : dict
        The columns that have a power. Their means and covariances are on that scale.
    count_was_set : bool
        Whether the count was given, and not estimated.
    terms : tuple of str
        The names of the coefficients.
    """

    estimates: Parameters
    draws: Parameters
    n_outliers: int
    counts: Ints
    outlier_frequency: pd.Series
    n_failed: int
    method: str
    columns: tuple[str, ...]
    powers: dict[str, float]
    count_was_set: bool = False
    terms: tuple[str, ...] = ("Intercept",)

    @property
    def n_resamples(self) -> int:
        """The number that were drawn, failed ones included."""
        return len(self.counts) + self.n_failed

    @property
    def standard_errors(self) -> Parameters:
        """The standard deviation of each parameter over the resamples."""
        return Parameters(*map(_deviation, vars(self.draws).values()))

    def intervals(self, level: float = 0.95) -> tuple[Parameters, Parameters]:
        """The lower and the upper ends of a confidence interval for each parameter.

        Each is the estimate ± t standard errors, on the logit scale for a weight and the log scale
        for a variance. That needs far fewer resamples than percentiles do.
        """
        t = stdtrit(len(self.counts) - 1, (1 + check_probability("level", level)) / 2)
        at, draws, errors = self.estimates, self.draws, self.standard_errors
        j = np.arange(len(self.columns))
        logits = logit(draws.weights.clip(0, 1 - 1e-16)).std(axis=0, ddof=1)
        logs = np.log(draws.covariances[..., j, j]).std(axis=0, ddof=1)

        def end(reach: float) -> Parameters:
            covariances = at.covariances + reach * errors.covariances
            with np.errstate(over="ignore"):
                covariances[:, j, j] = at.covariances[:, j, j] * np.exp(reach * logs)
            weights = expit(logit(at.weights) + reach * logits)
            coefficients = at.coefficients + reach * errors.coefficients
            return Parameters(weights, at.means + reach * errors.means, covariances, coefficients)

        return end(-t), end(t)

    def count_interval(self, level: float = 0.95) -> tuple[int, int]:
        """The central share ``level`` of ``counts``, widened if need be to hold the count.

        A count that was set is no estimate, and is both ends.
        """
        tail = (1 - check_probability("level", level)) / 2
        if self.count_was_set:
            return self.n_outliers, self.n_outliers
        low = np.quantile(self.counts, tail, method="lower")
        high = np.quantile(self.counts, 1 - tail, method="higher")
        return min(int(low), self.n_outliers), max(int(high), self.n_outliers)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each weight, mean, variance and covariance.

        Its columns are ``cluster``, ``parameter``, ``column``, ``other_column``, ``estimate``,
        ``standard_error``, ``lower`` and ``upper``. With covariates each coefficient has a row too,
        whose ``other_column`` is its term.
        """
        names, (a, b) = list(self.columns), np.triu_indices(len(self.columns), 1)
        own = [("weight", "", ""), *((kind, n, "") for kind in ("mean", "variance") for n in names)]
        own += [("covariance", names[i], names[j]) for i, j in zip(a, b, strict=True)]
        terms = self.terms if len(self.terms) > 1 else ()
        own += [("coefficient", name, term) for name in names for term in terms]
        frame = pd.DataFrame(
            [(g, *row) for g in range(len(self.estimates.weights)) for row in own],
            columns=["cluster", "parameter", "column", "other_column"],
        )
        parts = (self.estimates, self.standard_errors, *self.intervals(level))
        for name, part in zip(("estimate", "standard_error", "lower", "upper"), parts, strict=True):
            variances = np.diagonal(part.covariances, axis1=1, axis2=2)
            coefficients = part.coefficients[:, : len(terms)].mT.reshape(len(variances), -1)
            frame[name] = np.c_[
                part.weights, part.means, variances, part.covariances[:, a, b], coefficients
            ].ravel()
        return frame

    def summary(self, level: float = 0.95) -> "Summary":
        """The count, the weights, means, variances and coefficients, and the rows in doubt."""
        from oclust_stats._summary import Block, Summary

        frame, (low, high) = self.to_frame(level), self.count_interval(level)
        coefficients = frame[frame["parameter"] == "coefficient"]
        frame = frame[~frame["parameter"].isin(["covariance", "coefficient"])]
        cells = [
            [
                str(row.cluster),
                f"{row.parameter} {printable(row.column, 20)}".strip(),
                *_rounded(row[5:]),
            ]
            for row in frame.head(_MAX_SHOWN).itertuples()
        ]
        headers = ["Cluster", "Parameter", "Estimate", "Std. error", "Lower", "Upper"]
        title = f"Corrected estimates, with {100 * level:g}% intervals"
        blocks: list[Block] = [(title, headers, cells)]
        if len(coefficients):
            cells = [
                [
                    str(row.cluster),
                    printable(row.column, 16),
                    printable(row.other_column, 20),
                    *_rounded(row[5:]),
                ]
                for row in coefficients.head(_MAX_COEFFICIENTS).itertuples()
            ]
            part = f" (the first {len(cells)})" * (len(cells) < len(coefficients))
            title = f"Coefficients{part}, with {100 * level:g}% intervals"
            blocks.append((title, ["Cluster", "Column", "Term", *headers[2:]], cells))
        frequency = self.outlier_frequency
        doubtful = frequency[frequency.between(1 - _SURE, _SURE, inclusive="neither")]
        if len(doubtful):
            shown = doubtful.sort_values(ascending=False, kind="stable").head(_MAX_ROWS_SHOWN)
            cells = [[printable(str(name), 30), f"{share:.0%}"] for name, share in shown.items()]
            blocks.append(
                (
                    f"Rows in doubt ({len(shown)} of {len(doubtful):,})",
                    ["Row", "An outlier in"],
                    cells,
                )
            )
        interval = f"with a {100 * level:g}% interval of {low:,} to {high:,}"
        verdict = (
            f"The result has {counted(self.n_outliers, 'outlier')}, "
            f"{'as you set it' if self.count_was_set else interval}. Of the rows, "
            f"{(frequency >= _SURE).sum():,} are outliers in at least {_SURE:.0%} of the resamples."
        )
        return Summary(blocks, self._notes(len(frame)), verdict)

    def _notes(self, n_parameters: int) -> list[str]:
        how = "drawn from the rows" if self.method == "resample" else "simulated from the fit"
        notes = [
            f"{self.n_resamples:,} resamples were {how} and trimmed again; {self.n_failed:,} "
            "failed to fit, and are left out. The model is taken as given."
        ]
        if self.powers:
            notes.append(
                f"Estimates for {listing(list(self.powers))} are on the scale of their powers."
            )
        if n_parameters > _MAX_SHOWN:
            notes.append(f"The first {_MAX_SHOWN} parameters are shown; to_frame() has them all.")
        return notes

    def plot(self, *, fig: "Figure | None" = None) -> "Figure":
        """Draw it; see :func:`oclust_stats.plot.bootstrap`."""
        from oclust_stats.plot import bootstrap

        return bootstrap(self, fig=fig)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _deviation(draws: Floats) -> Floats:
    """Without squaring the draws themselves, since a variance may be 1e-300 or 1e300."""
    unit = np.ldexp(1.0, np.frexp(np.abs(draws).max(axis=0))[1] - 1)
    return unit * (draws / unit).std(axis=0, ddof=1)


def _rounded(numbers: tuple[float, ...]) -> list[str]:
    """An estimate, its standard error and its interval, to two digits of the error."""
    estimate, error, *_ = numbers
    digits = int(np.log10(max(abs(estimate), error) / error)) + 3 if error > 0 else 3
    return [
        np.format_float_positional(x, 2 if place == 1 else digits, fractional=False, trim="-")
        if 1e-4 < abs(x) < 1e9
        else f"{x:.{digits}g}"
        for place, x in enumerate(numbers)
    ]
