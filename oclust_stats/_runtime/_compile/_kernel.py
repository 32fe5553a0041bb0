"""How every kernel is compiled and called."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import lower_builtin, register_jitable, type_callable

from oclust_stats._runtime._compile._cache import compile_cached
from oclust_stats._runtime._compile._views import convert, keep_small, viewed
from oclust_stats._runtime._interrupts import checkpoint, shielded

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: Function) -> Function:
    """Compile ``function`` at its first call, and cache it wherever a folder is writable.

    Its arguments are positional. Kernels are serial and release the GIL: numba's own threads abort
    after a fork.
    """
    return _compiled(function, lambda kind: kind)


def lean_kernel(function: Function) -> Function:
    """A kernel to which other kernels hand their arrays as ``_views``. It returns none of those."""
    return _compiled(function, viewed)


def formula(function: Function) -> Function:
    """A lean kernel that is written into its callers, so that lanes stay in their registers."""
    return _compiled(function, viewed, forceinline=True)


def _compiled(function: Function, seen_as: Callable[[Any], Any], forceinline: bool = False) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    by_signature: dict[Any, Any] = {}
    by_classes: dict[Any, Any] = {}  # the last one used, since a signature takes long to find

    def run(arguments: tuple[Any, ...]) -> Any:
        classes = tuple(map(type, arguments))
        try:
            return by_classes[classes](*arguments)
        except (KeyError, TypeError):  # as for arrays of another type
            signature = tuple(map(numba.typeof, arguments))
        if signature not in by_signature:
            by_signature[signature] = compile_cached(function, arguments, _OPTIONS)
        by_classes[classes] = by_signature[signature]
        return by_classes[classes](*arguments)

    @wraps(function)  # so it is pickled by name, and a worker process uses its own cache
    def call(*arguments: Any) -> Any:
        # numba calls Python to type arguments and to box results, and checks for no error there.
        outcome = shielded(run, arguments)
        checkpoint()
        return outcome

    register_jitable(**_OPTIONS, forceinline=forceinline)(function)
    _let_kernels_call(call, function, seen_as)
    return cast(Function, call)


def _let_kernels_call(call: Any, function: Any, seen_as: Callable[[Any], Any]) -> None:
    """In compiled code, ``call`` stands for ``function`` on arguments of the types ``seen_as``."""

    @cache  # or numba would compile it anew for each kind of caller
    def resolve(context: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any]:
        checkpoint()  # between the kernels of a long compile, numba can take an error
        callee = context.resolve_value_type(function)
        return callee, context.resolve_function_type(callee, kinds, {})

    def seen(kinds: Any) -> tuple[Any, ...]:
        return tuple(seen_as(types.unliteral(kind)) for kind in kinds)

    @type_callable(call)
    def type_call(context: Any) -> Any:
        return wraps(function)(lambda *kinds: resolve(context, seen(kinds))[1].return_type)

    @lower_builtin(call, types.VarArg(types.Any))
    def lower_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        keep_small(builder)
        callee, inner = resolve(context.typing_context, seen(signature.args))
        given = zip(values, signature.args, inner.args, strict=True)
        arguments = [convert(context, builder, *each) for each in given]
        return context.get_function(callee, inner)(builder, arguments)
