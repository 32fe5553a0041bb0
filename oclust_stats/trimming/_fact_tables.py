"""The summary's tables of coefficients and of the categories' shares."""

from collections.abc import Iterator

import numpy as np

from oclust_stats._escaping import printable
from oclust_stats._summary import Block
from oclust_stats.mixture import MixtureFit

_MOST_LINES = 60
_MOST_ACROSS = 6


def cluster_headers(fit: MixtureFit) -> list[str]:
    return [
        f"Cluster {g}" if name is None else f"{g}: {printable(str(name), 14)}"
        for g, name in enumerate(fit.cluster_names)
    ]


def _block(
    title: str, stubs: list[str], fit: MixtureFit, lines: list[list[str]], whole: str
) -> Block:
    """With a column for each cluster. ``whole`` names what holds the rest of a large table."""
    is_cut = len(lines) > _MOST_LINES or fit.n_clusters > _MOST_ACROSS
    width = len(stubs) + _MOST_ACROSS
    title += f" (in part; see mixture.{whole})" * is_cut
    return (
        title,
        [*stubs, *cluster_headers(fit)][:width],
        [one[:width] for one in lines[:_MOST_LINES]],
    )


def fact_tables(fit: MixtureFit) -> Iterator[Block]:
    if len(fit.terms) > 1:
        coefficients = fit.coefficients
        lines = [
            [
                printable(column, 16),
                printable(term, 20),
                *(f"{x:.4g}" for x in coefficients[:, a, j]),
            ]
            for j, column in enumerate(fit.columns[:_MOST_LINES])
            for a, term in enumerate(fit.terms)
        ]
        scale = ", on the scale of the powers" * (set(fit.powers.values()) != {1})
        yield _block(f"Coefficients{scale}", ["Column", "Term"], fit, lines, "coefficients")
    if shares := fit.level_shares:
        lines = [
            [printable(name, 16), printable(str(level), 20), *(f"{x:.1%}" for x in column)]
            for name, frame in shares.items()
            for level, column in zip(frame.columns, np.asarray(frame).T, strict=True)
        ]
        yield _block("Shares of the levels", ["Category", "Level"], fit, lines, "level_shares")
