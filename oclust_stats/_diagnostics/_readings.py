"""A second reading of the table, which the automatic choice could hardly tell from the first."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from oclust_stats._inputs import Table, counted
from oclust_stats._models import Shortcoming
from oclust_stats._search import Chooser, Trial, agreement, are_alike, fewest_in_cluster, is_slight
from oclust_stats._typing import Ints
from oclust_stats.errors import ModelWarning


def _is_close(chooser: Chooser, chosen: Trial, other: Trial) -> bool:
    """By the chooser's own criterion, in standard errors of a sum over the rows."""
    gaps = chooser.trials.log_densities(chosen) - chooser.trials.log_densities(other)
    if other.n_clusters == chosen.n_clusters:
        lead = other.bic - chosen.bic
        return not are_alike(chosen.labels, other.labels) and is_slight(lead / 2, gaps)
    return is_slight((other.icl - chosen.icl) / 2, gaps)


def _other_number(chosen: Trial, other: Trial) -> Shortcoming:
    how = "better than" if other.icl < chosen.icl else "about as well as"
    text = f"{counted(other.n_clusters, 'cluster')} would fit {how} {chosen.n_clusters}."
    smallest, (n, p) = int(other.fit.sizes.min()), other.fit.data.table.shape
    if smallest < fewest_in_cluster(n, other.n_clusters, p):
        text += (
            f" The smallest would have only {counted(smallest, 'row')}. Such a group is not taken "
            "for a cluster, though it could be a real one."
        )
    return Shortcoming("other_reading", text, ModelWarning, ({"n_clusters": other.n_clusters},))


def _other_partition(
    chooser: Chooser, chosen: Trial, other: Trial, labels: Ints, table: Table
) -> Shortcoming:
    init = np.full(len(table.values), -1)
    init[chooser.trials.numbers] = labels
    settled: dict[str, Any] = {
        "n_clusters": other.n_clusters,
        **{name: other.model.options[name] for name in ("covariance", "n_factors")},
        "powers": other.powers and other.powers.by_column(table.columns),
        "init": table.for_every_row(init, -1),
    }
    text = (
        "Another partition fits the rows about as well, so the data hardly settle these clusters. "
        f"The two have an adjusted Rand index of {agreement(chosen.labels, labels):.2f}."
    )
    return Shortcoming("other_reading", text, ModelWarning, (settled,))


def other_reading(
    chooser: Chooser, chosen: Trial, others: Sequence[Trial], table: Table
) -> Iterator[Shortcoming]:
    """At most one: another number of clusters, or else another partition."""
    close = [one for one in others if chooser.could_lead(one) and _is_close(chooser, chosen, one)]
    if numbers := [one for one in close if one.n_clusters != chosen.n_clusters]:
        yield _other_number(chosen, min(numbers, key=lambda one: one.icl))
    elif close:
        other = min(close, key=lambda one: one.bic)
        yield _other_partition(chooser, chosen, other, other.labels, table)
    elif chosen.rival is not None:
        yield _other_partition(chooser, chosen, chosen, chosen.rival, table)
