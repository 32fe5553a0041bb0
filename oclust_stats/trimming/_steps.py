"""One step of the removal path, and the rules that choose among steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oclust_stats._em import Components


@dataclass(frozen=True)
class Step:
    """What was measured with ``n_removed`` rows gone. It holds nothing of length n."""

    n_removed: int
    loglik: float
    kl: float
    n_unsupported: int  # y values too large to have mass; the true KL is then infinite
    kuiper_statistic: float
    kuiper_pvalue: float
    tail_pvalue: float
    worn: bool  # trimming has brought the candidate's cluster close to a singular fit
    candidate: int  # the row with the largest y
    converged: bool
    n_iterations: int
    components: Components | None  # None where they were let go to save memory


def stops_at(rule: str | None, step: Step, alpha: float) -> bool:
    """Only Kuiper's rule has its answer before the path ends."""
    return rule == "kuiper" and step.kuiper_pvalue > alpha


def by_divergence(steps: Sequence[Step]) -> list[int]:
    """The places of the steps from best to worst KL, with unsupported ones last."""
    return sorted(range(len(steps)), key=lambda i: (steps[i].n_unsupported > 0, steps[i].kl))


def first_passing(steps: Sequence[Step], alpha: float) -> int | None:
    """The place of the first step that Kuiper's test does not reject."""
    return next((i for i, step in enumerate(steps) if step.kuiper_pvalue > alpha), None)


def last_significant(steps: Sequence[Step], alpha: float) -> int | None:
    """The place of the last step whose largest y is too large for clean data.

    Trimming makes a worn cluster flat, and its y large. Such a step can only continue a run.
    """
    last = None
    for place, step in enumerate(steps):
        if step.tail_pvalue < alpha and (not step.worn or last == place - 1):
            last = place
    return last


def choose(rule: str, steps: Sequence[Step], alpha: float) -> int:
    """The number of outliers by ``rule``."""
    if rule == "kl":
        return steps[by_divergence(steps)[0]].n_removed
    if rule == "kuiper":
        place = first_passing(steps, alpha)
        if place is None:
            place = int(np.argmin([step.kuiper_statistic for step in steps]))
        return steps[place].n_removed
    place = last_significant(steps, alpha)
    return steps[0 if place is None else min(place + 1, len(steps) - 1)].n_removed
