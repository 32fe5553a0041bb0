"""The outcome of the posterior check, and the rule that decides it."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from oclust_stats._inputs import counted
from oclust_stats._models import family_with
from oclust_stats._storage import Record
from oclust_stats.assumptions import NEGLIGIBLE_KUIPER
from oclust_stats.bayes._stored import pack_draws, unpack_draws

if TYPE_CHECKING:
    from oclust_stats._summary import Block, Summary

_LEAST_PROBABILITY = 0.05
_LEAST_PVALUE = 0.01

_MAX_R_HAT = 1.01
_LEAST_ESS = 400
_MAX_DIVERGENT_SHARE = 0.005
_STATISTIC_TITLES = {"kuiper": "Kuiper's V", "largest_y": "Largest y"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PosteriorCheck(Record):
    """The posterior of the wider family. :func:`posterior_check` makes it.

    Attributes
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        What PyMC returned, for ArviZ's plots. ``observed_data`` and ``posterior_predictive`` hold
        ``y`` for a random sample of at most 500 kept rows.
    parameters : DataFrame
        For ``scale``, ``tail_weight`` and ``contamination``: the posterior ``median``, the
        ``lower`` and ``upper`` ends of the central 95% interval, ``r_hat``, ``ess_bulk`` and
        ``ess_tail``.
    predictive : DataFrame
        For ``kuiper`` and ``largest_y``: the ``observed`` value, its posterior predictive
        ``pvalue``, and its ``reference_pvalue`` under the reference alone.
    probability : float
        The posterior probability that the tail weight is under 0.05 and the contamination under 1%.
        For t clusters the tail weight may reach 0.5, where they cease to have a variance.
    divergences : int
        The number of divergent transitions.
    n_draws : int
        The draws of all chains together.
    n_rows, n_outliers : int
        The numbers of rows kept and removed.
    n_unsupported : int
        The number of y outside the support of the run's reference.
    degrees_of_freedom : float
        Those of the fitted clusters; infinite for Gaussian ones.
    """

    idata: Any
    parameters: pd.DataFrame
    predictive: pd.DataFrame
    probability: float
    divergences: int
    n_draws: int
    n_rows: int
    n_outliers: int
    n_unsupported: int
    degrees_of_freedom: float = math.inf

    @property
    def consistent(self) -> bool:
        """Whether y is consistent with the reference.

        It is if ``probability`` is at least 0.05, the wider family predicts Kuiper's statistic
        (p ≥ 0.01, or V ≤ 0.02), and the reference itself predicts the largest y (p ≥ 0.01).
        """
        return not _objections(self)

    @property
    def verdict(self) -> str:
        """The outcome in words, with its reasons."""
        if objections := _objections(self):
            return " ".join(["y is not consistent with the reference.", *objections])
        return "y is consistent with the reference."

    def summary(self) -> "Summary":
        """The check as tables, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``."""
        from oclust_stats._summary import Summary

        overview = [
            ["Rows kept:", f"{self.n_rows:,}", "Draws:", f"{self.n_draws:,}"],
            ["Rows removed:", f"{self.n_outliers:,}", "Divergences:", f"{self.divergences:,}"],
            [
                "Consistent:",
                "yes" if self.consistent else "no",
                "P(near the reference):",
                f"{self.probability:.3f}",
            ],
        ]
        reference = {"scale": 1, "tail_weight": 1 / self.degrees_of_freedom, "contamination": 0}
        parameters = [
            [
                row.Index,
                f"{reference[row.Index]:.3g}",
                f"{row.median:.4f}",
                f"{row.lower:.4f} to {row.upper:.4f}",
                f"{row.r_hat:.3f}",
                f"{row.ess_bulk:,.0f} / {row.ess_tail:,.0f}",
            ]
            for row in self.parameters.itertuples()
        ]
        predictive = [
            [_STATISTIC_TITLES[name], f"{observed:.3f}", f"{pvalue:.3g}", f"{plain:.3g}"]
            for name, observed, pvalue, plain in self.predictive.itertuples()
        ]
        headers = ["Parameter", "Reference", "Median", "95% interval", "R-hat", "ESS bulk / tail"]
        blocks: list[Block] = [
            ("Posterior check", None, overview),
            ("The wider family", headers, parameters),
            (
                "p-values",
                ["Statistic", "Observed", "Posterior predictive", "Reference"],
                predictive,
            ),
        ]
        return Summary(blocks, _notes(self), f"Verdict: {self.verdict}")

    def __repr__(self) -> str:
        return (
            f"PosteriorCheck(consistent={self.consistent}, probability={self.probability:.3f}, "
            f"n_rows={self.n_rows})"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __getstate__(self) -> dict[str, Any]:
        draws = vars(self).get("_draws") or pack_draws(self.idata)
        rest = replace(self, idata=None) if draws else self
        return {**Record.__getstate__(rest), "draws": draws}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if state.get("draws"):
            del vars(self)["idata"]
            vars(self)["_draws"] = state["draws"]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Unpack ``idata`` at its first use, so that a stored check opens without ArviZ."""
            if name == "idata" and (draws := vars(self).get("_draws")):
                vars(self).setdefault("idata", unpack_draws(draws))
                vars(self).pop("_draws", None)
            return object.__getattribute__(self, name)


def _objections(check: PosteriorCheck) -> list[str]:
    kuiper, largest = check.predictive.loc["kuiper"], check.predictive.loc["largest_y"]
    objections, family = [], family_with(check.degrees_of_freedom)
    if check.probability < _LEAST_PROBABILITY:
        medians = check.parameters["median"]
        remedy = f'{family.heavier} or powers="auto"'
        objections.append(
            f"The tails are too heavy: about {1 / medians['tail_weight']:,.1f} degrees of freedom, "
            f"with {medians['contamination']:.1%} contamination. Try {remedy} if the tails are the "
            "clusters' own, and remove more rows if they are not."
        )
    if kuiper["pvalue"] < _LEAST_PVALUE and kuiper["observed"] > NEGLIGIBLE_KUIPER:
        objections.append(
            "Even the wider family does not fit the bulk of y, as with light tails, overlap or "
            "a wrong model; check_assumptions can tell which."
        )
    if largest["reference_pvalue"] < _LEAST_PVALUE:
        objections.append(f"The largest y is too extreme for the fitted {family.name} clusters.")
    return objections


def sampling_faults(check: PosteriorCheck) -> str:
    """What is wrong with the sampling, or nothing."""
    r_hat = check.parameters["r_hat"].to_numpy().max()
    ess = check.parameters[["ess_bulk", "ess_tail"]].to_numpy().min()
    faults = []
    if not r_hat <= _MAX_R_HAT:
        faults.append(f"R-hat is {r_hat:.3f}, above {_MAX_R_HAT}")
    if not ess >= _LEAST_ESS:
        faults.append(f"the effective sample size is {ess:.0f}, under {_LEAST_ESS}")
    if check.divergences > _MAX_DIVERGENT_SHARE * check.n_draws:
        faults.append(f"{check.divergences:,} of {check.n_draws:,} transitions diverged")
    if not faults:
        return ""
    return f"The posterior may be unreliable: {'; '.join(faults)}. Raise draws and tune."


def _notes(check: PosteriorCheck) -> list[str]:
    degrees, (low, high) = (
        check.degrees_of_freedom,
        check.parameters.loc["tail_weight", ["lower", "upper"]],
    )
    notes = [family_with(degrees).tail_note.format(degrees=degrees, low=1 / high, high=1 / low)]
    if check.n_unsupported:
        notes.append(
            f"y is outside the support of the run's reference in "
            f"{counted(check.n_unsupported, 'row')}. Those above it count in the far tail, and "
            "those below it, which overlap causes, with the smallest y."
        )
    if check.n_outliers:
        notes.append(
            "The family is truncated where trimming cut the data. The tails beyond are unseen, "
            "so the intervals are wider, and heavy tails can pass."
        )
    if faults := sampling_faults(check):
        notes.append(faults)
    return notes
