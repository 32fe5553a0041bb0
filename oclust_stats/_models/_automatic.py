"""The models that ``auto_oclust`` compares, and those that stand in for a user's in a search."""

from collections.abc import Iterable, Iterator

from oclust_stats._data import Data
from oclust_stats._inputs import MODEL_NAMES, pairs_never_together
from oclust_stats._models.elliptical import Elliptical, EllipticalFit
from oclust_stats._models.elliptical.em import Structure
from oclust_stats._models.factors import FACTOR_COUNTS, FACTOR_STRUCTURES, Factors, most_factors

_FIRST_STRUCTURES = ("VVI", "EEE", "VEE", "VEV", "VVV")
_MOST_TURNED = 20  # columns; in more, a shared orientation with free shapes makes a path slow
_ROWS_A_FACTOR = 5  # with fewer, factors fit noise faster than BIC charges for it
_ROWS_A_PSEUDO_ROW = 10  # with more, a cluster has no use for the prior
_COARSE = 0.1  # rounding's share of a cluster's variances, summed over its directions


def flexible_models(data: Data, names: Iterable[str] = _FIRST_STRUCTURES) -> list[Elliptical]:
    """t clusters with a prior, under each of these structures that the table's gaps allow."""
    share = data.known_share
    if share < 1 and pairs_never_together(data.table):
        names = [name for name in names if name[2] == "I"]
    return [Elliptical(Structure.named(name), "t", "auto", None, share) for name in names]


def distinct_models(models: Iterable[Elliptical], n_clusters: int, p: int) -> list[Elliptical]:
    """One of each set that are the same, as many are with one cluster or one column."""
    distinct: dict[str, Elliptical] = {}
    for model in models:
        letters = model.name if p > 1 else model.name[0]
        distinct.setdefault(letters if n_clusters > 1 else letters.replace("V", "E"), model)
    return list(distinct.values())


def further_models(leader: EllipticalFit) -> Iterator[list[Elliptical]]:
    """Ladders of models to try after ``leader``, each to be climbed for as long as it pays."""
    values, n_clusters = leader.data.table, len(leader.sizes)
    (n, p), share = values.shape, leader.model.observed_share
    names = [name for name in MODEL_NAMES if p <= _MOST_TURNED or name[1:] != "VE"]
    models = flexible_models(leader.data, [*_FIRST_STRUCTURES, *names])
    yield from (
        [model.tuned(observed_share=share)] for model in distinct_models(models, n_clusters, p)
    )
    # Factors have a floor, but no term for rounding: on a coarse column they would win by ties.
    if share == 1 and (leader.rounding < _COARSE * p or n < 2 * p):
        for name in FACTOR_STRUCTURES if n_clusters > 1 else ["VVV"]:
            rows = leader.sizes.min() if name == "VVV" else leader.sizes.sum()
            yield [
                Factors.like(leader.model, name, q)
                for q in FACTOR_COUNTS
                if q < most_factors(p) and rows >= _ROWS_A_FACTOR * (q + 1)
            ]


def without_needless_prior(fit: EllipticalFit) -> Elliptical:
    """The fit's model, less its prior if the clusters are large and finely recorded."""
    pseudo_rows = fit.model.pseudo_rows(*fit.components.means.shape)
    is_roomy = pseudo_rows is not None and fit.sizes.min() >= _ROWS_A_PSEUDO_ROW * pseudo_rows
    return fit.model.with_prior(None) if is_roomy and fit.rounding < _COARSE else fit.model
