"""What every result of one call shares, and what one of them found."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oclust_stats._inputs import Scaling, Table
from oclust_stats._typing import Ints
from oclust_stats._version import __version__
from oclust_stats.errors import OclustWarning
from oclust_stats.trimming._path import Path


@dataclass(frozen=True)
class Run:
    table: Table
    scaling: Scaling
    path: Path
    candidates: pd.DataFrame | None
    options: dict[str, Any] | None  # None for a result stored in format 1
    version: str | None = __version__
    notices: tuple[str, ...] = ()  # the warnings that came before the first step

    @property
    def is_automatic(self) -> bool:
        """Whether ``auto_oclust`` chose the options. Only its candidates differ in family."""
        return self.candidates is not None and "family" in self.candidates

    def positions(self, numbers: Any) -> Ints:
        """The places in the caller's table of the fitted rows with these numbers."""
        return self.table.positions[np.asarray(numbers, dtype=np.int64)]


class Caveat(NamedTuple):
    kind: str
    text: str
    category: type[OclustWarning] | None = None  # None for a note, which casts no doubt
