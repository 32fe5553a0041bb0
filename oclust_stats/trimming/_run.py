"""What every result of one call shares, and its stored form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._inputs import Table
from oclust_stats._storage import FORMAT, check_format
from oclust_stats._typing import Ints
from oclust_stats.mixture._components import Components
from oclust_stats.mixture._models import model_named
from oclust_stats.mixture._rows import arrange
from oclust_stats.mixture._scaling import Scaling
from oclust_stats.trimming._options import Settings
from oclust_stats.trimming._path import Path
from oclust_stats.trimming._steps import Step


@dataclass(frozen=True)
class Run:
    table: Table
    scaling: Scaling
    path: Path
    candidates: pd.DataFrame | None

    def positions(self, slots: Any) -> Ints:
        """The places in the caller's table of the rows in ``slots``."""
        return self.table.positions[self.path.rows.origins[np.asarray(slots, dtype=np.int64)]]

    def to_state(self) -> dict[str, Any]:
        """Plain values and arrays, so that a stored result names none of the inner classes."""
        path = self.path
        return {
            "format": FORMAT,
            "table": vars(self.table),
            "scaling": self.scaling._asdict(),
            "candidates": None if self.candidates is None else self.candidates.to_dict("list"),
            "path": {
                **vars(path),
                "rows": path.rows.origins,
                "settings": {**vars(path.settings), "model": path.settings.model.name},
                "start": path.start._asdict(),
                "steps": [
                    {**vars(step), "components": step.components and step.components._asdict()}
                    for step in path.steps
                ],
            },
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Run":
        check_format(state)
        table, scaling, path = Table(**state["table"]), Scaling(**state["scaling"]), state["path"]

        def step_from(step: dict[str, Any]) -> Step:
            stored = step["components"]
            return Step(**{**step, "components": stored and Components.from_state(stored)})

        settings = {**path["settings"], "model": model_named(path["settings"]["model"])}
        rebuilt = {
            "rows": arrange(scaling.apply(table.values), np.array(path["rows"])),
            "settings": Settings(**settings),
            "start": Components.from_state(path["start"]),
            "steps": [step_from(step) for step in path["steps"]],
        }
        candidates = state["candidates"] and pd.DataFrame(state["candidates"])
        return cls(table, scaling, Path(**{**path, **rebuilt}), candidates)
