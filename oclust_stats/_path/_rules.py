"""The rules that choose among the steps of a path."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._path._steps import Record

RULES = ("kl", "kuiper", "sequential")
Rule = str | int | Callable[[pd.DataFrame], Any]  # one of those, a count, or the user's own


def has_answer(
    rule: Rule | None, steps: Sequence[Record], alpha: float, patience: int | None
) -> bool:
    """Whether no later step could change the count."""
    if rule == "kuiper":
        return first_passing(steps, alpha) is not None
    return rule == "sequential" and patience is not None and _look(steps, alpha, patience)[1]


def by_divergence(steps: Sequence[Record]) -> list[int]:
    """The places of the steps from best to worst KL, with unsupported ones last."""
    return sorted(range(len(steps)), key=lambda i: (steps[i].n_unsupported > 0, steps[i].kl))


def first_passing(steps: Sequence[Record], alpha: float) -> int | None:
    """The place of the first step that Kuiper's test does not reject."""
    return next((i for i, step in enumerate(steps) if step.kuiper_pvalue > alpha), None)


def _look(steps: Sequence[Record], alpha: float, patience: int | None) -> tuple[int | None, bool]:
    """``last_significant``, and whether the patience ran out."""
    last, count = None, steps[0].n_removed if steps else 0
    for place, step in enumerate(steps):
        if step.tail_pvalue < alpha and (not step.worn or last == place - 1):
            last, count = place, step.n_removed + 1
        elif patience is not None and step.n_removed + 1 - count >= patience:
            return last, True
    return last, False


def last_significant(steps: Sequence[Record], alpha: float, patience: int | None) -> int | None:
    """The place of the last step whose largest y is too large for clean data.

    It looks no further once ``patience`` removals in a row were not. Trimming makes a small cluster
    flat, and its y large. Such a step can only continue a run.
    """
    return _look(steps, alpha, patience)[0]


def count_by(rule: str, steps: Sequence[Record], alpha: float, patience: int | None) -> int:
    """The number of outliers by one of ``RULES``."""
    if rule == "kl":
        return steps[by_divergence(steps)[0]].n_removed
    if rule == "kuiper":
        place = first_passing(steps, alpha)
        if place is None:
            place = int(np.argmin([step.kuiper_statistic for step in steps]))
        return steps[place].n_removed
    place = last_significant(steps, alpha, patience)
    return steps[0 if place is None else min(place + 1, len(steps) - 1)].n_removed
