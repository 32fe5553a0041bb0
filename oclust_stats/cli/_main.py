"""The entry point: run a command, and turn what goes wrong into a line and an exit status."""

import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence

from oclust_stats._runtime import OutputError
from oclust_stats.cli._arguments import in_flags, parse
from oclust_stats.cli._commands import InterruptedLate, demo, run
from oclust_stats.errors import CollapseError, InputError, OclustWarning

_FAILED = 1
# The shell's convention: 128 plus the number of the signal.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``oclust-stats`` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name. The default is those of the process.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for a refusal, 2 for a wrong command, 130 for Ctrl-C.

    Examples
    --------
    >>> main(["run", "absent.csv", "--clusters", "3"])
    1
    """
    for stream in (sys.stdout, sys.stderr):
        # A column's name must not end a finished run on a terminal that cannot show it.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        arguments = parse(words)
    except SystemExit as stop:
        return int(stop.code or 0)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", OclustWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
            command = demo if arguments.command == "demo" else run
            arguments.as_typed = shlex.join(["oclust-stats", *words])
            command(arguments, lambda message: _say("note", message))
        sys.stdout.flush()
    except OutputError as error:
        _say("error", str(error))
    except (InputError, CollapseError) as error:
        for note in getattr(error, "__notes__", ()):
            _say("note", in_flags(note))
        _say("error", in_flags(str(error)))
    except MemoryError:
        _say("error", "Out of memory. Use fewer rows or columns, or a simpler --covariance.")
    except InterruptedLate as interrupt:
        _say("interrupted", str(interrupt))
        return _INTERRUPTED
    except KeyboardInterrupt as interrupt:
        partial = getattr(interrupt, "result", None)
        if partial is not None:
            print(partial.summary())
        shown = "" if partial is None else " The summary covers the steps done so far."
        _say("interrupted", f"No file was written.{shown}")
        return _INTERRUPTED
    except BrokenPipeError:
        # Otherwise Python reports the closed pipe again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    else:
        return 0
    return _FAILED


def _say(kind: str, message: str) -> None:
    print(f"{kind}: {' '.join(message.splitlines())}", file=sys.stderr)
