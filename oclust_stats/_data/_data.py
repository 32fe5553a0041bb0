"""What a model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from oclust_stats._inputs import Facts, Scaling, Table, robust_spread
from oclust_stats._runtime import LANES
from oclust_stats._typing import Bools, Floats, Ints, Sides


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """The kept rows of a table. A row's *number* is its place in the whole table.

    A model of your own reads ``values`` or ``original``. Rows leave through a mask, so every step
    of a path shares one table.
    """

    table: Floats  # every row, in working units
    source: Floats  # every row, in the user's units
    scaling: Scaling
    kept: Bools
    shared: dict[str, Any] = field(default_factory=dict)  # what was worked out from ``table``
    sides: Sides | None = None  # of the censored cells, in which ``table`` holds the limit
    facts: Facts | None = None  # what else is known of every row

    @classmethod
    def of(
        cls,
        source: Floats,
        scaling: Scaling | None = None,
        sides: Sides | None = None,
        facts: Facts | None = None,
    ) -> "Data":
        """All these rows. With no ``scaling`` they are already in working units."""
        (n, p), table = source.shape, scaling.apply(source) if scaling else source
        scaling = scaling or Scaling(np.zeros(p), np.ones(p))
        return cls(table, source, scaling, np.ones(n, bool), sides=sides, facts=facts)

    @classmethod
    def of_table(cls, table: Table, scaling: Scaling | None = None) -> "Data":
        return cls.of(table.values, scaling, table.sides, table.used_facts)

    def in_units(self, scaling: Scaling | None) -> "Data":
        """Every row again, in other working units."""
        return Data.of(self.source, scaling, self.sides, self.facts)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.kept))

    @property
    def n_columns(self) -> int:
        return self.table.shape[1]

    @cached_property
    def numbers(self) -> Ints:
        """Of the kept rows, in order."""
        return self.kept.nonzero()[0]

    @property
    def values(self) -> Floats:
        """A copy of the kept rows in working units: centred, and by default standardised."""
        return self.table[self.kept]

    @property
    def kept_sides(self) -> Sides | None:
        return None if self.sides is None else self.sides[self.kept]

    @property
    def kept_facts(self) -> Facts | None:
        return self.facts and self.facts.take(self.kept)

    @property
    def efficiency(self) -> float:
        """The share of as many equal rows' information that weighted ones have."""
        return self.facts.coding.efficiency if self.facts else 1.0

    @property
    def log_chances(self) -> Floats:
        """What a row's categories add to the log-density of a background that knows no cluster."""
        return self.facts.log_chances if self.facts else np.zeros(len(self.table))

    @property
    def has_covariates(self) -> bool:
        return bool(self.facts and self.facts.coding.covariates)

    @property
    def is_placed_by_facts(self) -> bool:
        """Whether more than a row's numbers says which cluster it is in."""
        return bool(self.facts and self.facts.place_rows)

    @property
    def unknown(self) -> Bools:
        """Which cells of the whole table are missing or censored."""
        missing = np.isnan(self.table)
        return missing if self.sides is None else missing | (self.sides != 0)

    @property
    def known_share(self) -> float:
        """Of the table's cells. A censored one tells about half as much as an exact one."""
        return 1 - float(np.isnan(self.table).mean() + self.unknown.mean()) / 2

    @property
    def log_jacobians(self) -> Floats:
        """What each row's log-likelihood gains in going back to the user's units."""
        exact = self.source if self.sides is None else np.where(self.sides, np.nan, self.source)
        return self.scaling.log_jacobians(exact)

    @property
    def log_jacobian(self) -> float:
        """What the kept rows' log-likelihood gains in going back to the user's units."""
        gains = self.log_jacobians * self.facts.weights if self.facts else self.log_jacobians
        return float(gains[self.kept].sum())

    @property
    def original(self) -> Floats:
        """A copy of the kept rows in the user's units, after any powers."""
        rows, powers = self.source[self.kept], self.scaling.powers
        return powers.apply(rows) + powers.offsets if powers else rows

    def without(self, numbers: Ints | Sequence[int]) -> "Data":
        kept = self.kept.copy()
        kept[numbers] = False
        return self.with_rows(kept)

    def with_rows(self, kept: Bools) -> "Data":
        return Data(
            self.table, self.source, self.scaling, kept, self.shared, self.sides, self.facts
        )

    def without_cells(self, cells: Bools) -> "Data":
        """The same rows, in the same order of summation, with these cells of the table missing."""
        table, source = (np.where(cells, np.nan, one) for one in (self.table, self.source))
        sides = None if self.sides is None else self.sides * ~cells
        shared = {name: one for name, one in self.shared.items() if name in ("order", "floors")}
        return Data(table, source, self.scaling, self.kept, shared, sides, self.facts)

    def take(self, numbers: Ints | Sequence[int] | slice) -> "Data":
        """A table of these rows alone, whether they are kept or not."""
        table, sides = self.table[numbers], None if self.sides is None else self.sides[numbers]
        kept, facts = np.ones(len(table), bool), self.facts and self.facts.take(numbers)
        return Data(table, self.source[numbers], self.scaling, kept, {}, sides, facts)

    def like(self, values: Floats) -> "Data":
        """Other rows, which are given in these working units."""
        return Data(values, self.scaling.invert(values), self.scaling, np.ones(len(values), bool))

    @property
    def order(self) -> Ints:
        """The order in which sums run over the rows. Neighbours in it are near each other."""
        if "order" not in self.shared:
            self.shared["order"] = neighbour_order(self.table)
        return self.shared["order"]

    def in_order(self, order: Ints) -> "Data":
        return replace(self, shared={"order": order})

    def grouped(self, labels: Ints) -> "Data":
        """The same, with rows of one label together in ``order``. One label is given a row."""
        return self.in_order(self.order[np.argsort(labels[self.order], kind="stable")])


def neighbour_order(values: Floats) -> Ints:
    """The row numbers along a k-d tree."""
    if len(values) <= 4 * LANES:
        return np.arange(len(values), dtype=np.int64)
    tree = cKDTree(
        np.nan_to_num(values / robust_spread(values), copy=False),
        leafsize=LANES // 2,
        compact_nodes=False,
    )
    order = tree.indices.astype(np.int64)
    # Rows with as many gaps take the same branches, which the processor can then foresee.
    return order[np.argsort(np.isnan(values).sum(axis=1)[order], kind="stable")]
