"""What is shown on ``sys.stderr`` while work is under way. None of it may stop the work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any


def someone_is_watching() -> bool:
    """Whether ``sys.stderr`` is a terminal or a notebook."""
    with suppress(Exception):  # it may be None, closed, or any object with a ``write``
        if sys.stderr.isatty():
            return True
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)
    return hasattr(get_shell(), "kernel")


def tell_watcher(message: str) -> None:
    """Write a line to a terminal or a notebook, and nothing to a log or a pipe."""
    if someone_is_watching():
        with suppress(Exception):
            sys.stderr.write(message + "\n")


@contextmanager
def progress_bar(
    progress: bool | str, total: int, title: str, unit: str
) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number of units done so far."""
    automatic = progress == "auto"
    if not (someone_is_watching() if automatic else progress):
        yield lambda n_done: None
        return
    from tqdm import tqdm

    stream = _Forgiving(sys.stderr)
    # Without dynamic_ncols, tqdm asks for the terminal's width only of sys.stderr itself.
    shown = {"delay": 1.0 if automatic else 0, "leave": not automatic, "dynamic_ncols": True}
    with tqdm(total=total, desc=title, unit=unit, file=stream, **shown) as bar:
        yield lambda n_done: bar.update(n_done - bar.n)


class _Forgiving:
    """A stream that drops what cannot be written."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.encoding = getattr(stream, "encoding", None) or "ascii"

    def write(self, text: str) -> None:
        with suppress(Exception):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(Exception):
            self._stream.flush()

    def fileno(self) -> int:
        return int(self._stream.fileno())
