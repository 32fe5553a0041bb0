"""The wrong cells, in words."""

from typing import NamedTuple

from oclust_stats._report._numbers import cell, name, number, rarity
from oclust_stats._report._tables import Grid, Ranges
from oclust_stats.errors import InputError
from oclust_stats.trimming import OclustResult

_MOST_CELLS = 200


class CellsSection(NamedTuple):
    n_wrong: int = 0
    grid: Grid | None = None
    absent: str = ""  # why there is no test


def cells_section(result: OclustResult, ranges: Ranges, fdr: float | None) -> CellsSection:
    try:
        found = result.test_cells(fdr=fdr)
    except InputError as error:  # clusters of the user's own
        return CellsSection(absent=str(error))
    sides, rows = result.censored.to_numpy(), []
    for one in found.head(_MOST_CELLS).itertuples():
        spread = ranges.spreads[j := result.mixture.columns.index(one.column)]
        span = f"{number(one.low, spread)} to {number(one.high, spread)}"
        rows.append(
            [
                name(one.Index),
                name(one.column),
                ("", "> ", "< ")[sides[one.row, j]] + cell(one.value, spread),
                (number(one.expected, spread), span),
                (cell(one.suggestion, spread), name(one.hint)) if one.hint else "",
                rarity(one.pvalue),
            ]
        )
    headers = ["Row", "Column", "Value", "Expected", "Would fit", "How rare"]
    return CellsSection(len(found), Grid("", headers, rows))
