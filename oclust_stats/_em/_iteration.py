"""EM with Anderson acceleration, which extrapolates the sufficient statistics.

Working on the statistics keeps every iterate inside its covariance model. An extrapolation that
lowers the likelihood is replaced by the plain EM step.
"""

from typing import NamedTuple

import numpy as np

from oclust_stats._compile import kernel
from oclust_stats._em._components import (
    Collapsed,
    FullComponents,
    Moments,
    assign,
    empty_moments,
    sandwich,
    whiten,
    whiteners,
)
from oclust_stats._em._estep import accumulate, centre_sums, special_parts, weighted_sums
from oclust_stats._em._gaps import Gaps
from oclust_stats._em._mstep import maximise
from oclust_stats._em._prior import penalty
from oclust_stats._em._rows import Blocks, Rows
from oclust_stats._em._structure import Structure
from oclust_stats._parallel import map_threads
from oclust_stats._typing import Floats

_MEMORY = 10
_PLAIN_ITERATIONS = 200
# In standard errors. Longer jumps can leave the maximum that plain EM would climb to.
_LONGEST_JUMP = 0.3
_CHUNK_BLOCKS = 256
# Multiplications that one call of a kernel may do, so that Ctrl-C gets through between calls.
CALL_WORK = 2e8

_RUNNING, _CONVERGED = -2, -1  # any other status is the component that collapsed
_LOGLIK, _ITERATIONS, _STORED, _EXTRAPOLATED, _LEAST_GAIN, _STALLED, _PLAIN, _RECENTRED = range(8)


class _State(NamedTuple):
    given: Moments  # what the current components were fitted to
    found: Moments  # what the E-step made of them
    frames: Floats  # the whiteners at the start, in which all residuals are compared
    images: Floats  # recent values of found
    residuals: Floats  # recent values of found - given, whitened
    products: Floats  # their inner products
    scalars: Floats


def _new_state(components: FullComponents) -> _State:
    n_clusters, p = components.means.shape
    given = empty_moments(n_clusters, p)
    scalars = np.zeros(8)
    scalars[_LEAST_GAIN] = np.inf
    return _State(
        given,
        empty_moments(n_clusters, p),
        whiteners(components),
        np.empty((_MEMORY, len(given.flat))),
        np.empty((_MEMORY, len(given.flat))),
        np.empty((_MEMORY, _MEMORY)),
        scalars,
    )


@kernel
def _residual(given: Moments, found: Moments, frames: Floats, out: Floats) -> float:
    """Whiten ``found - given``; half its squared length is what one EM step would gain."""
    n_clusters, p = given.means.shape
    change, whitened, scratch = np.empty((p, p)), np.empty((p, p)), np.empty((p, p))
    at = 0
    for g in range(n_clusters):
        root = np.sqrt(given.sizes[g])
        growth = found.sizes[g] / given.sizes[g]
        out[at] = (growth - 1) * root
        whiten(frames[g], found.means[g], given.means[g], out[at + 1 :])
        for a in range(p):
            out[at + 1 + a] *= root
            for b in range(p):
                change[a, b] = found.scatters[g, a, b] - growth * given.scatters[g, a, b]
        at += 1 + p
        sandwich(frames[g], change, whitened, scratch)
        for a in range(p):
            for b in range(p):
                out[at] = whitened[a, b] / (np.sqrt(2.0) * root)
                at += 1
    eta = max(found.flat[-2], given.flat[-2], 1e-3)
    information = max(found.heavy[-1], given.heavy[-1])  # in ν, from the last E-step
    out[at] = (found.flat[-2] - given.flat[-2]) * np.sqrt(information) / eta**2
    out[at + 1] = (found.flat[-1] - given.flat[-1]) / np.sqrt(max(given.flat[-1], 1.0))
    gain = 0.0
    for i in range(len(out)):
        gain += out[i] * out[i] / 2
    return gain


@kernel
def _extrapolate(state: _State, newest: int, n_stored: int) -> None:
    """Set ``given`` to the affine mix of recent images whose mixed residual is least."""
    given, found, frames, images, _, products, _ = state
    # Normal equations for the weights of (older - newest), solved by elimination.
    system = np.zeros((n_stored, n_stored + 1))
    own = products[newest, newest]
    for i in range(n_stored):
        for j in range(n_stored):
            system[i, j] = products[i, j] - products[i, newest] - products[j, newest] + own
        system[i, i] = system[i, i] * (1 + 1e-10) + 1e-14 * own
        system[i, n_stored] = own - products[i, newest]
    for i in range(n_stored):
        for j in range(n_stored):
            if j != i:
                factor = system[j, i] / system[i, i]
                for k in range(i, n_stored + 1):
                    system[j, k] -= factor * system[i, k]
    flat = given.flat
    for i in range(n_stored):
        weight = system[i, n_stored] / system[i, i]
        for k in range(len(flat)):
            flat[k] += weight * (images[i, k] - images[newest, k])
    length = np.sqrt(2 * _residual(found, given, frames, np.empty(len(flat))))
    if length > _LONGEST_JUMP:
        for k in range(len(flat)):
            flat[k] = found.flat[k] + (flat[k] - found.flat[k]) * (_LONGEST_JUMP / length)


@kernel
def _copied(source: FullComponents) -> FullComponents:
    return FullComponents(
        source.sizes.copy(),
        source.means.copy(),
        source.axes.copy(),
        source.spectra.copy(),
        source.noise.copy(),
        source.tails.copy(),
        source.prior,
        source.prior_scatters,
    )


@kernel
def _advance(
    structure: Structure,
    variance_floor: Floats,
    components: FullComponents,
    state: _State,
    loglik: float,
    accurate: bool,
    tolerance: float,
) -> int:
    """Given the E-step's moments in ``state.found``, stop or move ``components`` on."""
    given, found, frames, images, residuals, products, scalars = state
    inner = tolerance * 1e-4  # for the M-steps that iterate
    loglik -= penalty(components)
    if not (accurate or scalars[_EXTRAPOLATED] or scalars[_RECENTRED]):
        assign(components.means, found.means)  # as when a sentinel has just left
        scalars[_RECENTRED] = 1
        return _RUNNING
    scalars[_RECENTRED] = 0
    scalars[_ITERATIONS] += 1
    stored = int(scalars[_STORED])
    if scalars[_EXTRAPOLATED] and not loglik >= scalars[_LOGLIK] - 1e-13 * (abs(loglik) + 1e3):
        assign(given.flat, images[(stored - 1) % _MEMORY])
        scalars[_STORED] = scalars[_EXTRAPOLATED] = 0
        collapsed = maximise(structure, given, variance_floor, components, inner)
        return collapsed if collapsed >= 0 else _RUNNING
    scalars[_LOGLIK] = loglik
    scalars[_EXTRAPOLATED] = 0

    newest = stored % _MEMORY
    if scalars[_ITERATIONS] > 1:
        gain = _residual(given, found, frames, residuals[newest])
        scalars[_STALLED] = 0 if gain < scalars[_LEAST_GAIN] else scalars[_STALLED] + 1
        scalars[_LEAST_GAIN] = min(gain, scalars[_LEAST_GAIN])
        # In an ill-conditioned fit, rounding alone can hold the gain above the tolerance.
        limit = max(tolerance, 1e-9) if scalars[_STALLED] > 50 else tolerance
        # The second look is in the current frames, where a shrinking component shows.
        if gain < limit and (
            _residual(given, found, whiteners(components), np.empty(len(given.flat))) < limit
        ):
            return _CONVERGED
        assign(images[newest], found.flat)
        stored += 1
        scalars[_STORED] = stored
        for i in range(min(stored, _MEMORY)):
            product = 0.0
            for k in range(residuals.shape[1]):
                product += residuals[i, k] * residuals[newest, k]
            products[i, newest] = products[newest, i] = product

    assign(given.flat, found.flat)
    if stored > 1 and scalars[_ITERATIONS] > scalars[_PLAIN]:
        _extrapolate(state, newest, min(stored, _MEMORY))
        trial = _copied(components)
        if maximise(structure, given, variance_floor, trial, inner) < 0:
            assign(components.sizes, trial.sizes)
            assign(components.means, trial.means)
            assign(components.axes, trial.axes)
            assign(components.spectra, trial.spectra)
            assign(components.noise, trial.noise)
            assign(components.tails, trial.tails)
            scalars[_EXTRAPOLATED] = 1
            return _RUNNING
        assign(given.flat, found.flat)
        scalars[_STORED] = 0
    collapsed = maximise(structure, given, variance_floor, components, inner)
    return collapsed if collapsed >= 0 else _RUNNING


@kernel
def _iterate(
    blocks: Blocks,
    structure: Structure,
    variance_floor: Floats,
    components: FullComponents,
    state: _State,
    tolerance: float,
    count: int,
    tails: Floats | None,
    gaps: Gaps | None,
) -> int:
    status = _RUNNING
    for _ in range(count):
        found = state.found
        for i in range(len(found.flat)):
            found.flat[i] = 0.0
        for i in range(len(found.heavy)):
            found.heavy[i] = 0.0
        n_blocks = len(blocks.points)  # a literal 0 would compile the E-step a second time
        loglik = accumulate(blocks, 0 * n_blocks, n_blocks, components, found, tails, gaps)
        accurate = centre_sums(components.means, found, variance_floor, tails)
        status = _advance(structure, variance_floor, components, state, loglik, accurate, tolerance)
        if status != _RUNNING:
            break
    return status


def iteration_work(rows: Rows, n_clusters: int) -> float:
    """Roughly the multiplications in one EM iteration."""
    p = rows.values.shape[1]
    return n_clusters * (p + 2) ** 2 * (len(rows.blocks.kept) + 30.0 * p)


def _expect(
    rows: Rows, components: FullComponents, found: Moments, n_jobs: int | None
) -> tuple[float, bool]:
    """The E-step in fixed chunks, added in a fixed order however many threads there are."""

    def sum_chunk(first: int) -> tuple[float, Moments]:
        return weighted_sums(rows, components, first, first + _CHUNK_BLOCKS)

    found.flat[:] = found.heavy[:] = loglik = 0.0
    for part_loglik, part in map_threads(
        sum_chunk, range(0, len(rows.blocks.points), _CHUNK_BLOCKS), n_jobs
    ):
        loglik += part_loglik
        found.flat[:] += part.flat
        found.heavy[:] += part.heavy
    tails = components.tails if components.eta else None
    return loglik, centre_sums(components.means, found, rows.variance_floor, tails)


def iterate(
    rows: Rows,
    structure: Structure,
    start: FullComponents,
    tolerance: float,
    max_iterations: int,
    faithful: bool,
    n_jobs: int | None,
) -> tuple[FullComponents, Moments, float, int, bool]:
    """The fit, its moments and objective, the number of steps, and whether it converged."""
    components = start.copy()
    floor, state = rows.variance_floor, _new_state(components)
    if faithful:
        state.scalars[_PLAIN] = min(_PLAIN_ITERATIONS, max_iterations // 2)
    per_call = max(1, int(CALL_WORK / iteration_work(rows, len(start.sizes))))
    status, done = _RUNNING, 0
    while status == _RUNNING and done < max_iterations:
        if len(rows.blocks.points) <= _CHUNK_BLOCKS:
            count = min(per_call, max_iterations - done)
            status = _iterate(
                rows.blocks,
                structure,
                floor,
                components,
                state,
                tolerance,
                count,
                *special_parts(rows, components),
            )
        else:
            expected = _expect(rows, components, state.found, n_jobs)
            status = _advance(structure, floor, components, state, *expected, tolerance)
        done = int(state.scalars[_ITERATIONS])
    if status >= 0:
        raise Collapsed
    loglik = float(state.scalars[_LOGLIK])
    if status == _RUNNING:
        if state.scalars[_EXTRAPOLATED]:  # not yet checked, so take the plain step
            state.given.flat[:] = state.images[int(state.scalars[_STORED] - 1) % _MEMORY]
            if maximise(structure, state.given, floor, components, tolerance) >= 0:
                raise Collapsed
        loglik = _expect(rows, components, state.found, n_jobs)[0] - penalty(components)
    return components, state.found, loglik, done, status == _CONVERGED
