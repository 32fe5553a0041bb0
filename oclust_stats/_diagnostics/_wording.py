"""A shortcoming in the terms of whoever made the call."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oclust_stats._inputs import listing
from oclust_stats._models import Shortcoming


@dataclass(frozen=True)
class Diagnostic:
    """One reason to take care with a result.

    Attributes
    ----------
    code : str
        Its kind, such as ``"skew"``. The manual lists them.
    message : str
        What was found, and what to try. ``result.caveats`` has these.
    columns : tuple of str
        The columns at fault, if some are.
    remedies : tuple of dict
        Each holds options to add to the call that made the result, the likeliest to help first.
    category : type or None
        The class of its warning; None for a note, which casts no doubt.
    """

    code: str
    message: str
    columns: tuple[str, ...] = ()
    remedies: tuple[dict[str, Any], ...] = ()
    category: type[Warning] | None = None

    def __str__(self) -> str:
        return self.message


def in_python(name: str, value: Any) -> str:
    shown = f'"{value}"' if isinstance(value, str) else value
    if isinstance(value, dict):  # a column's sides are too many to print
        items = (
            f"{k!r}: {'...' if isinstance(v, np.ndarray) else repr(v)}" for k, v in value.items()
        )
        shown = f"{{{', '.join(items)}}}"
    return name if value is None else f"{name}={shown}"


class Caller(NamedTuple):
    """A way to call the method, and the options that it takes."""

    name: str
    accepts: Collection[str] | None = None  # None for all
    spell: Callable[[str, Any], str] = in_python  # an option and its value, or None for its name
    renames: Mapping[str, str] = {}

    @property
    def is_automatic(self) -> bool:
        return self.name == "auto_oclust"

    def _spelled(self, options: dict[str, Any]) -> str:
        if isinstance(options.get("init"), np.ndarray):  # too many labels to print
            return "the options in this diagnostic's remedies[0]"
        return " with ".join(self.spell(self.renames.get(k, k), v) for k, v in options.items())

    def word(self, found: Shortcoming, is_usable: Callable[[dict[str, Any]], bool]) -> Diagnostic:
        """It keeps only the remedies that this caller takes, and that ``is_usable`` passes."""
        remedies = [
            remedy
            for remedy in found.remedies
            if all(self.accepts is None or name in self.accepts for name in remedy)
            and is_usable(remedy)
        ]
        parts = [found.finding] if isinstance(found.finding, str) else found.finding
        message = "".join(part if isinstance(part, str) else self._spelled(part) for part in parts)
        ways = [*map(self._spelled, remedies)]
        ways += [self.spell("auto_oclust", None)] * (found.or_automatic and not self.is_automatic)
        message += f" Try {listing(ways, last='or', show=str)}." if ways else ""
        renamed = [{self.renames.get(k, k): v for k, v in remedy.items()} for remedy in remedies]
        return Diagnostic(found.code, message, found.columns, tuple(renamed), found.category)


# Pickles record a class's module: give it the public one, which outlives the private layout.
Diagnostic.__module__ = "oclust_stats"
