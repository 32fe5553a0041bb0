"""Columns that name things: text covariates, known groups and categories."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._inputs._facts import Levels
from oclust_stats._inputs._wording import brief, counted, listing
from oclust_stats._typing import Ints
from oclust_stats.errors import InputError

_FEW_LEVELS = 10  # so many are no identifier, however few the rows


def _plain(value: Any) -> Any:
    """As one of Python's own values. A gap elsewhere in its column turns 2 into 2.0."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, str | int | float) else str(value)


def _factorised(column: pd.Series) -> tuple[Ints, list[Any]]:
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        raise InputError(
            f"{brief(column.name)} holds lists or other containers. Give one label a row."
        ) from None
    return codes.astype(np.int64), [*map(_plain, values)]


def levels_of(column: pd.Series) -> Levels:
    """Those that occur: in a categorical column's own order, or else sorted."""
    seen = list({str(value): value for value in _factorised(column)[1]}.values())
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = {str(_plain(value)): place for place, value in enumerate(column.cat.categories)}
        return tuple(sorted(seen, key=lambda value: order[str(value)]))
    return tuple(sorted(seen, key=lambda value: (isinstance(value, str), value)))


def level_numbers(column: pd.Series, levels: Levels) -> tuple[Ints, list[Any]]:
    """Each row's level, or -1; and the values that are none of ``levels``."""
    codes, values = _factorised(column)
    places = {str(level): place for place, level in enumerate(levels) if level is not None}
    numbers = np.array([*(places.get(str(value), -1) for value in values), -1], np.int64)
    return numbers[codes], [value for value in values if str(value) not in places]


def is_text(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    return column.dtype.kind in "OSU" and any(isinstance(cell, str | bytes) for cell in column)


def check_levels(option: str, name: str, levels: Levels, n_rows: int) -> None:
    if len(levels) > max(_FEW_LEVELS, n_rows / 2):
        kind = "a measurement" if isinstance(levels[-1], Real) else "numbers with some text in them"
        raise InputError(
            f"Column {brief(name)} of {option} has {len(levels):,} levels in "
            f"{counted(n_rows, 'row')}, so it is an identifier or {kind}, and no category. Leave "
            f"it out of {option}, or pool its levels."
        )


def group_names(known: pd.Series, n_clusters: int | None) -> Levels:
    """The names of the first clusters. Labels that could be clusters' numbers are those."""
    names = levels_of(known)
    if -1 in names:
        raise InputError(
            "known holds -1, which could be a group or could mean that the group is not known. "
            "Use None or NaN for a row whose group is not known, and another name for a group."
        )
    if n_clusters is not None and len(names) > n_clusters:
        raise InputError(
            f"known names {len(names):,} groups ({listing(names, most=6)}), but n_clusters is "
            f"{n_clusters}. Each group needs a cluster. Use None or NaN for a row whose group is "
            "not known, or ask for more clusters."
        )
    are_numbers = names and all(
        type(name) is int and 0 <= name < (n_clusters or 0) for name in names
    )
    if are_numbers and not isinstance(known.dtype, pd.CategoricalDtype):
        return tuple(g if g in names else None for g in range(names[-1] + 1))
    return names
