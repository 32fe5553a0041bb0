"""Find the numeric columns that look like codes for groups, by their values and their names."""

import numpy as np
import pandas as pd

from oclust_stats._files._names import is_anonymous, names_group, names_measure
from oclust_stats._typing import Floats

_FEW = 6
_MOST_GROUPS = 100
_LONGEST_SCALE = 11


def few_valued(measurements: pd.DataFrame) -> list[str]:
    """Return the columns with only a few whole values, be they codes or scores."""
    return [
        name
        for name, (values, levels) in _whole_columns(measurements).items()
        if len(levels) <= min(_FEW, len(values) / 10)
    ]


def group_codes(measurements: pd.DataFrame) -> list[str]:
    """Return the columns whose numbers seem to name groups. Some column is always left."""
    whole = _whole_columns(measurements)
    named = [name for name in whole if names_group(name)]
    scales = [n for n in whole if n not in named and 2 < len(whole[n][1]) <= _LONGEST_SCALE]
    edges = (measurements.columns[0], measurements.columns[-1])
    shaped = [
        name
        for name in whole
        if name not in named
        and not names_measure(name)
        and _has_shape_of_code(name, *whole[name], set(scales) <= {name}, name in edges)
    ]
    for codes in (named + shaped, named):
        if len(codes) < measurements.shape[1]:
            return [name for name in measurements.columns if name in codes]
    return []


def _whole_columns(measurements: pd.DataFrame) -> dict[str, tuple[Floats, Floats]]:
    """Return the values and the levels of each column of whole numbers that repeat."""
    found = {}
    for name, column in measurements.items():
        values = column.dropna().to_numpy()
        if not (values[:100] % 1).any():
            levels = np.unique(values)
            if 0 < len(levels) <= min(_MOST_GROUPS, len(values) / 3) and not (levels % 1).any():
                found[str(name)] = values, levels
    return found


def _has_shape_of_code(
    name: str, values: Floats, levels: Floats, alone: bool, at_edge: bool
) -> bool:
    """Judge a column whose name does not decide. It is `alone` if no other is a short scale."""
    if len(levels) <= 2:
        return len(levels) == 2
    # Codes count up from about zero, and scores tend to come several at a time.
    counted = levels[0] in (-1, 0, 1) and levels[-1] - levels[0] <= len(levels)
    if not (alone and counted):
        return False
    steps = np.diff(values)
    in_blocks = np.count_nonzero(steps) < len(levels)
    if is_anonymous(name):
        return bool(in_blocks or (at_edge and len(levels) <= 4))
    # A table can be sorted by a score too, but then its blocks are in order.
    ordered = (steps >= 0).all() or (steps <= 0).all()
    return bool(in_blocks and (len(levels) <= 4 or not ordered))
