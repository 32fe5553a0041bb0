"""The stored form of a result, field by field. docs/storage.md gives the schema."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats import errors
from oclust_stats._cells import CellStep
from oclust_stats._data import Data
from oclust_stats._inputs import Facts, Limits, Scaling, Table, point_mass
from oclust_stats._models import (
    Shortcoming,
    load_model,
    load_parameters,
    store_model,
    store_parameters,
)
from oclust_stats._path import Path, Record, Rule, Settings, count_by
from oclust_stats._storage import (
    FORMAT,
    check_format,
    pack_frame,
    pack_index,
    unpack_frame,
    unpack_index,
)
from oclust_stats.trimming._run import CALLERS, RemovedCells, Run

Stored = dict[str, Any]

_TABLE = ("values", "columns", "named", "positions", "n_rows", "fits_gaps", "sides", "recorded")
_SETTINGS = tuple(field.name for field in fields(Settings))
_PATH = (
    "removed", "n_screened", "n_clusters", "smallest_at_first", "cut_short", "finished",
    "was_screened", "starts_disagree", "n_gross_left", "wrong_cells",
)  # fmt: skip
_STEP = tuple(field.name for field in fields(Record) if field.name != "parameters")


def _plain(source: object, names: tuple[str, ...]) -> Stored:
    values = {name: getattr(source, name) for name in names}
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}


def _fields(stored: Stored, names: tuple[str, ...]) -> Stored:
    return {name: stored[name] for name in names}


def store_result(run: Run, choice: Rule, n_outliers: int) -> Stored:
    path, model = run.path, run.path.model
    return {
        "format": FORMAT,
        "version": run.version,
        "options": run.options,
        "caller": run.caller.name,
        "notices": [
            one._asdict() | {"category": one.category and one.category.__name__}
            for one in run.notices
        ],
        "choice": choice,
        "n_outliers": n_outliers,
        "table": _plain(path.table, _TABLE) | {"index": pack_index(path.table.index)},
        "limits": path.table.limits and path.table.limits._asdict(),
        "facts": path.table.facts and path.table.facts.to_state(),
        "cells": run.cells
        and {"removed": run.cells.removed, "steps": [one._asdict() for one in run.cells.steps]},
        "scaling": path.data.scaling.to_state(),
        "candidates": None if run.candidates is None else pack_frame(run.candidates),
        "model": store_model(model),
        "settings": _plain(path.settings, _SETTINGS) | _plain(model, ("reference", "subsets")),
        "path": _plain(path, _PATH) | {"order": path.data.order},
        "steps": [
            _plain(step, _STEP) | {"components": store_parameters(model, step.parameters)}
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
        "choice": old["choice"],
        "table": old["table"] | {"fits_gaps": False, "index": pack_index(old["table"]["index"])},
        "scaling": old["scaling"],
        "candidates": None if candidates is None else pack_frame(pd.DataFrame(candidates)),
        "model": {"covariance": path["settings"]["model"]},
        "settings": path["settings"],
        "path": path | {"order": order, "removed": order[path["removed"]].tolist()},
        "steps": [step | {"candidate": int(order[step["candidate"]])} for step in path["steps"]],
    }


def _from_format_2(old: Stored) -> Stored:
    """Format 2 held its notices as texts."""
    path, settings = old["path"], old["settings"]
    texts = [(text, "OclustWarning") for text in old.get("notices", ())]
    if path["n_restarts"]:
        text = (
            "A few rows held a component that became too small to fit, so the path began again "
            f"from a new start, with {path['n_screened']} rows removed."
        )
        texts.append((text, "SmallClusterWarning"))
    fresh: Stored = {"measures": {}}
    steps = [Record(parameters=None, **_fields(step | fresh, _STEP)) for step in old["steps"]]
    candidates, choice = old["candidates"], old["choice"]
    is_automatic = candidates is not None and "family" in unpack_frame(candidates)
    known = {"starts_disagree": False, "n_gross_left": 0, "n_clusters": len(path["start"]["sizes"])}
    was_screened = (old["options"] or {}).get("gross") == "auto"
    return old | {
        "table": old["table"] | {"sides": None, "recorded": None},
        "limits": None,
        "facts": None,
        "cells": None,
        "caller": "auto_oclust" if is_automatic else "oclust",
        "notices": [{"code": "notice", "finding": text, "category": kind} for text, kind in texts],
        "n_outliers": count_by(choice, steps, settings["alpha"], None)
        if isinstance(choice, str)
        else choice,
        "settings": settings | {"measures": {}} | ({"init": "auto"} if path["n_restarts"] else {}),
        "path": known | path | {"wrong_cells": None, "was_screened": was_screened},
        "steps": [step | fresh for step in old["steps"]],
    }


def load_result(stored: Stored) -> tuple[Run, Rule, int]:
    check_format(stored)
    for migrate in (_from_format_1, _from_format_2)[(written := stored["format"]) - 1 :]:
        stored = migrate(stored)
    index, limits = unpack_index(stored["table"]["index"]), stored["limits"]
    facts = Facts.from_state(stored["facts"]) if stored.get("facts") else None
    table = Table(
        index=index,
        limits=limits and Limits(**limits),
        facts=facts,
        **_fields(stored["table"], _TABLE),
    )
    data, cells = Data.of_table(table, Scaling.from_state(stored["scaling"])), stored["cells"]
    if cells:
        cells = RemovedCells(cells["removed"], [CellStep(**step) for step in cells["steps"]])
        data = data.without_cells(cells.removed)
    settings = {"patience": None} | stored["settings"]
    model = load_model(stored["model"], table.coding, settings["reference"], settings["subsets"])
    path = Path(
        table,
        data.in_order(np.array(stored["path"]["order"])),
        model,
        Settings(**_fields(settings, _SETTINGS)),
        steps=[
            Record(parameters=load_parameters(model, step["components"]), **_fields(step, _STEP))
            for step in stored["steps"]
        ],
        **_fields(stored["path"], _PATH),
    )
    notices = [
        Shortcoming(**one | {"category": one["category"] and getattr(errors, one["category"])})
        for one in stored["notices"]
    ]
    if written < 3 and (heap := point_mass(table)):  # this was worked out on loading
        notices.insert(0, Shortcoming("point_mass", heap[0], errors.OclustWarning, (), heap[1]))
    candidates = None if stored["candidates"] is None else unpack_frame(stored["candidates"])
    caller, version = CALLERS[stored["caller"]], stored["version"]
    run = Run(path, candidates, stored["options"], caller, tuple(notices), version, cells)
    return run, stored["choice"], stored["n_outliers"]
