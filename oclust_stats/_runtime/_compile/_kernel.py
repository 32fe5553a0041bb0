"""How every kernel is compiled, cached and called."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba

from oclust_stats._runtime._compile._cache import Checkpoints, KernelCache
from oclust_stats._runtime._interrupts import checkpoint, shielded

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_NEWEST_TRIED = (0, 68)  # of numba's releases, with the compilers of ``_linking``


def kernel(function: Function) -> Function:
    """Compile ``function`` at its first call, and cache it wherever a folder is writable.

    Kernels are serial and release the GIL: numba's own threads abort after a fork.
    """
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array and returns none, even from another kernel.

    It counts no references, so it compiles sooner and its slices cost nothing.
    """
    return _compiled(function, _nrt=False)


def formula(function: Function) -> Function:
    """A lean kernel that is written into its callers, so that lanes stay in their registers."""
    return _compiled(function, _nrt=False, forceinline=True)


def _pipeline(*, callee: bool) -> dict[str, type]:
    """Our compilers reach into numba, so a release that they have not met keeps its own."""
    if numba.version_info.short > _NEWEST_TRIED:
        return {}
    from oclust_stats._runtime._compile._linking import CalleeCompiler, EntryCompiler

    return {"pipeline_class": CalleeCompiler if callee else EntryCompiler}


def _compiled(function: Function, **special: bool) -> Function:
    options = {**_OPTIONS, "_nrt": True, **special}
    dispatcher: Any = numba.njit(**_pipeline(callee=False), **options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    with suppress(AttributeError):  # a numba that caches in another way
        dispatcher._cache = KernelCache(dispatcher)
    dispatcher.__class__ = _with_shielded_calls(dispatcher.__class__)
    return cast(Function, dispatcher)


@cache
def _as_callee(dispatcher: Any) -> Any:
    """The twin that other kernels call. It has no machine code, and no file in the cache."""
    options = {**dispatcher.targetoptions, "no_cpython_wrapper": True}
    twin: Any = numba.jit(**_pipeline(callee=True), **options)(dispatcher.py_func)
    twin._cache = Checkpoints(twin)
    return twin


@cache
def _with_shielded_calls(dispatcher_class: Any) -> type:
    """numba calls Python to type arguments and to box results, and checks for no error there."""
    call = dispatcher_class.__call__

    class Kernel(dispatcher_class):
        def __call__(self, *args: Any, **kwargs: Any) -> Any:
            outcome = shielded(call, self, *args, **kwargs)
            checkpoint()
            return outcome

        @property
        def _numba_type_(self) -> Any:
            return _as_callee(self)._numba_type_

        def __reduce__(self) -> str:
            return self.__qualname__  # by name, so that a worker process uses its own cache

    return Kernel
