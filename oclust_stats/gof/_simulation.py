"""Simulated null distributions, and Monte Carlo p-values from them."""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from oclust_stats._runtime import map_tasks
from oclust_stats._typing import Floats

# draw(generator, count, *shape) gives the statistics of `count` null samples of that shape.
Draw = Callable[..., Floats]

MAX_RESAMPLES = 10_000_000
_CACHED_STATISTICS = 1 << 20
_cache: dict[tuple[object, ...], Floats] = {}
_lock = threading.Lock()


def simulate_null(
    draw: Draw, shape: tuple[int, ...], n_resamples: int, seed: int, batch: int, n_jobs: int | None
) -> Floats:
    """The sorted statistics of ``n_resamples`` null samples, ``batch`` to a task; cached."""
    key = (draw, shape, n_resamples, seed, batch)
    with _lock:
        null = _cache.get(key)
    if null is None:
        tasks = [(start, min(batch, n_resamples - start)) for start in range(0, n_resamples, batch)]
        batches = map_tasks(partial(_draw_batch, draw, shape, seed), tasks, n_jobs)
        null = np.sort(np.concatenate(batches))
        null.flags.writeable = False
        with _lock:
            _cache[key] = null
            while sum(map(len, _cache.values())) > _CACHED_STATISTICS:
                del _cache[next(iter(_cache))]
    return null


def _draw_batch(draw: Draw, shape: tuple[int, ...], seed: int, task: tuple[int, int]) -> Floats:
    start, count = task
    # The spawn key keeps these draws apart from data that a user simulated with the same seed.
    stream = np.random.SeedSequence(seed, spawn_key=(*shape, start))
    return draw(np.random.default_rng(stream), count, *shape)


def monte_carlo_pvalue(statistic: float, null: Floats) -> float:
    """(r + 1) / (m + 1), where r of the m sorted null values reach ``statistic``, to rounding."""
    reached = len(null) - int(np.searchsorted(null, statistic - 1e-12 * abs(statistic)))
    return (reached + 1) / (len(null) + 1)
