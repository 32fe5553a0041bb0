"""y under VEE with the responsibilities held, in which only the volumes need a search.

Let M_g be a cluster's scatter, in units in which the fit has Σ M_g = I. Given each volume's factor
exp(-t_g), the common matrix is A = Σ exp(t_g) M_g. So the M-step minimises the convex function
n log|A| - p Σ N_g t_g of G numbers, and no axes have to be turned.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlog1py

from oclust_stats._models.elliptical.em import FullComponents, Memberships, Moments, whiteners
from oclust_stats._models.elliptical.subsets._downdates import EXACT
from oclust_stats._runtime import checkpoint
from oclust_stats._typing import Floats, Ints

_CHUNK_ENTRIES = 1 << 19
_MAX_STEPS = 60


class _Leaving(NamedTuple):
    """Some rows, each with as many entries as the one that has most. The rest are zero."""

    vectors: Floats  # (rows, entries, p) u, where M_g loses uu'
    clusters: Floats  # (rows, entries, G) one-hot
    targets: Floats  # (rows, G) p N_g without the row
    base: Floats  # all of y but the M-step's minimum


class Volumes(NamedTuple):
    points: Floats
    components: FullComponents
    members: Memberships
    stretches: Floats
    frames: Floats  # from a residual to those units
    scatters: Floats  # M_g

    @classmethod
    def of(
        cls,
        points: Floats,
        components: FullComponents,
        moments: Moments,
        members: Memberships,
        stretches: Floats,
    ) -> "Volumes":
        frames = whiteners(components)
        pooled = (frames @ moments.scatters @ frames.mT).sum(axis=0)
        frames = np.linalg.inv(np.linalg.cholesky(pooled)) @ frames
        scatters = frames @ moments.scatters @ frames.mT
        return cls(points, components, members, stretches, frames, scatters)

    @property
    def _n(self) -> float:
        return float(self.components.sizes.sum())

    def _leaving(self, places: Ints) -> _Leaving:
        members, (sizes, means), n = self.members, self.components[:2], self._n
        counts, p = np.diff(members.starts)[places], means.shape[1]
        is_listed = np.arange(counts.max()) < counts[:, None]
        entries = members.starts[places, None] + is_listed * np.arange(counts.max())
        clusters, shares = members.clusters[entries], members.responsibilities[entries] * is_listed
        shares /= shares.sum(axis=1, keepdims=True)
        own, pulls = sizes[clusters], shares * self.stretches[entries] ** 2
        vectors, rows = np.zeros((*entries.shape, p)), self.points[members.rows[places]]
        for g in np.unique(clusters):
            where = np.nonzero((clusters == g) & is_listed)
            vectors[where] = (rows[where[0]] - means[g]) @ self.frames[g].T
        squares = n * np.einsum("iea,iea->ie", vectors, vectors)
        terms = xlog1py(own - shares, -shares / own) - pulls * squares / 2
        base = p / 2 + (p / 2 - 1) * xlog1py(n - 1, -1 / n) + terms.sum(axis=1)
        hot = (clusters[:, :, None] == np.arange(len(sizes))).astype(float)
        # The traces stand for p N_g, so that what EM left undone is not put down to each row.
        targets = n * np.einsum("gaa->g", self.scatters) - p * np.einsum("ie,ieg->ig", shares, hot)
        vectors *= np.sqrt(pulls * own / (own - shares))[:, :, None]
        return _Leaving(vectors, hot, targets, base - members.log_densities[places])

    def _estimate(self, rows: _Leaving) -> tuple[Floats, Floats]:
        vectors, scatters, n = rows.vectors, self.scatters, self._n
        left = np.eye(vectors.shape[1]) - vectors @ vectors.mT
        signs, log_ratios = np.linalg.slogdet(left)
        left[signs <= 0] = np.eye(vectors.shape[1])
        inverses, traces = np.linalg.inv(left), np.einsum("gaa->g", scatters)
        # By Woodbury's identity, each tr(A⁻¹ M_g) without the row.
        pulled, flat = inverses @ vectors, vectors.reshape(-1, vectors.shape[2])
        slopes = traces - np.einsum("ie,ieg->ig", np.einsum("iee->ie", inverses) - 1, rows.clusters)
        for g, scatter in enumerate(scatters):
            slopes[:, g] += np.einsum("iea,iea->i", pulled, (flat @ scatter).reshape(pulled.shape))
        slopes = (n - 1) * slopes - rows.targets
        curvature = n * (np.diag(traces) - np.einsum("gab,hab->gh", scatters, scatters))
        gains = np.einsum("ig,ig->i", slopes @ np.linalg.inv(curvature + 1), slopes) / 4
        return np.where(signs > 0, rows.base - (n - 1) / 2 * log_ratios, np.inf), gains

    def _exact(self, rows: _Leaving) -> Floats:
        n, by_entry = self._n - 1, rows.clusters.mT[..., None] * rows.vectors[:, None]
        scatters = self.scatters - by_entry.mT @ by_entry
        found, logs = np.full(len(scatters), np.inf), np.zeros(rows.targets.shape)
        active, identity = np.arange(len(scatters)), np.eye(len(self.scatters))
        for _ in range(_MAX_STEPS):
            parts = scatters[active] * np.exp(logs[active, :, None, None])
            signs, log_determinants = np.linalg.slogdet(pooled := parts.sum(axis=1))
            found[active[signs <= 0]], stays = np.inf, signs > 0
            active, shares = active[stays], np.linalg.inv(pooled[stays])[:, None] @ parts[stays]
            traces, targets = np.einsum("igaa->ig", shares), rows.targets[active]
            curvatures = n * (
                traces[:, None] * identity - np.einsum("igab,ihba->igh", shares, shares)
            )
            # All volumes can grow together at no cost, and the 1 holds that direction still.
            slopes = n * traces - targets
            steps = np.linalg.solve(curvatures + 1 + 1e-9 * identity, slopes[..., None])[..., 0]
            least = n * log_determinants[stays] - np.einsum("ig,ig->i", targets, logs[active])
            gains = np.einsum("ig,ig->i", steps, slopes) / 4
            is_near = (np.abs(steps).max(axis=1) * np.abs(gains) < EXACT) & (gains < 1)
            found[active] = rows.base[active] - least / 2 + gains * is_near
            logs[active] -= steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1)
            if not len(active := active[~is_near]):
                return found
        found[active] = np.inf  # a volume is on its way to zero
        return found

    def _in_chunks(self, places: Ints, entries: int) -> list[Ints]:
        return np.array_split(places, len(places) * entries // _CHUNK_ENTRIES + 1)

    def estimate(self) -> tuple[Floats, Floats]:
        """Of every row: y with the volumes held, and what one of Newton's steps in them gains."""
        (n_clusters, p), found = self.components.means.shape, []
        for part in self._in_chunks(np.arange(len(self.members.rows)), n_clusters * p):
            checkpoint()
            found.append(self._estimate(self._leaving(part)))
        held, gains = map(np.concatenate, zip(*found, strict=True))
        return held, gains

    def exact(self, places: Ints) -> Floats:
        """Infinity where a row's absence leaves a singular fit."""
        found = [np.empty(0)]
        for part in filter(len, self._in_chunks(places, self.scatters.size)):
            checkpoint()
            found.append(self._exact(self._leaving(part)))
        return np.concatenate(found)
