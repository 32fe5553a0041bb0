"""One step of a path: what a user's measure sees of it, and what is kept."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._inputs import Table
from oclust_stats._models import Fit, Reference
from oclust_stats._typing import Floats
from oclust_stats.mixture import MixtureFit, describe_fit

# Those of ``result.path``, and the fields that they show.
COLUMNS = {
    "loglik": "loglik",
    "kl": "kl",
    "kuiper_pvalue": "kuiper_pvalue",
    "tail_pvalue": "tail_pvalue",
    "candidate": "candidate",
    "kl_unsupported": "n_unsupported",
    "kuiper_statistic": "kuiper_statistic",
    "worn": "worn",
}


@dataclass(frozen=True)
class Record:
    """What was measured with ``n_removed`` rows gone."""

    n_removed: int
    loglik: float
    kl: float
    n_unsupported: int  # y values too large to have mass; the true KL is then infinite
    kuiper_statistic: float
    kuiper_pvalue: float
    tail_pvalue: float
    worn: bool  # trimming has brought the candidate's cluster close to a singular fit
    candidate: int  # the row with the largest y
    converged: bool
    n_iterations: int
    parameters: Any  # of the fit; None where they were let go to save memory
    measures: dict[str, float] = field(default_factory=dict)


class Step:
    """What a function in ``measures`` is given at each step of a path."""

    def __init__(self, table: Table, fit: Fit) -> None:
        self._table, self._fit = table, fit

    @property
    def n_removed(self) -> int:
        """The number of rows that are gone."""
        return len(self._table.values) - len(self._fit.data)

    @property
    def differences(self) -> Floats:
        """y for the kept rows, in the table's order."""
        return self._differences.copy()

    @cached_property
    def _differences(self) -> Floats:
        return self._fit.differences()

    @property
    def reference(self) -> Reference:
        """The distribution that ``differences`` follows if the kept rows are clean."""
        return self._fit.law()

    @cached_property
    def mixture(self) -> MixtureFit:
        """The mixture of the kept rows, in the units of the data."""
        return describe_fit(self._table, self._fit)

    @property
    def data(self) -> pd.DataFrame:
        """The kept rows, in the units of the data and with its names and index."""
        table, kept = self._table, self._fit.data.kept
        index = table.index[table.positions[kept]]
        return pd.DataFrame(table.as_recorded[kept], index=index, columns=list(table.columns))

    def __repr__(self) -> str:
        return f"Step(n_removed={self.n_removed}, n_rows={np.sum(self._fit.data.kept)})"
