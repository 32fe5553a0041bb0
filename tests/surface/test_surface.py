"""Every program that was written against a release keeps working.

If this fails, change the package. Each JSON file here records a release, and is not edited.
"""

import json
import re
from pathlib import Path

import pytest
from surface.describe import PARTS, describe

FOLDER = Path(__file__).parent
RELEASES = {
    commit: json.loads((FOLDER / f"{commit}.json").read_text("utf-8"))
    for commit in ("b087af7", "cbf8e29")
}


def same_arguments(old, new):
    """New ones have defaults, and take no old one's position."""
    by_position = [argument for argument in old if not argument.startswith(("keyword", "var_k"))]
    return (
        new[: len(by_position)] == by_position
        and [argument for argument in new if argument in old] == old
        and all("=" in argument or argument.startswith("var_") for argument in {*new} - {*old})
    )


def as_if_required(new):
    """A flag that was required may become optional."""
    return [*new[:-1], "required"] if isinstance(new, list) and new[-1:] == ["optional"] else new


def uncounted(names):
    """How many candidates a search fits is no part of the surface."""
    return [re.sub(r"of \d+ candidates", "", str(name)) for name in names]


STILL_HOLDS = {
    "names": lambda old, new: set(old) <= set(new),
    "order": lambda old, new: (
        uncounted(new[: len(old)]) == uncounted(old)
    ),  # additions go at the end
    "exactly": lambda old, new: old in (new, as_if_required(new)),
    "arguments": same_arguments,
}


def breaks(released, current):
    return [
        f"{key} was {old}, and is {current.get(key, 'gone')}"
        for key, old in released.items()
        if key not in current or not STILL_HOLDS[key.partition(":")[0]](old, current[key])
    ]


@pytest.mark.parametrize("part", PARTS)
def test_the_released_surface_is_whole(part):
    if part == "posterior":
        pytest.importorskip("pymc")
    current = describe(part)
    for commit, released in RELEASES.items():
        assert released[part]
        assert not (found := breaks(released[part], current)), "\n".join([commit, *found])


@pytest.mark.parametrize(
    ("kind", "new", "passes"),
    [
        ("arguments", ["X", "n=1", "m=2", "keyword_only b=1", "keyword_only a=0"], True),
        ("arguments", ["X", "m=2", "n=1", "keyword_only a=0"], False),
        ("arguments", ["X", "n=2", "keyword_only a=0"], False),
        ("arguments", ["X", "keyword_only n=1", "keyword_only a=0"], False),
        ("arguments", ["X", "n=1", "keyword_only a=0", "keyword_only b"], False),
        ("arguments", ["X", "n=1"], False),
        ("names", ["new", "keyword_only a=0", "n=1", "X"], True),
        ("names", ["X", "n=1"], False),
        ("order", ["X", "n=1", "keyword_only a=0", "new"], True),
        ("order", ["X", "new", "n=1", "keyword_only a=0"], False),
        ("exactly", ["X", "n=1", "keyword_only a=0", "new"], False),
    ],
)
def test_additions_pass_and_changes_fail(kind, new, passes):
    released = {f"{kind}: f": ["X", "n=1", "keyword_only a=0"]}
    assert (not breaks(released, {f"{kind}: f": new})) == passes
    assert breaks(released, {})
