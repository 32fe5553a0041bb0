"""The models that ``auto_oclust`` compares."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from oclust_stats._data import Data
from oclust_stats._inputs import Table, check_choice, pairs_never_together
from oclust_stats._models._options import Asked, read_models
from oclust_stats._models.elliptical import Elliptical, EllipticalFit
from oclust_stats._models.factors import FACTOR_COUNTS, FACTOR_STRUCTURES, Factors, most_factors
from oclust_stats._models.informed import informed

_STRUCTURES = ("VVI", "EEE", "VEE", "VEV", "VVV")
_ROWS_A_FACTOR = 5  # with fewer, factors fit noise faster than BIC charges for it
_ROWS_A_PSEUDO_ROW = 10  # with more, a cluster has no use for the prior
_COARSE = 0.1  # rounding's share of a cluster's variances, summed over its directions


class Freedom(NamedTuple):
    """What is left to choose of the model, once the user has settled some options."""

    models: list[Elliptical]  # with heavy tails and a prior, unless those are settled
    chooses_tails: bool
    chooses_prior: bool
    chooses_factors: bool
    chooses_cells: bool  # whether to trim them

    @classmethod
    def read(cls, settled: Mapping[str, Any], table: Table, n_clusters: int) -> "Freedom":
        family = check_choice("family", settled.get("family", "auto"), ("gaussian", "t", "auto"))
        n_factors = settled.get("n_factors")
        structures, prior = (_STRUCTURES, "auto") if n_factors is None else ("auto", None)
        models = read_models(
            settled.get("covariance", structures),
            "t" if family == "auto" else family,
            settled.get("prior", prior),
            n_factors,
        )
        models = [informed(model, table.coding) for model in models]
        if {"covariance", "prior", "n_factors"} & set(settled):  # which the table may not bear
            models = Asked(models).on(table, n_clusters).models
        leaves_gaps = settled.get("trim") == "cells"
        bars_factors = "n_factors" in settled or settled.get("prior") is not None or leaves_gaps
        cells = settled.get("trim", "cells") == "cells" and n_factors is None
        return cls(models, family == "auto", "prior" not in settled, not bars_factors, cells)

    def models_on(self, data: Data) -> list[Elliptical]:
        """Those that the table's gaps allow."""
        models = [model.on(data) for model in self.models]
        if models[0].observed_share < 1 and pairs_never_together(data.table):
            return [model for model in models if model.name[2] == "I"]
        return models

    def ladders(self, leader: EllipticalFit) -> Iterator[list[Elliptical]]:
        """Ever more factors to try after ``leader``, for as long as they pay."""
        n, p = leader.data.table.shape
        # Its background may hold many rows for which factors would have a place.
        sizes = leader.model.restore(leader.data, leader.components.without_noise()).sizes
        # Factors have a floor, but no term for rounding: on a coarse column they would win by ties.
        is_fine = leader.rounding < _COARSE * p or n < 2 * p
        may_have = leader.model.takes_factors and leader.model.observed_share == 1
        if not (self.chooses_factors and is_fine and may_have):
            return
        names = [model.name for model in self.models if model.name in FACTOR_STRUCTURES]
        for name in names if len(sizes) > 1 else names[-1:]:
            rows = sizes.min() if name == "VVV" else sizes.sum()
            yield [
                Factors.like(leader.model, name, q)
                for q in FACTOR_COUNTS
                if q < most_factors(p) and rows >= _ROWS_A_FACTOR * (q + 1)
            ]

    @property
    def has_tails(self) -> bool:
        return self.models[0].family == "t"

    def without_needless_prior(self, fit: EllipticalFit) -> Elliptical:
        """The fit's model, less its prior if the clusters are large and finely recorded."""
        pseudo_rows = fit.model.pseudo_rows(*fit.components.means.shape)
        is_roomy = pseudo_rows is not None and fit.sizes.min() >= _ROWS_A_PSEUDO_ROW * pseudo_rows
        is_needless = self.chooses_prior and is_roomy and fit.rounding < _COARSE
        return fit.model.with_prior(None) if is_needless else fit.model


def distinct_models(models: Iterable[Elliptical], n_clusters: int, p: int) -> list[Elliptical]:
    """One of each set that are the same, as many are with one cluster or one column."""
    distinct: dict[tuple[str, int | None], Elliptical] = {}
    for model in models:
        letters = model.name if p > 1 else model.name[0]
        letters = letters if n_clusters > 1 else letters.replace("V", "E")
        distinct.setdefault((letters, model.n_factors), model)
    return list(distinct.values())
