"""Cheap measurements of how a fit and its removed rows depart from the model."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtr, chdtrc, chdtri, ndtr

from oclust_stats._data import Data
from oclust_stats._inputs import wild_cells
from oclust_stats._models import LOG_2PI, Fit
from oclust_stats._typing import Bools, Floats, Ints

_MOST_ROWS = 10_000
_MOST_GROUPED = 400
_FEWEST_GROUPED = 8
_FEWEST_LOST = 5
_ROUNDS = 12
_CELL_BUDGET = 30_000  # cells times clusters
_ORDINARY = 0.05
_BULK_AGREES = 0.3  # a p-value
_WELL_INSIDE, _MUCH_WIDER = 2.5, 1.5  # standard deviations, and a ratio of them


class View(NamedTuple):
    """Kept and removed rows as one fit sees them. A large table gives a sample of its rows."""

    components: Any
    numbers: Ints
    values: Floats
    kept: Bools
    weights: Floats  # each row's chance of belonging to each cluster
    nearest: Ints
    tails: Floats
    log_densities: Floats

    @classmethod
    def of(cls, fit: Fit, data: Data) -> "View":
        numbers = _at_most(data.numbers, _MOST_ROWS)
        rows, kept, tails = data.take(numbers), fit.data.kept[numbers], np.empty(len(numbers))
        tails[kept] = fit.member_tails()[np.searchsorted(fit.data.numbers, numbers[kept])]
        tails[~kept] = fit.scores(data.take(numbers[~kept])).tail
        joint = fit.log_joint(rows)
        weights, densities = fit.probabilities(rows, joint), np.logaddexp.reduce(joint, axis=1)
        nearest = weights.argmax(axis=1)
        values = fit.adjusted(fit.uncensored(rows, np.random.default_rng(0)))
        densities -= rows.log_chances
        return cls(fit.components, numbers, values, kept, weights, nearest, tails, densities)

    def where(self, stays: Bools) -> "View":
        return View._make([self.components, *(part[stays] for part in self[1:])])

    @property
    def p(self) -> int:
        return self.values.shape[1]

    @property
    def complete(self) -> Bools:
        return np.isnan(self.values).sum(axis=1) == 0

    def normal_distances(self) -> Floats:
        """Each row's tail probability under the fitted law, as the χ²_p quantile that has it."""
        return chdtri(self.p, np.maximum(self.tails, 1e-300))


def _at_most(rows: Ints, count: int) -> Ints:
    if len(rows) <= count:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, count, replace=False))


def lost_shares(view: View) -> Floats:
    """The share of each cluster's own rows that was removed.

    A Gaussian cut to a share a keeps P(χ²_(p+2) < χ²_p(a)) / a of its variance. A removed row is
    the cluster's own if it is ordinary once that is undone. All start as its own, and noise drops
    out round by round.
    """
    n_clusters, p = view.weights.shape[1], view.p
    kept = np.maximum(np.bincount(view.nearest[view.kept], minlength=n_clusters), 1)
    removed = view.where(~view.kept)
    nearest, distances = removed.nearest, removed.normal_distances()
    lost = np.bincount(nearest, minlength=n_clusters)
    for _ in range(_ROUNDS):
        shares = lost / (kept + lost)
        if not lost.any():
            break
        shrinkage = chdtr(p + 2, chdtri(p, shares)) / (1 - shares)
        own = chdtrc(p, distances * shrinkage[nearest]) > 0.005
        before, lost = lost, np.bincount(nearest[own], minlength=n_clusters)
        if (before == lost).all():
            break
    return np.where(lost >= _FEWEST_LOST, lost / (kept + lost), 0)


def grouped_share(view: View) -> float:
    """The share of the removed rows that lie together and apart from the kept ones; 0 if none do.

    A group is rows that one Gaussian explains much better than do the clusters and even noise.
    """
    values, kept = view.values[view.complete], view.kept[view.complete]
    removed = _at_most(np.flatnonzero(~kept), _MOST_GROUPED)
    m, n_removed = len(removed), np.sum(~kept)
    fewest = max(_FEWEST_GROUPED, m // 5)
    if m < fewest or not kept.any():
        return 0.0
    pooled = np.average(view.components.covariances, axis=0, weights=view.components.sizes)
    whitener = np.linalg.inv(np.linalg.cholesky(pooled))
    points, others = values[removed] @ whitener.T, values[kept] @ whitener.T

    # The rows expected in a unit of whitened volume, were there no group.
    tame = np.where(wild_cells(values), np.median(values, axis=0), values)
    log_box = np.log(np.maximum(np.ptp(tame, axis=0), np.sqrt(np.diag(pooled)))).sum()
    from_clusters = np.log(len(others) * m / n_removed) + view.log_densities[view.complete][removed]
    rival = np.logaddexp(np.log(m) - log_box, from_clusters) - np.log(np.diag(whitener)).sum()

    gaps = cdist(points, points, "sqeuclidean")
    for size in sorted({max(m // 2, fewest), fewest}, reverse=True):
        densest = np.partition(gaps, size - 1, axis=1)[:, size - 1].argmin()
        members = np.argsort(gaps[densest], kind="stable")[:size]
        for _ in range(_ROUNDS):
            group = _Group.of(points[members])
            gains = group.log_intensities(points, members) - rival
            before, members = members, np.flatnonzero(gains > 0)
            if len(members) < fewest or np.array_equal(before, members):
                break
        if len(members) < fewest or gains[members].sum() < 12 + len(members) * np.log(3):
            continue
        reach = np.quantile(group.held_out(points, before)[members], 0.75)
        if np.sum(group.distances(others) < reach) < len(members) * n_removed / m / 4:
            return len(members) / m
    return 0.0


class _Group(NamedTuple):
    """A Gaussian for a few whitened rows, drawn towards a sphere so that any number has one."""

    size: int
    mean: Floats
    root: Floats  # the inverse of its covariance's Cholesky factor

    @classmethod
    def of(cls, points: Floats) -> "_Group":
        (size, p), mean = points.shape, points.mean(axis=0)
        scatter = (points - mean).T @ (points - mean)
        sphere = max(np.trace(scatter) / (size * p), 1e-6) * np.eye(p)
        return cls(
            size, mean, np.linalg.inv(np.linalg.cholesky((scatter + p * sphere) / (size + p)))
        )

    def distances(self, points: Floats) -> Floats:
        return (((points - self.mean) @ self.root.T) ** 2).sum(axis=1)

    def held_out(self, points: Floats, members: Ints) -> Floats:
        """Squared distances, with each member's own pull on the fit taken out."""
        distances, stretch = self.distances(points), self.size / (self.size - 1)
        leverage = stretch * distances[members] / (self.size + len(self.mean))
        distances[members] *= stretch**2 / np.maximum(1 - leverage, 0.01)
        return distances

    def log_intensities(self, points: Floats, members: Ints) -> Floats:
        peak = np.log(self.size) + np.log(np.diag(self.root)).sum() - len(self.mean) * LOG_2PI / 2
        return peak - self.held_out(points, members) / 2


def n_with_one_wrong_cell(fit: Fit, data: Data, view: View, alpha: float) -> int:
    """Of the farthest rows, those that one cell makes odd; 0 if they are few among the odd ones."""
    numbers = view.numbers[
        np.argsort(view.tails)[: _CELL_BUDGET // view.weights.shape[1] // view.p]
    ]
    rows, places = data.take(numbers[:_MOST_GROUPED]), np.arange(len(numbers[:_MOST_GROUPED]))
    laws = fit.cell_laws(rows, fit.data.kept[numbers[places], None] & ~rows.unknown)
    pvalues = np.nan_to_num(laws.pvalues(rows.table, rows.sides, rough=True), nan=1.0)
    is_odd = pvalues * data.table.size < alpha
    culprits = np.where(is_odd, laws.log_rest, -np.inf).argmax(axis=1)
    if (n_odd := len(odd := places[is_odd.any(axis=1)])) < _FEWEST_LOST:
        return 0
    rows.table[places, culprits] = laws.expected[places, culprits]
    count = int(np.sum(fit.scores(rows.take(odd)).tail > _ORDINARY))
    return count if count >= max(_FEWEST_LOST, n_odd / 3) else 0


def covered_clusters(components: Any) -> Ints:
    """For each cluster, how many much tighter ones have their centres well inside it."""
    spreads = components.log_determinants / (2 * components.means.shape[1])
    inside = components.squared_distances(components.means) < _WELL_INSIDE**2
    return np.sum(inside & (spreads - spreads[:, None] > np.log(_MUCH_WIDER)), axis=0)


class Departure(NamedTuple):
    pvalue: float
    size: float  # for each row, so that it does not grow with their number


def _rescaled(view: View, reach: float, mean: float, rounds: int = 3) -> Floats:
    """χ²_p distances, scaled so that those within ``reach`` have this mean in each cluster."""
    distances = view.normal_distances()
    for _ in range(rounds):
        inside = distances < reach
        counts = np.bincount(view.nearest, inside)
        totals = np.bincount(view.nearest, distances * inside)
        distances *= ((counts * mean + 1e-9) / (totals + 1e-9))[view.nearest]
    return distances


def heavy_tails(view: View) -> Departure:
    """Mardia's kurtosis of the rows that are not extreme, less what even noise would add to it.

    Its size is the relative excess, which is about 2 / (ν - 4) in t clusters.
    """
    p, reach = view.p, chdtri(view.p, 0.05 / len(view.kept))
    distances = _rescaled(view, reach, p)

    def excess(d: Floats) -> Floats:  # Laguerre's polynomial: mean 0, and blind to the scale
        return d * d - 2 * (p + 2) * d + p * (p + 2)

    # Even noise has as many rows in a volume inside the reach as in the shell beyond it.
    inside, shell = distances < reach, (distances >= reach) & (distances < 2 * reach)
    ratio = 1 / np.expm1(p / 2 * np.log(2))
    noise = excess(reach * np.linspace(0.005, 0.995, 100) ** (2 / p))
    n, n_noise = max(inside.sum(), 1), shell.sum() * ratio
    total = excess(distances[inside]).sum() - n_noise * noise.mean()
    variance = 8 * p * (p + 2) * n + n_noise * (np.mean(noise**2) + ratio * noise.mean() ** 2)
    pvalue = float(ndtr(-total / np.sqrt(variance)))
    # Outliers just beyond the edge raise it too, but unlike a long tail they leave the bulk alone.
    if (bulk := _bulk_kurtosis_pvalue(view)) > _BULK_AGREES:
        pvalue = max(pvalue, bulk)
    return Departure(pvalue, total / (n * p * (p + 2)))


def _bulk_kurtosis_pvalue(view: View) -> float:
    """The same test on a Gaussian cluster's inner 98%, from the moments of a truncated χ²_p."""
    reach, degrees = chdtri(view.p, 0.02), view.p + 2.0 * np.arange(4)
    m1, m2, m3, m4 = np.cumprod(degrees) * chdtr(degrees + 2, reach) / 0.98
    distances = _rescaled(view, reach, m1, rounds=8)
    inner = distances[distances < reach]
    slope = (m3 - m1 * m2) / (m2 - m1**2)  # of d² on d, which takes out the scale
    variance = m4 - m2**2 - slope * (m3 - m1 * m2)
    total = np.sum(inner**2 - m2 - slope * (inner - m1))
    return float(ndtr(-total / np.sqrt(variance * max(len(inner), 1))))


def skewness(view: View) -> Departure:
    """Whether a cluster's far rows lie to one side of its near ones, among rows not extreme.

    The variance is the sample's own, so symmetric heavy tails do not pass for skew.
    """
    p, reach = view.p, chdtri(view.p, 0.05 / len(view.kept))
    inside = (_rescaled(view, reach, p) < reach) & view.complete
    statistic, freedom, n = 0.0, 0, 0.0
    for weights in view.weights.T:
        rows = inside & (weights > 0.01)
        w, values = weights[rows], view.values[rows]
        if w.sum() < 2 * p + 10:
            continue
        residuals = values - w @ values / w.sum()
        spectrum, axes = np.linalg.eigh((residuals.T * w) @ residuals)
        if spectrum[0] <= 1e-12 * spectrum[-1]:
            continue
        whitened = residuals @ axes / np.sqrt(spectrum)
        radii = np.linalg.norm(whitened, axis=1)
        terms = whitened * (w * (radii - (w @ radii**3) / (w @ radii**2)))[:, None]
        statistic += p * np.sum(terms.sum(axis=0) ** 2) / max(np.sum(terms**2), 1e-20)
        freedom, n = freedom + p, n + w.sum()
    if not freedom:
        return Departure(1.0, 0.0)
    return Departure(float(chdtrc(freedom, statistic)), (statistic - freedom) / n)


def ovalness(view: View, units: Floats) -> Departure:
    """Bartlett's test that the columns, times ``units``, have one variance within the clusters.

    Its size is the ratio of the largest standard deviation to the smallest.
    """
    components, nearest = view.components, view.nearest[view.kept]
    volumes = np.trace(components.covariances, axis1=1, axis2=2)
    squares = (view.values[view.kept] - components.means[nearest]) ** 2 / volumes[nearest, None]
    seen = np.sum(~np.isnan(squares), axis=0)
    if (freedom := seen.min() - len(components.means)) <= 0 or view.p == 1:
        return Departure(1.0, 1.0)
    variances = np.maximum(np.nansum(squares, axis=0) / seen * (units / units.max()) ** 2, 1e-300)
    statistic = freedom * np.log(variances.mean() / variances).sum()
    ratio = np.sqrt(variances.max() / variances.min())
    return Departure(float(chdtrc(view.p - 1, max(statistic, 0))), float(ratio))
