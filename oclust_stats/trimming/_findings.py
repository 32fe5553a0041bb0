"""What one step of a path found."""

from copy import deepcopy
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from oclust_stats._em import Reference
from oclust_stats._inputs import DROPPED, OUTLIER
from oclust_stats._runtime import single_threaded_blas
from oclust_stats._typing import Floats, Ints
from oclust_stats.distributions import LogBetaMixture
from oclust_stats.mixture import MixtureFit, describe_fit
from oclust_stats.trimming._carrying import exact_state
from oclust_stats.trimming._caveats import earlier_caveats, least_trimmed, step_caveats
from oclust_stats.trimming._options import RULES
from oclust_stats.trimming._path import State, subset_differences
from oclust_stats.trimming._run import Caveat, Run
from oclust_stats.trimming._steps import choose, first_passing

Array = TypeVar("Array", bound=np.ndarray)


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


class Findings:
    """What one step of a path found. ``OclustResult`` adds what can be done with it."""

    def __init__(self, run: Run, choice: str | int) -> None:
        self._run, self._choice = run, choice

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A result's {name} cannot be set. Use select() for another step.")
        super().__setattr__(name, value)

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
        return read_only(self._run.positions(path.removed[: path.steps[-1].n_removed]))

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
        return read_only(labels)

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
        In a table of over 1,000 rows, a step that is far from every rule's count has approximate
        statistics: its ``kl`` may be off by a tenth.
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
        return exact_state(self._run.path, self.n_outliers)

    @cached_property
    def mixture(self) -> MixtureFit:
        """The mixture of the kept rows, in the units of the data."""
        return describe_fit(self._run.table, self._run.scaling, self._state.rows, self._state.fit)

    @cached_property
    def reference(self) -> Reference:
        """The distribution that ``differences`` follows if the kept rows are clean."""
        return self._state.law.reference(self._run.path.settings.reference)

    @cached_property
    def exact_reference(self) -> LogBetaMixture:
        """The exact reference of separated clusters, whichever one the run used at this step."""
        return self._state.law.separated

    @cached_property
    def differences(self) -> Floats:
        """y for the kept rows, in the table's order."""
        with single_threaded_blas():
            y = subset_differences(self._run.path.settings, self._state)
        return read_only(self._state.members.in_row_order(y))

    @property
    def caveats(self) -> list[str]:
        """The texts of this result's warnings, and then of its notes. Each says what to try."""
        return [caveat.text for caveat in self._caveats()]

    @cached_property
    def _step_caveats(self) -> list[Caveat]:
        # This comes before the result's own state, since two at once would set the peak of memory.
        whole = least_trimmed(self._run.path, self.n_outliers)
        return step_caveats(self._run, self.rule, self._state, whole)

    def _caveats(self) -> list[Caveat]:
        found = earlier_caveats(self._run) + self._step_caveats
        return sorted(found, key=lambda caveat: caveat.category is None)
