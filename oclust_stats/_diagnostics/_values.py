"""What the values of a table show before any fit: piles, copied rows, and angles that wrap."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from oclust_stats._inputs import Pile, Table, brief, find_piles, listing
from oclust_stats._models import Shortcoming
from oclust_stats._typing import Floats
from oclust_stats.errors import OclustWarning

_MOST_ROWS = 100_000
_MOST_NAMED = 5
_MANY_COPIES = 0.25  # of the rows
_CIRCLES = {
    "degrees": ((0, 360), (-180, 180)),
    "radians": ((0, 2 * np.pi), (-np.pi, np.pi)),
    "hours": ((0, 24),),
}
_ARCS = 24


def _piled(table: Table, piles: Sequence[Pile]) -> tuple[str, tuple[str, ...]]:
    def words(pile: Pile) -> str:
        share = f"{pile.share:.0%}" if pile.share >= 0.01 else "under 1%"
        return f"{brief(table.columns[pile.column])} is {pile.value:.10g} in {share}"

    columns = tuple(dict.fromkeys(table.columns[pile.column] for pile in piles))
    return (
        f"Column {listing([*map(words, piles)], most=_MOST_NAMED, show=str)} of the rows",
        columns,
    )


def _limits_and_codes(piles: Sequence[Pile]) -> tuple[list[Pile], list[Pile]]:
    return [pile for pile in piles if pile.side], [pile for pile in piles if not pile.side]


def treated_piles(table: Table, piles: Sequence[Pile]) -> Iterator[Shortcoming]:
    """What "auto" did with them."""
    limits, codes = _limits_and_codes(piles)
    if limits:
        found, columns = _piled(table, limits)
        meanings = [f"{one.limit:.7g} or {'less' if one.side < 0 else 'more'}" for one in limits]
        text = (
            f"{found}, more than spread and rounding explain. That was taken for a limit, so those "
            f"cells count as {listing(meanings, most=_MOST_NAMED, show=str)}."
        )
        yield Shortcoming("limit", text, None, columns=columns)
    if codes:
        found, columns = _piled(table, codes)
        text = (
            f"{found}, unlike any value near it. That was taken for a code and not a measurement, "
            "so those cells count as missing."
        )
        yield Shortcoming("missing_code", text, None, columns=columns)


def untreated_piles(table: Table, exact: Floats, options: dict[str, Any]) -> Iterator[Shortcoming]:
    """Each remedy keeps what the ``options`` of the call already say of other columns."""
    limits, codes = _limits_and_codes(find_piles(exact))
    harm = "Such a pile can pass for a cluster, or make outliers of its neighbours."
    if codes:
        found, columns = _piled(table, codes)
        known = dict(options.get("missing_codes") or {})
        for pile in codes:
            name = table.columns[pile.column]
            known[name] = [*known.get(name, []), pile.value]
        text = f"{found}, unlike any value near it, as a code for no answer would be. {harm}"
        yield Shortcoming("missing_code", text, OclustWarning, ({"missing_codes": known},), columns)
    known = dict(options.get("censored") or {})
    if limits := [pile for pile in limits if table.columns[pile.column] not in known]:
        found, columns = _piled(table, limits)
        remedy = {"censored": known | dict.fromkeys(columns, "auto") if known else "auto"}
        text = f"{found}, as at a limit of detection or the end of a scale. {harm}"
        yield Shortcoming("limit", text, OclustWarning, (remedy,), columns)


def _n_distinct(values: Floats) -> int:
    # Equal rows have equal sums, and at these weights no others do.
    weights = np.random.default_rng(0).integers(1 << 62, size=values.shape[1], dtype=np.uint64)
    bits = (values + 0.0).view(np.uint64)
    return len(np.unique((bits ^ (bits >> np.uint64(32))) @ (2 * weights + 1)))


def copied_rows(table: Table) -> Iterator[Shortcoming]:
    """Coarse columns make copies too, but then many more rows differ in just one cell."""
    values = table.as_recorded[:_MOST_ROWS]
    if table.facts:
        facts = table.facts.take(table.positions[:_MOST_ROWS])
        values = np.c_[values, facts.covariates, facts.levels]
    (n, p), n_distinct = values.shape, _n_distinct(values)
    if p == 1 or (n_copies := n - n_distinct) < _MANY_COPIES * n:
        return
    n_near = max(n_distinct - _n_distinct(np.delete(values, j, axis=1)) for j in (0, p - 1))
    if n_near < n_distinct / 5 and n_distinct >= 20:
        amount = "Most rows" if 2 * n_copies > n else "Many rows"
        text = (
            f"{amount} are copies of others ({n_copies:,} of {n:,}), and the columns are too fine "
            "for that to be chance. The tests take rows to be independent, so they find clusters "
            "and outliers that are not there. Keep one of each, as drop_duplicates() does."
        )
        yield Shortcoming("copied_rows", text, OclustWarning)


def _wraps(column: Floats, start: float, end: float) -> bool:
    """Whether the values fill this circle's two ends, and leave some arc nearly empty."""
    margin = (end - start) / 1000
    if not len(column) or column.min() < start - margin or column.max() > end + margin:
        return False
    counts = np.histogram(column.clip(start, end), _ARCS, (start, end))[0]
    seam, sparsest = counts[0] + counts[-1], (counts[1:-2] + counts[2:-1]).min()
    is_fine = len(np.unique(column)) >= _ARCS / 2  # or rounding would empty the arcs
    is_continuous = min(counts[0], counts[-1]) >= max(3, seam / 6)
    return bool(is_continuous and seam >= 12 and seam > 5 * sparsest and is_fine)


def wrapped_angles(table: Table) -> Iterator[Shortcoming]:
    for name, column in zip(table.columns, table.values[:_MOST_ROWS].T, strict=True):
        column = column[~np.isnan(column)]
        for unit, circles in _CIRCLES.items():
            if any(_wraps(column, *circle) for circle in circles):
                text = (
                    f"Column {brief(name)} may be an angle in {unit} that wraps: its values crowd "
                    "both ends of the circle, which would cut one cluster in two. Turn it so that "
                    "the cut falls where there are no values."
                )
                yield Shortcoming("angle", text, OclustWarning, columns=(name,))
