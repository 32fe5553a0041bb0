"""What is shown on ``sys.stderr`` while work is under way. None of it may stop the work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Event, Lock, Thread
from typing import Any

_TICK = 1.0  # seconds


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
    progress: bool | str, total: int | None, title: str, unit: str
) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number of units done so far.

    Its clock runs on during a long unit. With no ``total`` the clock is all that it shows.
    """
    automatic = progress == "auto"
    if not (someone_is_watching() if automatic else progress):
        yield lambda n_done: None
        return
    from tqdm import tqdm

    stream = _Forgiving(sys.stderr)
    # Without dynamic_ncols, tqdm asks for the terminal's width only of sys.stderr itself.
    shown = {"delay": 1.0 if automatic else 0, "leave": not automatic, "dynamic_ncols": True}
    clock = None if total is not None else "{desc}: {elapsed}"
    with tqdm(
        total=total, desc=title, unit=unit, file=stream, miniters=0, bar_format=clock, **shown
    ) as bar:
        ended, turn = Event(), Lock()

        def show(n_done: int | None = None) -> None:
            with turn:
                bar.update(0 if n_done is None else n_done - bar.n)

        def tick() -> None:
            while not ended.wait(_TICK):
                show()

        (ticker := Thread(target=tick, daemon=True)).start()
        try:
            yield show
        finally:
            ended.set()
            ticker.join()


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
