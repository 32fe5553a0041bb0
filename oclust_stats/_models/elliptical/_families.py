"""What the checks and pictures of a fit need to know of its family."""

from typing import NamedTuple


class Traits(NamedTuple):
    name: str
    shape: str
    title: str  # of the test of that shape
    heavier: str  # what to try for tails that are too heavy
    outline: str  # follows "95% ellipses"
    shape_notes: tuple[str, ...]
    tail_note: str  # on the posterior of 1/ν
    negligible_tail: float  # the 1/ν below which the posterior agrees with this family
    keeps_shape: bool  # trimming changes the fitted scale alone


FAMILIES = {
    "gaussian": Traits(
        name="Gaussian",
        shape="normality",
        title="Gaussian clusters",
        heavier='family="t"',
        outline="",
        shape_notes=(),
        tail_note="tail_weight is 1 over the degrees of freedom of t clusters. The fit fixes the "
        "mean of y, so scale falls as the tails grow, and is no evidence of its own.",
        negligible_tail=0.05,
        keeps_shape=True,
    ),
    "t": Traits(
        name="t",
        shape="the t distribution",
        title="t clusters",
        heavier="another number of clusters",
        outline=" of t clusters (ν = {degrees:.3g})",
        shape_notes=(
            "The clusters are t, so each row was first moved to the Gaussian distance that has the "
            "same tail probability. The test of normality is then a test of the t distribution.",
        ),
        tail_note="The fitted t clusters have {degrees:.3g} degrees of freedom, and tail_weight is "
        "1 over that. Allowing for contamination and for trimming, the 95% interval is "
        "{low:,.1f} to {high:,.1f} degrees.",
        negligible_tail=0.5,  # any tail that has a variance is within the model
        keeps_shape=False,
    ),
}


def family_with(degrees_of_freedom: float) -> Traits:
    return FAMILIES["t" if degrees_of_freedom < float("inf") else "gaussian"]
