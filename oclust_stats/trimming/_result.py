"""The result of a run: one step of its path, from which any other can be selected."""

import warnings
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from oclust_stats._em import Collapsed, Reference
from oclust_stats._inputs import DROPPED, OUTLIER, Table, check_choice, check_integer
from oclust_stats._parallel import single_threaded_blas
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError
from oclust_stats.mixture import AS_FITTED, MixtureFit, describe_fit
from oclust_stats.trimming._algorithm import extend
from oclust_stats.trimming._batches import include_step
from oclust_stats.trimming._caveats import earlier_caveats, step_caveats
from oclust_stats.trimming._options import RULES
from oclust_stats.trimming._path import Path, State, subset_differences
from oclust_stats.trimming._run import Caveat, Run
from oclust_stats.trimming._scores import (
    Scores,
    beyond_reach,
    outlier_threshold,
    score_rows,
    telling_variables,
    with_member_tails,
)
from oclust_stats.trimming._steps import choose, first_passing
from oclust_stats.trimming._stored import load_run, store_run

if TYPE_CHECKING:
    from oclust_stats._summary import Summary

Array = TypeVar("Array", bound=np.ndarray)


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


class OclustResult:
    """The clusters and outliers at one step of a removal path. :func:`oclust` makes it.

    Row positions count from zero in the table that was passed, dropped rows included. y, the
    reference and the path are in the standardised units that were fitted; ``mixture`` is in
    the units of the data.
    """

    def __init__(self, run: Run, choice: str | int) -> None:
        self._run, self._choice = run, choice

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A result's {name} cannot be set. Use select() for another step.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {**store_run(self._run), "choice": self._choice}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._run, self._choice = load_run(state), state["choice"]

    @property
    def rule(self) -> str | None:
        """The rule that chose this step, or None if it was selected by number."""
        return self._choice if isinstance(self._choice, str) else None

    @property
    def alpha(self) -> float:
        """The level of the Kuiper and sequential rules."""
        return self._run.path.settings.alpha

    @property
    def max_outliers(self) -> int:
        """The bound on the number of outliers."""
        return self._run.path.settings.max_outliers

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self._run.path.start.sizes)

    @property
    def covariance(self) -> str:
        """The covariance model."""
        return self._run.path.settings.model.name

    @property
    def candidates(self) -> pd.DataFrame | None:
        """The models that were compared, best first; None if only one was asked for.

        Each was fitted beside a uniform background to the same rows. ``background`` and
        ``smallest_cluster`` are shares of those rows, and a lower ``bic`` is better.
        """
        return None if self._run.candidates is None else self._run.candidates.copy()

    @property
    def options(self) -> dict[str, Any] | None:
        """The arguments with which ``oclust(result.data, **options)`` repeats the run.

        It is None for a result that was stored before options were.
        """
        return deepcopy(self._run.options)

    @property
    def version(self) -> str | None:
        """The version of oclust-stats that made the run; None where ``options`` is."""
        return self._run.version

    def _count(self, rule: str) -> int:
        return choose(rule, self._run.path.steps, self.alpha)

    @cached_property
    def n_outliers(self) -> int:
        """The number of outliers."""
        return self._count(self._choice) if isinstance(self._choice, str) else self._choice

    @property
    def counts(self) -> dict[str, int | None]:
        """Each rule's count.

        It is None for Kuiper's rule if no step passes, and for the other two if the path stopped
        early; ``select`` then takes it further.
        """
        path = self._run.path
        passes = first_passing(path.steps, self.alpha) is not None
        return {
            rule: self._count(rule) if (passes if rule == "kuiper" else path.finished) else None
            for rule in RULES
        }

    @cached_property
    def removal_order(self) -> Ints:
        """The positions of all rows removed along the path, gross ones first."""
        path = self._run.path
        return _read_only(self._run.positions(path.removed[: path.steps[-1].n_removed]))

    @property
    def outliers(self) -> Ints:
        """The positions of the outliers, in order of removal."""
        return self.removal_order[: self.n_outliers]

    @cached_property
    def labels(self) -> Ints:
        """Each row's cluster from 0; -1 for an outlier, and -2 for a row with a missing value."""
        labels = np.full(self._run.table.n_rows, DROPPED)
        labels[self.outliers] = OUTLIER
        labels[self._run.positions(self._state.members.rows)] = self._state.members.labels
        return _read_only(labels)

    @property
    def data(self) -> pd.DataFrame:
        """The table as floats, with its names and index. Dropped rows are all NaN."""
        table = self._run.table
        values = table.for_every_row(table.values, np.nan)
        return pd.DataFrame(values, index=table.index, columns=list(table.columns))

    @property
    def path(self) -> pd.DataFrame:
        """One row a step, indexed by the number of rows removed.

        ``kl_unsupported`` counts the y too large for the reference to have mass: such a step's true
        divergence is infinite. ``candidate`` is the position of the row with the largest y.
        ``worn`` says that trimming has left its cluster too few rows for ``tail_pvalue`` to hold.
        """
        steps = self._run.path.steps
        return pd.DataFrame(
            {
                "loglik": [step.loglik for step in steps],
                "kl": [step.kl for step in steps],
                "kuiper_pvalue": [step.kuiper_pvalue for step in steps],
                "tail_pvalue": [step.tail_pvalue for step in steps],
                "candidate": self._run.positions([step.candidate for step in steps]),
                "kl_unsupported": [step.n_unsupported for step in steps],
                "kuiper_statistic": [step.kuiper_statistic for step in steps],
                "worn": [step.worn for step in steps],
            },
            index=pd.Index([step.n_removed for step in steps], name="n_removed"),
        )

    @cached_property
    def _state(self) -> State:
        return self._run.path.state_at(self.n_outliers)

    @cached_property
    def mixture(self) -> MixtureFit:
        """The mixture of the kept rows, in the units of the data."""
        return describe_fit(self._run.table, self._run.scaling, self._state.rows, self._state.fit)

    @cached_property
    def reference(self) -> Reference:
        """The distribution that ``differences`` follows if the kept rows are clean."""
        return self._state.law.reference(self._run.path.settings.reference)

    @cached_property
    def exact_reference(self) -> Reference:
        """The exact reference at this step, whichever one the run used."""
        return self._state.law.reference("exact")

    @cached_property
    def differences(self) -> Floats:
        """y for the kept rows, in the table's order."""
        with single_threaded_blas():
            y = subset_differences(self._run.path.settings, self._state)
        return _read_only(self._state.members.in_row_order(y))

    def select(self, choice: str | int) -> "OclustResult":
        """The result at another step of the same path.

        A path that stopped early is taken further if the choice needs it.

        Parameters
        ----------
        choice : {"kl", "kuiper", "sequential"} or int
            A rule, or a number of outliers.

        Examples
        --------
        >>> import oclust_stats as ocs
        >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, 2, max_outliers=10)
        >>> result.select(3).outliers.tolist()
        [24, 43, 99]
        """
        path = self._run.path.copy()
        if isinstance(choice, str):
            choice = check_choice("choice", choice, RULES)
            go_on = self.counts[choice] is None
        else:
            choice = check_integer("The number of outliers", choice, minimum=0)
            go_on = path.steps[-1].n_removed < choice <= self.max_outliers
        with single_threaded_blas():
            if go_on:
                extend(path, choice if isinstance(choice, str) else None)
            if not isinstance(choice, str):
                _reach_step(path, choice)
        result = OclustResult(replace(self._run, path=path), choice)
        result._warn(stacklevel=3)
        return result

    @property
    def caveats(self) -> list[str]:
        """The texts of this result's warnings, and then of its notes. Each says what to try."""
        return [caveat.text for caveat in self._caveats()]

    @cached_property
    def _step_caveats(self) -> list[Caveat]:
        return step_caveats(self._run, self.rule, self._state)

    def _caveats(self) -> list[Caveat]:
        found = earlier_caveats(self._run) + self._step_caveats
        return sorted(found, key=lambda caveat: caveat.category is None)

    def _warn(self, stacklevel: int) -> None:
        for _, text, category in self._step_caveats:
            if category is not None:
                warnings.warn(text, category, stacklevel=stacklevel)

    @cached_property
    def _training_scores(self) -> Scores:
        return score_rows(self._state, self._run.path.rows.values)

    @cached_property
    def threshold(self) -> float:
        """The score above which ``predict`` calls a row an outlier.

        It is the y that one of n clean rows passes with probability ``alpha``, moved just enough
        to agree with ``labels`` wherever a threshold can.
        """
        y, kept = self._training_scores.difference, self._state.members.rows
        by_level = float(self.exact_reference.isf(self.alpha / len(kept)))
        return outlier_threshold(y[kept], np.delete(y, kept), by_level)

    def score_rows(self, X: Any, *, missing: str = AS_FITTED) -> pd.DataFrame:
        """Score new rows against the clusters.

        Parameters
        ----------
        X : array_like or DataFrame
            Columns are matched by name if both tables have names, and otherwise by position.
        missing : {"raise", "drop", "fit"}, optional
            With "drop", a row with a missing value gets the cluster -2. With "fit", it is scored
            on its other cells. The default is "fit" if the run had that, and otherwise "raise".

        Returns
        -------
        DataFrame
            With the index of ``X``: ``cluster`` as in ``predict``; ``nearest_cluster``; the
            Mahalanobis ``distance`` to it; ``tail_probability``, the chance that a new row of
            that cluster lies as far out; and ``score``, the y that the row would have.
        """
        table, working, impossible = self.mixture._read_rows(X, missing)
        scores = beyond_reach(score_rows(self._state, working), impossible)
        labels = np.where(scores.difference > self.threshold, OUTLIER, scores.nearest)
        return _score_frame(table, labels, scores)

    def predict(self, X: Any, *, missing: str = AS_FITTED) -> Ints:
        """The cluster of each new row, or -1 if its score is above ``threshold``.

        On the fitted rows this equals ``labels``, except for an outlier that scores below some
        kept row. That happens to rows named in ``gross``, and to mild outliers that were removed
        for their pull on an earlier fit.
        """
        return self.score_rows(X, missing=missing)["cluster"].to_numpy(copy=True)

    def to_frame(self) -> pd.DataFrame:
        """One row for each row of the table, with its index.

        The measurements come first. Then come ``cluster`` (``labels``), ``outlier``,
        ``removed_at`` (the row's place in ``removal_order``, from 1), and the columns of
        ``score_rows``. A measurement with one of these names gets the suffix ``_data``.

        A kept row's ``tail_probability`` allows for its own pull on the fit, so in clean data
        these are uniform. Its ``score`` is that of a new row in the same place; its own y is in
        ``differences``.
        """
        table = self._run.table
        scores = with_member_tails(self._state, self._training_scores)
        frame = _score_frame(table, self.labels[table.positions], scores)
        removed_at = np.zeros(table.n_rows, np.int64)
        removed_at[self.removal_order] = np.arange(1, len(self.removal_order) + 1)
        frame.insert(1, "outlier", self.labels == OUTLIER)
        frame.insert(2, "removed_at", pd.arrays.IntegerArray(removed_at, removed_at == 0))
        data, taken = self.data, {*frame.columns, *table.columns}
        for name in data.columns.intersection(frame.columns):
            new_name = f"{name}_data"
            while new_name in taken:
                new_name += "_"
            data = data.rename(columns={name: new_name})
        return pd.concat([data, frame], axis=1)

    def explain(self) -> pd.DataFrame:
        """Why each outlier is one, in order of removal and with the table's index.

        Returns
        -------
        DataFrame
            Its ``position``, ``nearest_cluster``, ``distance`` and ``tail_probability`` as in
            ``score_rows``, and ``variables``: the columns, most telling first, without which it
            would lie within the central 95% of that cluster.
        """
        table, path = self._run.table, self._run.path
        values = path.rows.values[path.removed[: self.n_outliers]]
        scores = score_rows(self._state, values)
        variables = telling_variables(self._state, values, scores.nearest, 0.05)
        return pd.DataFrame(
            {
                "position": self.outliers,
                "nearest_cluster": scores.nearest,
                "distance": scores.distance,
                "tail_probability": scores.tail,
                "variables": [tuple(table.columns[j] for j in row) for row in variables],
            },
            index=table.index[self.outliers],
        )

    def summary(self) -> "Summary":
        """The verdict, the caveats, the three counts and the clusters, as a statsmodels summary.

        It prints as text, and has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from oclust_stats.trimming._summary import summarise  # statsmodels is slow to import

        return summarise(self)

    def __repr__(self) -> str:
        return (
            f"OclustResult(n_rows={self._run.table.n_rows}, n_clusters={self.n_clusters}, "
            f"covariance={self.covariance!r}{self._run.path.settings.model.departures}, "
            f"n_outliers={self.n_outliers}, rule={self.rule!r})"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _reach_step(path: Path, n_removed: int) -> None:
    first, last = path.steps[0].n_removed, path.steps[-1].n_removed
    if not first <= n_removed <= last:
        way_out = (
            "Run with gross=None for the earlier steps."
            if n_removed < first
            else "A cluster became too small to go on."
            if path.cut_short
            else "Run with a larger max_outliers."
        )
        raise InputError(
            f"There is no step with {n_removed} outliers: the path runs from {first} to {last}. "
            f"{way_out}"
        )
    try:
        include_step(path, n_removed)
    except Collapsed:
        raise InputError(
            f"With {n_removed} rows removed a cluster is too small to fit. "
            "Select a number in result.path.index."
        ) from None


def _score_frame(table: Table, labels: Ints, scores: Scores) -> pd.DataFrame:
    spread = table.for_every_row
    return pd.DataFrame(
        {
            "cluster": spread(labels, DROPPED),
            "nearest_cluster": spread(scores.nearest, DROPPED),
            "distance": spread(scores.distance, np.nan),
            "tail_probability": spread(scores.tail, np.nan),
            "score": spread(scores.difference, np.nan),
        },
        index=table.index,
    )
