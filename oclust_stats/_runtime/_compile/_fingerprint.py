"""A hash of all that a kernel's machine code depends on.

That is its bytecode, its argument types and, transitively, the kernels, intrinsics, constants and
tuple classes that it names. Dates, line numbers, comments and the rest of a file play no part.
An implementation registered with numba's ``overload`` is not seen, so kernels use none of our own.
"""

import dis
import enum
import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

# What these define is known by its name alone; the cache keeps their versions apart.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, slice, np.dtype)

_first_descriptions: dict[FunctionType, str] = {}


def fingerprint(dispatcher: Any, signature: Any) -> bytes:
    """Raise ``ValueError`` if the kernel depends on something that has no stable description."""
    reached: list[FunctionType] = []
    digest = hashlib.sha256(repr(_describe((dispatcher, signature), reached)).encode())
    for function in reached:  # which grows on the way
        description = repr(_describe_function(function, reached))
        # Code compiled before the change is still in memory, and would be linked in.
        if _first_descriptions.setdefault(function, description) != description:
            raise ValueError(f"A value that {function.__name__} uses changed in this process.")
        digest.update(description.encode())
    return digest.digest()


def _describe(value: Any, reached: list[FunctionType]) -> object:
    """Plain values that stand for ``value``. Functions are named, and added to ``reached``."""
    if isinstance(value, enum.Enum):
        return _name(type(value)), value.name, _describe(value.value, reached)
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, tuple | list):
        return [_describe(item, reached) for item in (type(value), *value)]
    if isinstance(value, set | frozenset):
        return [_describe(item, reached) for item in sorted(value, key=repr)]
    if isinstance(value, dict):
        return _describe(list(value.items()), reached)
    if isinstance(value, CodeType):
        shape = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_names
        return value.co_code, value.co_exceptiontable, shape, _describe(value.co_consts, reached)
    if isinstance(value, ModuleType) and _in_library(value.__name__):
        return value.__name__
    if isinstance(value, numba.types.Type):
        return type(value).__name__, _describe(value.key, reached)
    if isinstance(value, enum.EnumType):
        return _describe(dict(value.__members__), reached)
    if isinstance(value, type) and hasattr(value, "_field_defaults"):
        return _name(value), _describe((value._fields, value._field_defaults), reached)  # type: ignore[attr-defined]
    if isinstance(value, np.ufunc):
        return value.__name__
    if hasattr(value, "__qualname__") and _in_library(value.__module__):
        return _name(value)
    if isinstance(value, FunctionType):
        if value not in reached:
            reached.append(value)
        return _name(value)
    if hasattr(value, "__wrapped__"):  # a kernel or an intrinsic
        return _describe((value.__wrapped__, getattr(value, "targetoptions", None)), reached)
    raise ValueError(f"A {type(value).__name__} has no fingerprint.")


def _describe_function(function: FunctionType, reached: list[FunctionType]) -> object:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = function.__defaults__, function.__kwdefaults__
    return _describe((function.__code__, defaults, cells, list(_named_by(function))), reached)


def _named_by(function: FunctionType) -> Iterator[object]:
    """The globals that the function reads, and for ``module.name`` the attribute."""
    for name, *attributes in _dotted_names(function.__code__):
        if name in function.__globals__:  # else a builtin
            value = function.__globals__[name]
            for attribute in attributes:
                if isinstance(value, ModuleType) and not _in_library(value.__name__):
                    value = getattr(value, attribute)
            yield name, value


@cache
def _dotted_names(code: CodeType) -> list[list[str]]:
    names: list[list[str]] = []
    current: list[str] = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            current = [instruction.argval]
            names.append(current)
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            current.append(instruction.argval)
        elif instruction.opname != "EXTENDED_ARG":
            current = []
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return names + [name for block in inner for name in _dotted_names(block)]


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"
