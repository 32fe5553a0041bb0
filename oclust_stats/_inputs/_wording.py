"""Pieces of error messages."""

import difflib
from collections.abc import Callable, Iterable, Sequence


def brief(value: object, width: int = 50) -> str:
    """Return the repr of a value, cut to fit in a message."""
    text = repr(str(value) if isinstance(value, str) else value)
    return text if len(text) <= width else text[: width - 3] + "..."


def listing(
    items: Sequence[object],
    *,
    last: str = "and",
    most: int = 10,
    show: Callable[[object], str] = brief,
) -> str:
    """Return ``'a', 'b' and 'c'``, with a count in place of all past the first few."""
    shown = [show(item) for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} {last} {shown[-1]}"


def counted(n: int, noun: str) -> str:
    """Return ``1 row`` or ``2 rows``."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return `` Did you mean 'x'?`` for the nearest choice, or nothing if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold().strip(), folded, n=1)
    return f" Did you mean {brief(folded[near[0]])}?" if near else ""
