"""What is shown on ``sys.stderr`` while work is under way. None of it may stop the work."""

import sys
from contextlib import suppress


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
