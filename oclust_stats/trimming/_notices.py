"""Warnings that come before there is a result, and that the result must remember."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from oclust_stats._runtime import warn_caller
from oclust_stats.errors import OclustWarning

# warnings.catch_warnings would do, but it is shared by all threads.
_COLLECTED: ContextVar[list[str]] = ContextVar("notices")
_SILENT: ContextVar[bool] = ContextVar("silent", default=False)


@contextmanager
def collecting_notices() -> Iterator[list[str]]:
    """The texts that ``notify`` is given inside the block."""
    texts: list[str] = []
    token = _COLLECTED.set(texts)
    try:
        yield texts
    finally:
        _COLLECTED.reset(token)


@contextmanager
def without_notices() -> Iterator[None]:
    """For a trial whose outcome the caller will not see."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def notify(text: str, category: type[OclustWarning]) -> None:
    """``warnings.warn``, with the text kept for ``result.caveats``."""
    if _SILENT.get():
        return
    _COLLECTED.get([]).append(text)
    warn_caller(text, category)
