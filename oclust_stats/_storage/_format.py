"""The version of the stored form of fits and results."""

from typing import Any

from oclust_stats.errors import InputError

# A change to what is stored raises this number and migrates the older form as it is loaded.
# tests/stored keeps a file of every format.
FORMAT = 3


def check_format(state: dict[str, Any]) -> None:
    if state["format"] > FORMAT:
        raise InputError(
            f"This was saved in format {state['format']} by a later oclust-stats, and this release "
            f"reads formats up to {FORMAT}. Upgrade oclust-stats."
        )
