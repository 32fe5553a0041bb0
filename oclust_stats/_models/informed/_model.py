"""The model. EM is the elliptical one, which reads the facts from the rows."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from oclust_stats._data import Data
from oclust_stats._inputs import FACT_OPTIONS, Coding, listing
from oclust_stats._models.elliptical import Elliptical
from oclust_stats._models.elliptical.em import Structure
from oclust_stats._models.informed._fit import InformedFit
from oclust_stats._models.informed._start import informed_start
from oclust_stats._typing import Ints
from oclust_stats.errors import InputError


class Extent(NamedTuple):
    """How much is known of the rows."""

    n_terms: int
    shares_slopes: bool
    is_weighted: bool
    named: tuple[int, ...]  # the clusters that are known groups
    level_counts: tuple[int, ...]

    @classmethod
    def of(cls, coding: Coding) -> "Extent":
        named = tuple(g for g, name in enumerate(coding.groups) if name is not None)
        is_shared, is_weighted = coding.slopes == "shared", coding.efficiency < 1
        return cls(len(coding.terms), is_shared, is_weighted, named, coding.level_counts)

    @property
    def options(self) -> str:
        used = self.n_terms, self.is_weighted, self.named, self.level_counts
        names = zip(FACT_OPTIONS, used, strict=True)
        return listing([name for name, is_used in names if is_used], show=str)


@dataclass(frozen=True)
class Informed(Elliptical):
    extent: Extent = field(kw_only=True)

    fit_kind = InformedFit
    takes_factors = False

    @property
    def is_published(self) -> bool:
        return False

    @property
    def has_likelihood_differences(self) -> bool:
        """With weights or categories they would not be those of one row's numbers."""
        is_plain = self.family == "gaussian" and self.prior is None and self.observed_share == 1
        return is_plain and not (self.extent.is_weighted or self.extent.level_counts)

    def with_structure(self, name: str) -> "Informed":
        return replace(self, structure=Structure.named(name))

    def n_parameters(self, n_clusters: int, p: int) -> int:
        k, is_shared, _, _, level_counts = self.extent
        shares = n_clusters * (sum(level_counts) - len(level_counts))
        return (
            super().n_parameters(n_clusters, p) + k * p * (1 if is_shared else n_clusters) + shares
        )

    def min_cluster_rows(self, p: int) -> int:
        return super().min_cluster_rows(p) + self.extent.n_terms * (not self.extent.shares_slopes)

    def least_rows(self, n_clusters: int, p: int) -> int:
        plain = Elliptical(self.structure, self.family, self.prior).least_rows(n_clusters, p)
        return plain + self.extent.n_terms * (1 if self.extent.shares_slopes else n_clusters)

    def check_supports(self, feature: str) -> None:
        if feature == "posterior_check":
            raise InputError(
                f"posterior_check does not support {self.extent.options}. Its wider family is a "
                "law for rows that are all alike. Look at plot.qq(result) or check_assumptions."
            )

    def from_labels(self, data: Data, labels: Ints, n_clusters: int) -> Any:
        prior = self.first_eta, self.pseudo_rows(n_clusters, data.n_columns)
        return informed_start(data, self.structure, labels, n_clusters, *prior)

    def in_order(self, components: Any) -> Any:
        order = np.arange(len(components.sizes))
        free = np.delete(order, self.extent.named)
        order[free] = free[np.argsort(-components.sizes[free], kind="stable")]
        return components.in_order(order)


def informed(model: Any, coding: Coding | None) -> Any:
    """The model for rows with such facts. One that cannot use them is refused."""
    if coding is None:
        return model
    extent = Extent.of(coding)
    if not isinstance(model, Elliptical):
        raise model.refusal(extent.options, "It needs Gaussian or t clusters.")
    if model.n_factors:
        raise InputError(
            f'n_factors cannot be combined with {extent.options}. Use prior="auto" in its place.'
        )
    return Informed(**{f.name: getattr(model, f.name) for f in fields(Elliptical)}, extent=extent)
