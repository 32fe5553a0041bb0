"""The one or two directions in which to look at the rows, and how much of each to show."""

import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oclust_stats._escaping import printable
from oclust_stats._inputs import check_choice, check_integer, distinct_names
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError, OclustWarning
from oclust_stats.mixture import MixtureFit

_NAME_WIDTH = 48


class View(NamedTuple):
    """The rows and the mixture along k = 1 or 2 directions."""

    points: Floats  # (n, k)
    means: Floats  # (G, k)
    covariances: Floats  # (G, k, k)
    names: list[str]


def read_columns(columns: Any, names: tuple[str, ...]) -> list[int] | None:
    """The positions of the columns to draw, or None for a projection."""
    if columns is None:
        return list(range(len(names))) if len(names) <= 2 else None
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    positions = [
        check_integer("A position in columns", column, minimum=0, maximum=len(names) - 1)
        if isinstance(column, Integral)
        else names.index(check_choice("Each of columns", column, names))
        for column in _names_as_text(list(columns) if several else [columns], names)
    ]
    if len(positions) not in (1, 2) or len(set(positions)) < len(positions):
        raise InputError(
            "columns must give one column or two different ones, by name or position, not "
            f"{[names[j] for j in positions]}. Leave it out for a projection of them all."
        )
    return positions


def _names_as_text(columns: list[Any], names: tuple[str, ...]) -> list[Any]:
    """Labels such as years become the names that they are. Valid positions stay positions."""
    texts = [distinct_names([column])[0] for column in columns]
    if not {*texts} <= {*names}:
        return columns
    whole = [(c, text) for c, text in zip(columns, texts, strict=True) if isinstance(c, Integral)]
    if not all(0 <= int(column) < len(names) for column, _ in whole):
        return texts
    if any(names[int(column)] != text for column, text in whole):
        warnings.warn(
            f"columns={columns} was taken as positions, counted from 0. For the columns with "
            f"those names, pass {texts}.",
            OclustWarning,
            stacklevel=4,
        )
    return [c if isinstance(c, Integral) else text for c, text in zip(columns, texts, strict=True)]


def column_view(values: Floats, mixture: MixtureFit, columns: list[int]) -> View:
    return View(
        values[:, columns],
        mixture.means[:, columns],
        mixture.covariances[:, columns][:, :, columns],
        [printable(mixture.columns[j], _NAME_WIDTH) for j in columns],
    )


def discriminant_view(values: Floats, mixture: MixtureFit, outliers: Ints) -> View:
    """Fisher's discriminant coordinates, in pooled within-cluster standard deviations.

    G clusters give G - 1 of them. A direction that is still wanting is the one in which most
    outliers stray, or without outliers a principal component within the clusters.
    """
    pooled = np.tensordot(mixture.weights, mixture.covariances, 1)
    centre, scale = mixture.weights @ mixture.means, np.sqrt(np.diag(pooled))
    spectrum, axes = np.linalg.eigh(pooled / np.outer(scale, scale))
    spectrum = np.maximum(spectrum, 1e-14)
    whiten = axes / np.sqrt(spectrum) / scale[:, None]
    means = (mixture.means - centre) @ whiten

    k = min(mixture.n_clusters - 1, 2)
    basis = _leading(means.T * mixture.weights @ means)
    if len(outliers):
        strays = (values[outliers[:1000]] - centre) @ whiten @ basis[:, k:]
        # Each outlier has one vote, however far out it is.
        strays /= np.maximum(np.abs(strays).max(axis=1, keepdims=True), 1e-300)
        strays /= np.maximum(np.linalg.norm(strays, axis=1, keepdims=True), 1)
        scatter, kind = strays.T @ strays, "Outlier direction"
    else:
        scatter, kind = basis[:, k:].T * spectrum @ basis[:, k:], "Principal direction"
    directions = whiten @ np.c_[basis[:, :k], basis[:, k:] @ _leading(scatter)][:, :2]

    loadings = directions * scale[:, None]
    signs = np.sign(loadings[np.abs(loadings).argmax(axis=0), [0, 1]])
    directions, loadings = directions * signs, loadings * signs
    kinds = [f"Discriminant {j + 1}" for j in range(k)] + [f"{kind} {j + 1}" for j in range(2 - k)]
    return View(
        (values - centre) @ directions,
        (mixture.means - centre) @ directions,
        directions.T @ mixture.covariances @ directions,
        [f"{kinds[j]} ({_heaviest(loadings[:, j], mixture.columns)})" for j in range(2)],
    )


def _leading(scatter: Floats) -> Floats:
    return np.linalg.eigh(scatter)[1][:, ::-1]


def _heaviest(loadings: Floats, names: tuple[str, ...]) -> str:
    """The columns that weigh most in a direction, with their signs."""
    order = np.argsort(-np.abs(loadings), kind="stable")
    terms = [("+" if loadings[j] > 0 else "−") + printable(names[j], 20) for j in order[:3]]
    if len(", ".join(terms)) > 34:
        terms.pop()
    return ", ".join(terms + ["…"] * (len(terms) < len(names)))


def limits(points: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """The range of the points in each direction, without those that would squash the rest.

    The core spans the bulk of every cluster, however small or remote, and a point is left out if
    it is more than twice the core's width away from it.
    """
    by_cluster = pd.DataFrame(points[labels >= 0]).groupby(labels[labels >= 0])
    lower, upper = (by_cluster.quantile(q).to_numpy() for q in (0.25, 0.75))
    spread = 1.5 * (upper - lower)
    low, high = (lower - spread).min(axis=0), (upper + spread).max(axis=0)
    # Where most values are tied, the quartiles say nothing of the width.
    width = np.where(high > low, high - low, np.ptp(points[labels >= 0], axis=0))
    near = (points >= low - 2 * width) & (points <= high + 2 * width)
    return (
        points.min(axis=0, where=near, initial=np.inf),
        points.max(axis=0, where=near, initial=-np.inf),
    )
