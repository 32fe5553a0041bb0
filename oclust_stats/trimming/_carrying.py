"""What a step takes over from the one before it.

A step that could decide a count depends on its own fit alone. The others need only the right
candidate, so they may carry an earlier step's overlap terms, and stop EM sooner.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from oclust_stats._em import Collapsed
from oclust_stats._subsets import MANY_ROWS, Foresight, Haste
from oclust_stats.trimming._measure import measure
from oclust_stats.trimming._path import Path, State, differences_and_foresight, refit
from oclust_stats.trimming._steps import Step, first_passing

_PERIOD = 16  # steps, after which the terms are worked out afresh in any case
_NEAR_LEAST = 1.15  # a ratio of divergences
_ORDINARY_TAIL, _CLEAR_MISFIT = 0.5, 1e-3  # p-values
_CROSSING_ROWS = 4  # over n, what carried terms may do to Kuiper's statistic
_STATISTICS = ("kl", "n_unsupported", "kuiper_statistic", "kuiper_pvalue")


def _least_kl(steps: Sequence[Step]) -> float:
    return min([step.kl for step in steps if not step.n_unsupported] or [step.kl for step in steps])


def _next_could_decide(steps: Sequence[Step], alpha: float) -> bool:
    """Whether the last of these steps comes close to some rule's answer."""
    last = steps[-1]
    is_beaten = any(_NEAR_LEAST * step.kl < last.kl and not step.n_unsupported for step in steps)
    if not is_beaten or last.tail_pvalue < max(alpha, _ORDINARY_TAIL):
        return True
    is_near = last.kuiper_pvalue > min(alpha, _CLEAR_MISFIT)
    return is_near and first_passing(steps[:-1], alpha) is None


def _is_hasty(path: Path, place: int) -> bool:
    """Whether the step at this place of the path was, or will be, taken in haste."""
    settings, steps = path.settings, path.steps[:place]
    if (
        not steps
        or settings.batch != 1
        or settings.subsets == "refit"
        or settings.model.ranks_by_tails
    ):
        return False
    is_long = len(path.rows.values) - steps[-1].n_removed > MANY_ROWS
    return is_long and not _next_could_decide(steps, settings.alpha)


def _renews(path: Path, place: int) -> bool:
    """Whether it works out its own terms in any case. A resumed path must find the same ones."""
    return place % _PERIOD == 0 or path.steps[place - 1].components is None


def allowed_haste(
    path: Path, foresight: Foresight | None, place: int | None = None
) -> Haste | None:
    """For the path's next step, or the one at ``place``, given the foresight of the one before."""
    place = len(path.steps) if place is None else place
    if not _is_hasty(path, place):
        return None
    carried = foresight.overlap if foresight and not _renews(path, place) else None
    return Haste.of(path.settings.model, len(path.rows.values), path.start.means.shape, carried)


def last_foresight(path: Path) -> Foresight | None:
    """Worked out again, so that a resumed path takes the very steps of an unbroken one."""
    if path.finished or not (path.steps and path.steps[-1].components):
        return None
    first, foresight = len(path.steps) - 1, None
    while _is_hasty(path, first) and not _renews(path, first):
        first -= 1
    for place in range(first, len(path.steps)):
        state, haste = (
            path.state_at(path.steps[place].n_removed),
            allowed_haste(path, foresight, place),
        )
        foresight = differences_and_foresight(path.settings, state, haste)[1]
    return foresight


def exact_state(path: Path, n_removed: int) -> State:
    """The fit of a measured step, taken to the full tolerance if it may have stopped early."""
    state = path.state_at(n_removed)
    if _is_hasty(path, n_removed - path.steps[0].n_removed):
        with suppress(Collapsed):
            exact = refit(path.settings, state.rows, state.fit.components)
            n_iterations = state.fit.n_iterations + exact.fit.n_iterations
            return exact._replace(fit=exact.fit._replace(n_iterations=n_iterations))
    return state


def remeasure_rivals(path: Path, rule: str | None) -> None:
    """Measure afresh each step that came near an answer unforeseen, and so was hasty."""
    if not (path.finished and path.steps):
        return
    steps, kl_limit, kuiper_limit = list(path.steps), _NEAR_LEAST * _least_kl(path.steps), 0.0
    if rule == "kuiper" and first_passing(steps, path.settings.alpha) is None:  # then the closest
        kuiper_limit = min(step.kuiper_statistic for step in steps)
        kuiper_limit += _CROSSING_ROWS / len(path.rows.values)
    for place, step in enumerate(steps):
        is_rival = step.kl <= kl_limit or step.kuiper_statistic <= kuiper_limit
        if is_rival and _is_hasty(path, place):
            with suppress(Collapsed):
                state = exact_state(path, step.n_removed)
                fresh = measure(path, state, differences_and_foresight(path.settings, state)[0])
                steps[place] = replace(step, **{name: getattr(fresh, name) for name in _STATISTICS})
    path.steps = steps
