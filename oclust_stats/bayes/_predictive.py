"""What the posterior predicts for Kuiper's statistic, the largest y and y itself."""

import numpy as np
import pandas as pd

from oclust_stats._typing import Floats, Ints
from oclust_stats.assumptions import any_beyond, truncated_tail
from oclust_stats.bayes._distances import TailWindow
from oclust_stats.bayes._family import Cells, Parameters, own_tail, stray_tail
from oclust_stats.bayes._likelihood import panel_edges
from oclust_stats.gof import SMALLEST_PVALUE, monte_carlo_pvalue


def predictive_table(
    window: TailWindow, cells: Cells, parameters: Parameters, generator: np.random.Generator
) -> pd.DataFrame:
    """Each statistic, and its p-values under the posterior and under the reference alone."""
    n, reference = len(window.y), cells.reference()

    def kuiper(counts: Ints) -> Floats:
        return np.ptp(np.cumsum(counts / n - reference, axis=-1), axis=-1)

    def kuiper_pvalue(shares: Floats) -> float:
        shares = shares / shares.sum(axis=-1, keepdims=True)
        replicates = generator.multinomial(n, shares, size=len(parameters.scale))
        return monte_carlo_pvalue(observed, np.sort(kuiper(replicates)))

    observed = float(kuiper(cells.counts))
    return pd.DataFrame(
        [
            (observed, kuiper_pvalue(cells.probabilities(parameters)), kuiper_pvalue(reference)),
            (window.y.max(), _largest_pvalue(window, parameters), window.largest_pvalue()),
        ],
        index=pd.Index(["kuiper", "largest_y"], name="statistic"),
        columns=["observed", "pvalue", "reference_pvalue"],
    )


def _largest_pvalue(window: TailWindow, parameters: Parameters) -> float:
    """Given a draw the largest y has a closed-form law, so nothing need be simulated."""
    p, top, cut = window.p, window.at(window.y.max()), window.at(window.cut)
    own = truncated_tail(own_tail(p, parameters, top), own_tail(p, parameters, cut))
    stray = truncated_tail(stray_tail(p, top), stray_tail(p, cut))
    chances = any_beyond(own + parameters.contamination * (stray - own), window.sizes)
    return max(float(chances.mean()), SMALLEST_PVALUE)


def replicate_differences(
    window: TailWindow,
    cells: Cells,
    parameters: Parameters,
    rows: Ints,
    generator: np.random.Generator,
) -> Floats:
    """New y for these rows, one set a draw, by inverting the cdf between the panels' edges."""
    edges, labels = panel_edges(cells), window.labels[rows]
    places = np.arange(len(edges))
    ends = np.minimum(np.searchsorted(edges, window.at(window.cut)), len(edges) - 1)[labels]
    stray = 1 - stray_tail(window.p, edges)
    drawn = np.empty((len(parameters.scale), len(rows)))
    for draw, own in enumerate(1 - own_tail(window.p, parameters, edges)):
        u, kind = generator.random((2, len(rows)))
        strays = kind < parameters.contamination[draw]
        drawn[draw] = np.interp(u * own[ends], own, places)
        drawn[draw, strays] = np.interp((u * stray[ends])[strays], stray, places)
    drawn = np.minimum(drawn, ends)
    for g, differences in enumerate(window.differences(edges)):
        drawn[:, labels == g] = np.interp(drawn[:, labels == g], places, differences)
    return drawn
