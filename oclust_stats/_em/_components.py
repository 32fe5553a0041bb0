"""The parameters of a mixture and its sufficient statistics, in the form the kernels use."""

from typing import NamedTuple

import numpy as np

from oclust_stats._compile import kernel
from oclust_stats._typing import Floats

LOG_2PI = float(np.log(2 * np.pi))
_STORED = ("sizes", "means", "axes", "spectra", "noise")


class Components(NamedTuple):
    """Σ_g = axes[g]' diag(spectra[g]) axes[g]; the weights are the sizes over their total."""

    sizes: Floats  # (G,)
    means: Floats  # (G, p)
    axes: Floats  # (G, p, p), one eigenvector a row
    spectra: Floats  # (G, p)
    noise: Floats  # the size and the log-density of a uniform component; size 0 means none

    @classmethod
    def from_state(cls, state: dict[str, Floats]) -> "Components":
        """Copies, since a loaded array may be read-only and the kernels' types are writable."""
        return cls(*(np.array(state[name]) for name in _STORED))

    def to_state(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in _STORED}

    @property
    def covariances(self) -> Floats:
        product = (self.axes.transpose(0, 2, 1) * self.spectra[:, None, :]) @ self.axes
        return (product + product.transpose(0, 2, 1)) / 2

    @property
    def log_determinants(self) -> Floats:
        return np.log(self.spectra).sum(axis=1)

    def copy(self) -> "Components":
        return Components(*[part.copy() for part in self])

    def largest_first(self) -> "Components":
        """So that the components' numbers do not depend on chance."""
        order = np.argsort(-self.sizes, kind="stable")
        return Components(
            self.sizes[order], self.means[order], self.axes[order], self.spectra[order], self.noise
        )

    def without_noise(self) -> "Components":
        return self._replace(noise=np.zeros(2))

    def squared_distances(self, values: Floats) -> Floats:
        """Squared Mahalanobis distances, one column a component."""
        distances = np.empty((len(values), len(self.sizes)))
        for g, whitener in enumerate(whiteners(self)):
            whitened = (values - self.means[g]) @ whitener.T
            distances[:, g] = np.einsum("ij,ij->i", whitened, whitened)
        return distances


class Moments(NamedTuple):
    """What an E-step hands to an M-step. The first three fields are views of ``flat``."""

    sizes: Floats  # (G,)
    means: Floats  # (G, p)
    scatters: Floats  # (G, p, p), about the means, not divided by the sizes
    flat: Floats  # ends with the size of the uniform component


def empty_moments(n_clusters: int, p: int) -> Moments:
    flat = np.zeros(n_clusters * (1 + p + p * p) + 1)
    split = n_clusters * (1 + p)
    return Moments(
        flat[:n_clusters],
        flat[n_clusters:split].reshape((n_clusters, p)),
        flat[split:-1].reshape((n_clusters, p, p)),
        flat,
    )


@kernel
def assign(target: Floats, source: Floats) -> None:
    """``target[:] = source`` for contiguous arrays, without the cost of compiling broadcasts."""
    flat_target, flat_source = target.ravel(), source.ravel()
    for i in range(len(flat_source)):
        flat_target[i] = flat_source[i]


@kernel
def whiteners(components: Components) -> Floats:
    """Matrices A_g such that A_g (x - μ_g) is standard normal."""
    n_clusters, p = components.spectra.shape
    result = np.empty((n_clusters, p, p))
    for g in range(n_clusters):
        for a in range(p):
            scale = 1 / np.sqrt(components.spectra[g, a])
            for b in range(p):
                result[g, a, b] = components.axes[g, a, b] * scale
    return result


@kernel
def whiten(whitener: Floats, row: Floats, mean: Floats, out: Floats) -> float:
    """Write A (x - μ) to ``out`` and return its squared length."""
    distance = 0.0
    for a in range(len(mean)):
        total = 0.0
        for b in range(len(mean)):
            total += whitener[a, b] * (row[b] - mean[b])
        out[a] = total
        distance += total * total
    return distance


@kernel
def sandwich(frame: Floats, matrix: Floats, out: Floats, scratch: Floats) -> None:
    """Write ``frame @ matrix @ frame.T`` to ``out``, for a symmetric matrix."""
    p = len(frame)
    for a in range(p):
        for b in range(p):
            total = 0.0
            for c in range(p):
                total += frame[a, c] * matrix[b, c]
            scratch[a, b] = total
    for a in range(p):
        for b in range(a + 1):
            total = 0.0
            for c in range(p):
                total += scratch[a, c] * frame[b, c]
            out[a, b] = out[b, a] = total
