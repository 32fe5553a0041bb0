"""The progress bar, and Ctrl-C."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


def _someone_is_watching() -> bool:
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return in_terminal or hasattr(shell, "kernel")


@contextmanager
def progress_bar(progress: bool | str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number of rows removed so far."""
    if not (_someone_is_watching() if progress == "auto" else progress):
        yield lambda n_removed: None
        return
    from tqdm import tqdm

    automatic = progress == "auto"
    with tqdm(
        total=total, desc="Trimming", unit="row", delay=1.0 if automatic else 0, leave=not automatic
    ) as bar:
        yield lambda n_removed: bar.update(n_removed - bar.n)


def _interrupt(number: int, frame: FrameType | None) -> None:
    # A kernel calls back into Python to build its return value, and cannot take an error there.
    if frame is not None and frame.f_globals.get("__name__") == "numba.core.serialize":
        threading.Timer(0.002, _thread.interrupt_main).start()
    else:
        raise KeyboardInterrupt


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Make Ctrl-C arrive as ``KeyboardInterrupt``, unless the caller handles it another way."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
