"""What else was known of the rows, in words."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from oclust_stats._escaping import printable
from oclust_stats._inputs import Facts, counted, listing

_names = partial(listing, show=partial(printable, width=40))


def _slopes(facts: Facts) -> str:
    return "slopes that all share" if facts.coding.slopes == "shared" else "slopes of its own"


def describe_facts(facts: Facts) -> Iterator[str]:
    coding, n = facts.coding, len(facts.weights)
    if coding.covariates:
        yield (
            f"Each cluster's mean depends on {_names(list(coding.covariates))}, by "
            f"{_slopes(facts)}. Means and pictures are at the table's average covariates."
        )
    if facts.is_weighted:
        yield (
            f"The rows have sampling weights, and tell as much as {coding.efficiency * n:,.0f} "
            "equal ones. Each is one observation in the test."
        )
    if coding.groups:
        known = counted(int(np.sum(facts.known >= 0)), "row")
        yield f"The group of {known} is known. Such a row stays in its group, and is judged there."
    if coding.categories:
        yield (
            f"The categories ({_names(list(coding.categories))}) help to place a row, and are "
            "taken to be independent within a cluster. Only its numbers can make it an outlier."
        )


def describe_facts_method(facts: Facts) -> Iterator[str]:
    coding = facts.coding
    if coding.covariates:
        yield (
            f"Each component's mean was linear in {_names(list(coding.covariates))}, with "
            f"{_slopes(facts)}, and residuals were studentised for their leverage."
        )
    if facts.is_weighted:
        yield (
            "The likelihood was weighted by sampling weights, and each row was tested against the "
            "fit to the others, at their effective sample size."
        )
    if coding.groups:
        known = counted(int(np.sum(facts.known >= 0)), "labelled row")
        yield f"The memberships of {known} were held fixed."
    if coding.categories:
        yield (
            f"Each categorical variable ({_names(list(coding.categories))}) had an independent "
            "multinomial distribution in each component, with one added to each level's count."
        )
