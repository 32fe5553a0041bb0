"""A user's own parts, which stored results name. They never change."""

from typing import NamedTuple

import numpy as np


class Laplace(NamedTuple):
    centre: np.ndarray
    scale: np.ndarray

    def logpdf(self, X):
        return -np.abs(X - self.centre) / self.scale - np.log(2 * self.scale)

    def rvs(self, size, random_state):
        return self.centre + self.scale * random_state.laplace(size=size)


def laplace(X, weights):
    centre = np.average(X, axis=0, weights=weights)
    return Laplace(centre, np.average(np.abs(X - centre), axis=0, weights=weights))


def largest(step):
    return step.differences.max()


def first_ordinary(path):
    return (path["tail_pvalue"] > 0.05).idxmax()
