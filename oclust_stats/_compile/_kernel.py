"""The options that every kernel is compiled with."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from oclust_stats._compile._cache import KernelCache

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
    with suppress(AttributeError):  # NUMBA_DISABLE_JIT, or a numba that caches in another way
        dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)
