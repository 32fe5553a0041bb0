"""How every kernel is compiled, cached and called."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba

from oclust_stats._compile._cache import KernelCache
from oclust_stats._interrupts import checkpoint, shielded

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: Function) -> Function:
    """Compile ``function`` at its first call, and cache it wherever a folder is writable.

    Kernels are serial and release the GIL: numba's own threads abort after a fork.
    """
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    with suppress(AttributeError):  # a numba that caches in another way
        dispatcher._cache = KernelCache(dispatcher)
    dispatcher.__class__ = _with_shielded_calls(dispatcher.__class__)
    return cast(Function, dispatcher)


@cache
def _with_shielded_calls(dispatcher_class: Any) -> type:
    """numba calls Python to type arguments and to box results, and checks for no error there."""
    call = dispatcher_class.__call__

    class Kernel(dispatcher_class):
        def __call__(self, *args: Any, **kwargs: Any) -> Any:
            outcome = shielded(call, self, *args, **kwargs)
            checkpoint()
            return outcome

        def __reduce__(self) -> str:
            return self.__qualname__  # by name, so that a worker process uses its own cache

    return Kernel
