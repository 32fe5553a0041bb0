"""EM for factor analysers, in matrix products whose cost is linear in the number of columns.

The factors' covariance is re-estimated and folded into the loadings (parameter expansion), and
every two steps are extrapolated (SQUAREM, of Varadhan and Roland).
"""

from typing import NamedTuple

import numpy as np

from oclust_stats._models._collapse import Collapsed
from oclust_stats._models.elliptical.em import (
    EQUAL,
    LEAST_DEGREES,
    LOG_2PI,
    MOST_DEGREES,
    VARIABLE,
    Rows,
    Structure,
    degree_terms,
    log_peak_ratio,
    next_eta,
)
from oclust_stats._models.factors._components import FactorComponents
from oclust_stats._runtime import checkpoint
from oclust_stats._typing import Floats, Ints

# Of a column's variance in its cluster. Without it EM creeps towards a uniqueness of zero.
LEAST_UNIQUE_SHARE = 0.005
_FAR = 50.0  # standard deviations


class Expectation(NamedTuple):
    """An E-step. The row is the last axis."""

    loglik: float
    log_densities: Floats
    responsibilities: Floats  # (G, n)
    background: Floats  # (n,) the uniform component's
    distances: Floats  # (G, n)
    factors: Floats  # (G, q, n)
    unexplained: Floats  # (G, q, q) the factors' covariance given a row


class FactorProblem:
    """The kept rows, and the steps of EM on them."""

    def __init__(self, rows: Rows, structure: Structure) -> None:
        self.values = rows.values[rows.kept]
        self.squares = self.values**2
        self.structure, self.rows = structure, rows

    def expect(self, fit: FactorComponents) -> Expectation:
        n_clusters, p, q = fit.loadings.shape
        scaled, inner = fit.woodbury()
        unexplained, pulled = np.asarray(np.linalg.inv(inner), float), fit.means / fit.uniquenesses
        linear = np.concatenate([scaled.mT, pulled[:, None]], axis=1).reshape(-1, p)
        images = (linear @ self.values.T).reshape(n_clusters, q + 1, -1)
        projected = images[:, :q] - scaled.mT @ fit.means[:, :, None]
        distances = (1 / fit.uniquenesses) @ self.squares.T - 2 * images[:, q]
        distances += (pulled * fit.means).sum(axis=1, keepdims=True)
        for g in _far_clusters(fit):
            residuals = self.values - fit.means[g]
            distances[g] = residuals**2 @ (1 / fit.uniquenesses[g])
            projected[g] = (residuals @ scaled[g]).T
        factors = unexplained @ projected
        distances -= np.einsum("gqn,gqn->gn", projected, factors)
        np.maximum(distances, 0, out=distances)

        total = fit.sizes.sum() + fit.noise[0]
        log_determinants = np.log(fit.uniquenesses).sum(axis=1) + np.linalg.slogdet(inner)[1]
        peaks = (np.log(fit.sizes / total) - (log_determinants + p * LOG_2PI) / 2)[:, None]
        if eta := fit.eta:
            peaks += log_peak_ratio(eta, float(p))
            terms = peaks - (1 / eta + p) / 2 * np.log1p(eta * distances)
        else:
            terms = peaks - distances / 2
        uniform = np.log(fit.noise[0] / total) + fit.noise[1] if fit.noise[0] else -np.inf
        largest = np.maximum(terms.max(axis=0), uniform)
        shares, background = np.exp(terms - largest), np.exp(uniform - largest)
        totals = shares.sum(axis=0) + background
        densities = largest + np.log(totals)
        return Expectation(
            float(densities.sum()),
            densities,
            shares / totals,
            background / totals,
            distances,
            factors,
            unexplained,
        )

    def maximise(self, fit: FactorComponents, seen: Expectation) -> FactorComponents:
        n_clusters, p, q = fit.loadings.shape
        sizes, pulls, tails = seen.responsibilities.sum(axis=1), seen.responsibilities, fit.tails
        if not sizes.min() > 1e-6:
            raise Collapsed
        if eta := fit.eta:
            weights = (1 + eta * p) / (1 + eta * seen.distances)
            tails, pulls = np.array([_next_eta(eta, p, pulls, weights)]), pulls * weights
        weighted = np.concatenate([seen.factors * pulls[:, None], pulls[:, None]], axis=1)
        totals = weighted.sum(axis=2, keepdims=True)
        sums = (weighted.reshape(-1, len(self.values)) @ self.values).reshape(n_clusters, q + 1, p)
        means = sums[:, q] / totals[:, q]
        # Scatters about the new means: of factors with columns, of factors, and of each column.
        cross = sums[:, :q] - totals[:, :q] * means[:, None]
        inner = (
            weighted[:, :q] @ seen.factors.mT - totals[:, :q] * (totals[:, :q] / totals[:, q:]).mT
        )
        spreads = pulls @ self.squares - sums[:, q] * means
        for g in _far_clusters(fit):
            residuals = self.values - means[g]
            spreads[g], cross[g] = pulls[g] @ residuals**2, weighted[g, :q] @ residuals

        counts, volumes = sizes[:, None, None], np.ones((n_clusters, 1, 1))
        growth = volumes
        if self.structure.volume == VARIABLE and self.structure.shape == EQUAL:
            growth = (pulls * seen.distances).sum(axis=1)[:, None, None] / (p * counts)
            if not growth.min() > 0:
                raise Collapsed
            volumes = growth * fit.uniquenesses[:, :1, None]
            volumes = volumes / np.average(volumes.ravel(), weights=sizes)
        inner = inner / growth + counts * seen.unexplained
        cross, spreads = cross / np.sqrt(growth * volumes), spreads[:, None] / volumes
        if self.structure.shape == EQUAL:
            inner, cross, spreads, counts = (
                part.sum(axis=0, keepdims=True) for part in (inner, cross, spreads, counts)
            )
        try:
            loadings = np.linalg.solve(np.linalg.cholesky(inner), cross) / np.sqrt(counts)
        except np.linalg.LinAlgError:
            raise Collapsed from None
        uniquenesses = self.floored(spreads / counts, (loadings**2).sum(axis=1, keepdims=True))
        noise = np.array([max(seen.background.sum(), 1e-3) if fit.noise[0] else 0, fit.noise[1]])
        loadings, uniquenesses = loadings.mT * np.sqrt(volumes), (uniquenesses * volumes)[:, 0]
        if not (uniquenesses > self.rows.variance_floor).all():
            raise Collapsed
        return FactorComponents(
            self.structure, sizes, means, loadings, uniquenesses, noise, tails, fit.held_out
        )

    def floored(self, variances: Floats, common: Floats) -> Floats:
        least = np.maximum(LEAST_UNIQUE_SHARE * variances, self.rows.steps**2 / 12)
        return np.maximum(variances - common, least)

    def from_labels(self, labels: Ints, n_clusters: int, q: int, eta: float) -> FactorComponents:
        """The principal components of the standardised residuals, as the first loadings."""
        clusters = [self.values[labels == g] for g in range(n_clusters)]
        sizes = np.array([len(cluster) for cluster in clusters], dtype=float)
        if sizes.min() < 2:
            raise Collapsed
        means = np.array([cluster.mean(axis=0) for cluster in clusters])
        groups = [cluster - mean for cluster, mean in zip(clusters, means, strict=True)]
        if self.structure.shape == EQUAL:
            groups = [np.concatenate(groups)]
        parts = zip(*(self._principal_part(group, q) for group in groups), strict=True)
        loadings, uniquenesses = (np.repeat(part, n_clusters // len(groups), 0) for part in parts)
        return FactorComponents(
            self.structure,
            sizes,
            means,
            loadings,
            uniquenesses,
            np.zeros(2),
            np.array([eta]),
            np.ones((n_clusters, 2)),
        )

    def _principal_part(self, residuals: Floats, q: int) -> tuple[Floats, Floats]:
        (n, p), variances = residuals.shape, np.mean(residuals**2, axis=0)
        spread = np.sqrt(np.maximum(variances, self.rows.steps**2 / 12))
        if n <= q + 1 or not (spread**2 > self.rows.variance_floor).all():
            raise Collapsed
        standard = residuals / (spread * np.sqrt(n))
        values, vectors = np.linalg.eigh(standard.T @ standard if p <= n else standard @ standard.T)
        top = np.maximum(values[: -q - 1 : -1], 1e-12)
        axes = vectors[:, : -q - 1 : -1]
        axes = axes if p <= n else standard.T @ axes / np.sqrt(top)
        rest = max(values[:-q].sum(), 0) / (p - q)
        loadings = axes * np.sqrt(np.maximum(top - rest, 0.01)) * spread[:, None]
        return loadings, self.floored(spread**2, (loadings**2).sum(axis=1))

    def iterate(
        self, start: FactorComponents, tolerance: float, max_iterations: int
    ) -> tuple[FactorComponents, Expectation, int, bool]:
        """The fit, its E-step, the number of steps, and whether it converged."""
        fit, seen, done, longest = start, self.expect(start), 0, 4.0
        while done < max_iterations:
            checkpoint()
            first = self.maximise(fit, seen)
            first_seen, done = self.expect(first), done + 1
            # An unconverged start may lie outside the floors, so a loss is no sign of the end.
            converged = abs(first_seen.loglik - seen.loglik) < tolerance
            if converged or done + 2 > max_iterations:
                return first, first_seen, done, converged
            second = self.maximise(first, first_seen)
            jump, length = _extrapolated(fit, first, second, longest)
            try:
                with np.errstate(all="ignore"):
                    fit = self.maximise(jump, self.expect(jump))
                    seen = self.expect(fit)
                better = seen.loglik >= first_seen.loglik
            except (Collapsed, np.linalg.LinAlgError):
                better = False
            if not better:
                fit, seen = second, self.expect(second)
            longest = (
                max(longest / 4, 4.0) if not better else longest * (1 + 3 * (length == longest))
            )
            done += 2
        return fit, seen, done, False


def _far_clusters(fit: FactorComponents) -> Ints:
    """Those so far from the origin that expanding (x - μ)² would lose the digits that EM needs."""
    return np.flatnonzero(np.mean(fit.means**2 / fit.uniquenesses, axis=1) > _FAR**2)


def _next_eta(eta: float, p: int, responsibilities: Floats, weights: Floats) -> float:
    n, (score, curvature, information) = responsibilities.sum(), degree_terms(eta, float(p))
    score = n * score + np.vdot(responsibilities, 1 + np.log(weights) - weights) / 2
    curvature = n * curvature - np.vdot(responsibilities, (1 - weights) ** 2) / (2 / eta + 2 * p)
    return next_eta(eta, score, curvature, n * information)


def _free_parameters(fit: FactorComponents) -> list[Floats]:
    """Any affine mix of these keeps what the clusters share."""
    relative = fit.loadings / np.sqrt(fit.uniquenesses)[:, :, None]
    return [np.log(fit.sizes), fit.means, relative, np.log(fit.uniquenesses), fit.tails]


def _extrapolated(
    fit: FactorComponents, first: FactorComponents, second: FactorComponents, longest: float
) -> tuple[FactorComponents, float]:
    origins, *later = map(_free_parameters, (fit, first, second))
    steps = [b - a for a, b in zip(origins, later[0], strict=True)]
    bends = [c - b - step for b, c, step in zip(*later, steps, strict=True)]
    # The means alone have units, so they have no say in the length.
    step_size, bend_size = (sum(np.vdot(x, x) for x in parts[2:4]) for parts in (steps, bends))
    length = float(np.clip(np.sqrt(step_size / max(bend_size, 1e-300)), 1, longest))
    sizes, means, relative, logs, tails = (
        a + 2 * length * step + length**2 * bend
        for a, step, bend in zip(origins, steps, bends, strict=True)
    )
    if fit.eta:
        tails = tails.clip(1 / MOST_DEGREES, 1 / LEAST_DEGREES)
    sizes, uniquenesses = np.exp(sizes.clip(-20, 20)), np.exp(logs.clip(-700, 700))
    loadings = relative * np.sqrt(uniquenesses)[:, :, None]
    return second._replace(
        sizes=sizes, means=means, loadings=loadings, uniquenesses=uniquenesses, tails=tails
    ), length
