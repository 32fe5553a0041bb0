"""The directions in which to look at the rows."""

import warnings
from collections.abc import Iterable
from itertools import zip_longest
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from oclust_stats._data import Data
from oclust_stats._escaping import printable
from oclust_stats._inputs import DROPPED, check_choice, check_integer, distinct_names
from oclust_stats._models import radial_distance
from oclust_stats._typing import Bools, Floats, Ints
from oclust_stats.errors import InputError, OclustWarning
from oclust_stats.plot._rulers import Ruler, column_ruler
from oclust_stats.plot._style import callers_level
from oclust_stats.trimming import OclustResult

_MOST_VOTES = 1000  # the outliers that have a say in what is shown


class View(NamedTuple):
    """The rows and the mixture along k directions."""

    points: Floats  # (n, k) places; NaN where a row has no value
    labels: Ints
    filled: Bools  # the rows that have a place only because their gaps were filled in
    means: Floats  # (G, k), on the fitted scale
    scales: Floats  # (G, k, k), likewise
    degrees: float  # of freedom; infinite for Gaussian clusters
    rulers: list[Ruler]
    is_elliptical: bool = True  # if not, the means and scales are only the clusters' moments

    def take(self, axes: list[int]) -> "View":
        return self._replace(
            points=self.points[:, axes],
            means=self.means[:, axes],
            scales=self.scales[:, axes][:, :, axes],
            rulers=[self.rulers[j] for j in axes],
        )

    def from_fitted(self, fitted: Floats) -> Floats:
        return np.stack([r.from_fitted(fitted[..., j]) for j, r in enumerate(self.rulers)], -1)

    def units(self, places: Floats) -> Floats:
        return np.stack([r.units(places[..., j]) for j, r in enumerate(self.rulers)], -1)

    @property
    def spreads(self) -> Floats:
        return np.sqrt(np.einsum("gii->gi", self.scales))

    def radius(self, level: float, k: int) -> float:
        """Of the ellipsoid that holds this share of a cluster in k directions."""
        return float(np.sqrt(radial_distance(1 - level, k, 1 / self.degrees)))


def read_columns(columns: Any, names: tuple[str, ...]) -> list[int] | None:
    """The positions of the one or two columns to draw, or None for a projection."""
    if columns is None:
        return list(range(len(names))) if len(names) <= 2 else None
    positions = read_positions(columns, names)
    if len(positions) not in (1, 2) or len(set(positions)) < len(positions):
        raise InputError(
            "columns must give one column or two different ones, by name or position, not "
            f"{[names[j] for j in positions]}. Leave it out for a projection of them all."
        )
    return positions


def read_positions(columns: Any, names: tuple[str, ...]) -> list[int]:
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    return [
        check_integer("A position in columns", column, minimum=0, maximum=len(names) - 1)
        if isinstance(column, Integral)
        else names.index(check_choice("Each of columns", column, names))
        for column in _names_as_text(list(columns) if several else [columns], names)
    ]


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
            stacklevel=callers_level(),
        )
    return [c if isinstance(c, Integral) else text for c, text in zip(columns, texts, strict=True)]


def view_of(result: OclustResult, columns: list[int] | None) -> View:
    """These columns in the user's units, or with None a projection of them all."""
    mixture, labels = result.mixture, result.labels
    if columns is None:
        return _discriminant_view(result)._replace(is_elliptical=result._path.model.is_symmetric)
    values = result.adjusted_data.to_numpy()[:, columns].T
    rulers = [
        column_ruler(mixture, j, x, x[labels >= 0]) for j, x in zip(columns, values, strict=True)
    ]
    return View(
        np.transpose([ruler.places(x) for ruler, x in zip(rulers, values, strict=True)]),
        labels,
        np.zeros(len(labels), bool),
        mixture.means[:, columns],
        mixture.scales[:, columns][:, :, columns],
        mixture.degrees_of_freedom,
        rulers,
        result._path.model.is_symmetric,
    )


def telling_columns(result: OclustResult, count: int) -> list[int]:
    """The columns in which the clusters differ most and the outliers stray most, best first."""
    mixture = result.mixture
    variances = np.einsum("gii->gi", mixture.scales)
    between = mixture.weights @ (mixture.means - mixture.weights @ mixture.means) ** 2
    rankings = [np.argsort(-between / (mixture.weights @ variances), kind="stable")]
    if result.n_outliers:
        rows = mixture.transform_rows(
            result.adjusted_data.to_numpy()[result.outliers[:_MOST_VOTES]]
        )
        gaps = [np.abs(rows - m) / v**0.5 for m, v in zip(mixture.means, variances, strict=True)]
        votes = np.bincount(np.nanargmax(np.min(gaps, axis=0), axis=1))
        by_votes = np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)]
        rankings.insert(int(mixture.n_clusters > 1), by_votes)
    in_turn = (j for place in zip_longest(*rankings) for j in place if j is not None)
    return list(dict.fromkeys(map(int, in_turn)))[:count]


def _filled(result: OclustResult) -> Floats:
    """``adjusted_data``, with its gaps filled."""
    data, fit = result._path.data, result._fit
    if not data.has_covariates:
        return result.impute().to_numpy()
    whole = Data.of(fit.filled(data), data.scaling, facts=data.facts)
    return result._table.for_every_row(data.scaling.invert(fit.adjusted(whole)), np.nan)


def _discriminant_view(result: OclustResult) -> View:
    """Fisher's discriminant coordinates, in pooled within-cluster standard deviations.

    G clusters give G - 1 of them. A direction that is still wanting is the one in which most
    outliers stray, or without outliers a principal component within the clusters.
    """
    mixture, outliers, values = result.mixture, result.outliers, result.adjusted_data.to_numpy()
    filled = np.isnan(values).any(axis=1) & (result.labels != DROPPED)
    values = mixture.transform_rows(_filled(result) if filled.any() else values)
    pooled = np.tensordot(mixture.weights, mixture.scales, 1)
    centre, scale = mixture.weights @ mixture.means, np.sqrt(np.diag(pooled))
    spectrum, axes = np.linalg.eigh(pooled / np.outer(scale, scale))
    spectrum = np.maximum(spectrum, 1e-14)
    whiten = axes / np.sqrt(spectrum) / scale[:, None]
    means = (mixture.means - centre) @ whiten

    k = min(mixture.n_clusters - 1, 2)
    basis = _leading(means.T * mixture.weights @ means)
    if len(outliers):
        strays = (values[outliers[:_MOST_VOTES]] - centre) @ whiten @ basis[:, k:]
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
        result.labels,
        filled,
        (mixture.means - centre) @ directions,
        directions.T @ mixture.scales @ directions,
        mixture.degrees_of_freedom,
        [Ruler(f"{kinds[j]} ({_heaviest(loadings[:, j], mixture.columns)})") for j in range(2)],
    )


def _leading(scatter: Floats) -> Floats:
    return np.linalg.eigh(scatter)[1][:, ::-1]


def _heaviest(weights: Floats, names: tuple[str, ...]) -> str:
    """The columns that weigh most in a direction, with their signs."""
    order = np.argsort(-np.abs(weights), kind="stable")
    terms = [("+" if weights[j] > 0 else "−") + printable(names[j], 20) for j in order[:3]]
    if len(", ".join(terms)) > 34:
        terms.pop()
    return ", ".join(terms + ["…"] * (len(terms) < len(names)))
