"""The stored form of a result, field by field. docs/storage.md gives the schema."""

from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._em import Model, arrange
from oclust_stats._inputs import Scaling, Table
from oclust_stats._storage import (
    FORMAT,
    check_format,
    pack_frame,
    pack_index,
    unpack_frame,
    unpack_index,
)
from oclust_stats.trimming._options import Settings
from oclust_stats.trimming._path import Path
from oclust_stats.trimming._run import Run
from oclust_stats.trimming._steps import Step

Stored = dict[str, Any]

_TABLE = ("values", "columns", "named", "positions", "n_rows", "fits_gaps")
_SETTINGS = (
    "max_outliers", "bound_was_given", "reference", "alpha", "subsets", "batch", "init", "seed",
    "n_jobs",
)  # fmt: skip
_PATH = (
    "removed", "n_screened", "smallest_at_first", "n_restarts", "cut_short", "finished",
    "starts_disagree", "n_gross_left",
)  # fmt: skip
_STEP = (
    "n_removed", "loglik", "kl", "n_unsupported", "kuiper_statistic", "kuiper_pvalue",
    "tail_pvalue", "worn", "candidate", "converged", "n_iterations",
)  # fmt: skip


def _plain(source: object, names: tuple[str, ...]) -> Stored:
    values = {name: getattr(source, name) for name in names}
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}


def _fields(stored: Stored, names: tuple[str, ...]) -> Stored:
    return {name: stored[name] for name in names}


def store_run(run: Run) -> Stored:
    path = run.path
    return {
        "format": FORMAT,
        "version": run.version,
        "options": run.options,
        "notices": list(run.notices),
        "table": _plain(run.table, _TABLE) | {"index": pack_index(run.table.index)},
        "scaling": run.scaling.to_state(),
        "candidates": None if run.candidates is None else pack_frame(run.candidates),
        "model": path.settings.model.to_state(),
        "settings": _plain(path.settings, _SETTINGS),
        "path": _plain(path, _PATH) | {"order": path.rows.order, "start": path.start.to_state()},
        "steps": [
            _plain(step, _STEP) | {"components": step.components and step.components.to_state()}
            for step in path.steps
        ],
    }


def _from_format_1(old: Stored) -> Stored:
    """Format 1 held pandas' own index, and knew a row by its place in the order of summation."""
    path, order = old["path"], np.array(old["path"]["rows"])
    candidates = old["candidates"]
    return {
        "version": None,
        "options": None,
        "table": old["table"] | {"fits_gaps": False, "index": pack_index(old["table"]["index"])},
        "scaling": old["scaling"],
        "candidates": None if candidates is None else pack_frame(pd.DataFrame(candidates)),
        "model": {"covariance": path["settings"]["model"]},
        "settings": path["settings"],
        "path": path | {"order": order, "removed": order[path["removed"]].tolist()},
        "steps": [step | {"candidate": int(order[step["candidate"]])} for step in path["steps"]],
    }


def load_run(stored: Stored) -> Run:
    check_format(stored)
    if stored["format"] == 1:
        stored = _from_format_1(stored)
    table = Table(index=unpack_index(stored["table"]["index"]), **_fields(stored["table"], _TABLE))
    scaling, model = Scaling.from_state(stored["scaling"]), Model.from_state(stored["model"])
    path = Path(
        rows=arrange(scaling.apply(table.values), np.array(stored["path"]["order"])),
        settings=Settings(model, **_fields(stored["settings"], _SETTINGS)),
        start=model.components_from_state(stored["path"]["start"]),
        steps=[
            Step(
                components=step["components"] and model.components_from_state(step["components"]),
                **_fields(step, _STEP),
            )
            for step in stored["steps"]
        ],
        **_fields({"starts_disagree": False, "n_gross_left": 0} | stored["path"], _PATH),
    )
    candidates = None if stored["candidates"] is None else unpack_frame(stored["candidates"])
    notices = tuple(stored.get("notices", ()))
    return Run(table, scaling, path, candidates, stored["options"], stored["version"], notices)
