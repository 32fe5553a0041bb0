"""Cells such as ``<0.05``, ``>1023`` and ``ND``: a value that is known only to pass a limit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from oclust_stats._files._grid import Notify, Sheet
from oclust_stats._files._numbers import Stored, is_number
from oclust_stats._files._units import BOUND, is_undetected, split_unit
from oclust_stats._inputs import brief, counted, listing, suggestion
from oclust_stats._typing import Sides
from oclust_stats.errors import InputError

_SIGNS = re.compile(r"[<>≤≥＜＞]|[A-Za-z]")


def _side_and_number(cell: str) -> tuple[int, str] | None:
    match = BOUND.fullmatch(cell)
    if match and (is_number(match["limit"]) or split_unit(match["limit"])):
        return -1 if match["below"] else 1, match["limit"]
    return None


def _column_bounds(sheet: Sheet, j: int, limit: float | None, sides: Sides) -> Sequence[str]:
    """The column with a limit in place of each bound, whose side goes to ``sides``."""
    column = sheet.columns[j]
    read: dict[str, tuple[int, str]] = {}
    for cell in filter(_SIGNS.search, set(column)) if _SIGNS.search("".join(column)) else ():
        if bound := _side_and_number(cell):
            read[cell] = bound
        elif is_undetected(cell) and limit is not None:
            read[cell] = -1, Stored(repr(limit))
    if not read:
        return column
    sides[:] = [read[cell][0] if cell in read else 0 for cell in column]
    return [read[cell][1] if cell in read else cell for cell in column]


def without_bounds(
    sheet: Sheet, chosen: Sequence[int], limits: Mapping[str, float], notify: Notify
) -> tuple[Sheet, Sides]:
    """The sheet with each bound's limit as a plain cell, and the side of each chosen cell."""
    names, columns = [sheet.names[j] for j in chosen], list(sheet.columns)
    for name in limits:
        if name not in names:
            raise InputError(
                f"limits= names the column {brief(name)}, but the measurements are "
                f"{listing(names)}.{suggestion(name, names)}"
            )
    sides = np.zeros((len(sheet.lines), len(chosen)), np.int8)
    for k, j in enumerate(chosen):
        columns[j] = _column_bounds(sheet, j, limits.get(names[k]), sides[:, k])
    if sides.any():
        row, k = np.argwhere(sides)[0]
        notify(
            f"Read {counted(int(np.count_nonzero(sides)), 'cell')} as beyond a limit, such as "
            f"{brief(sheet.columns[chosen[k]][row])}, in "
            f"{listing([names[k] for k in np.flatnonzero(sides.any(axis=0))])}."
        )
    return replace(sheet, columns=columns), sides
