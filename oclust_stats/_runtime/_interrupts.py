"""Ctrl-C always arrives as ``KeyboardInterrupt``, and only where it does no harm.

Python raises it in whatever code happens to run. numba crashes if that is its own typing, loading
or boxing, a thread pool may be left with a lock held, and PyMC, finalizers and callbacks from C
swallow it. So inside a ``Guard`` the interrupt is also recorded. In ``shielded`` code it is only
recorded. Each ``checkpoint``, and the end of the guard, raises what is on record.
"""

import _signal  # type: ignore[import-not-found]  # ``signal`` costs ten times as much a call
import os
import sys
import threading
from collections.abc import Callable
from functools import wraps
from types import FrameType
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


class _Recorder:
    """A handler of SIGINT that calls the one it replaced, and keeps what that raises."""

    def __init__(self, replaced: Callable[[int, FrameType | None], Any]) -> None:
        self.replaced = replaced
        self.error: BaseException | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.replaced(number, frame)
        except BaseException as error:
            self.error = self.error or error
            if not _is_shielded(frame):
                raise

    def raise_again(self) -> None:
        """Raise the recorded error, unless it is already on its way up."""
        if self.error is None:
            return
        active = sys.exception()
        if isinstance(active, type(self.error)):
            while active is not None and active is not self.error:
                active = active.__context__
        if active is not self.error:
            raise self.error from None


class _Local(threading.local):
    recorder: _Recorder | None = None


_local = _Local()


class Guard:
    """A block that no Ctrl-C gets lost in. It cannot cut short ``set_up`` or ``tidy_up``."""

    def set_up(self) -> None:
        """For subclasses."""

    def tidy_up(self) -> None:
        """For subclasses. It is called even if ``set_up`` fails."""

    def __enter__(self) -> None:
        self._outermost = _local.recorder is None and _start_recording()
        try:
            self.set_up()
            checkpoint()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *exception: object) -> None:
        recorder = _local.recorder
        try:
            self.tidy_up()
        finally:
            if self._outermost:
                _stop_recording()
        if recorder is not None:
            recorder.raise_again()


def guarded(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Run ``function`` in a ``Guard``. This adds a frame, which a warning's stacklevel counts."""

    @wraps(function)
    def in_guard(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
        with Guard():
            return function(*args, **kwargs)

    return in_guard


def shielded(
    function: Callable[Arguments, Outcome], /, *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Outcome:
    """Call ``function``, and hold Ctrl-C back until a checkpoint or the end of the guard."""
    if _local.recorder is not None:
        return function(*args, **kwargs)
    with Guard():
        return function(*args, **kwargs)


def checkpoint() -> None:
    """Raise a Ctrl-C that was held back or swallowed, or that this thread's caller received."""
    if _local.recorder is not None:
        _local.recorder.raise_again()


def stopping_with_caller(function: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """Wrap a task for another thread, whose checkpoints then raise this thread's Ctrl-C."""
    recorder = _local.recorder

    def task(*args: Any) -> Outcome:
        own, _local.recorder = _local.recorder, recorder
        try:
            checkpoint()
            return function(*args)
        finally:
            _local.recorder = own

    return task


# Known by their code and not by a flag, so that they are covered from their first instruction.
_SHIELDS = (shielded.__code__, Guard.__enter__.__code__, Guard.__exit__.__code__)


def _is_shielded(frame: FrameType | None) -> bool:
    while frame is not None and frame.f_code not in _SHIELDS:
        frame = frame.f_back
    return frame is not None


def _start_recording() -> bool:
    handler = _signal.getsignal(_signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return False  # Ctrl-C raises nothing here
    recorder = _Recorder(handler)
    try:
        _signal.signal(_signal.SIGINT, recorder)
    except ValueError:  # an embedded interpreter that is not the main one
        return False
    _local.recorder = recorder
    return True


def _stop_recording() -> None:
    _local.recorder = None
    handler = _signal.getsignal(_signal.SIGINT)
    if isinstance(handler, _Recorder):
        _signal.signal(_signal.SIGINT, handler.replaced)


def _after_fork() -> None:
    if _signal.getsignal(_signal.SIGINT) is not _local.recorder:  # its thread was left behind
        _stop_recording()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
