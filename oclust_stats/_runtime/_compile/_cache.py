"""numba's cache, made safe against stale and damaged files.

numba looks only at the date of the kernel's own file, and trusts what it reads. So a kernel is
compiled under a name that holds a hash of all that its code depends on, and beside numba's files
lies a seal, the hash of their contents. Whatever goes wrong costs a compile and nothing else.
"""

import gc
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from oclust_stats._runtime._progress import tell_watcher

# What these define is known by its name and their version.
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
_COMPILERS = ("_kernel", "_lanes", "_views")
# numba's variables that change the machine code.
_SETTINGS = (
    "BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "DEBUGINFO", "ENABLE_AVX", "LOOP_VECTORIZE", "OPT",
    "SLP_VECTORIZE",
)  # fmt: skip
_first_descriptions: dict[FunctionType, object] = {}


def compile_cached(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """numba's dispatcher of ``function`` for the types of these arguments, and for no others."""
    signature = tuple(map(numba.typeof, arguments))
    with _without_collection():
        with suppress(Exception):  # an error in the kernel itself comes again below
            return _through_cache(function, signature, _classes_in(arguments), options)
        _announce_compiling()
        return numba.njit([signature], **options)(function)


def _through_cache(function: Any, signature: Any, classes: object, options: dict[str, Any]) -> Any:
    # Files are never shared by two signatures, which numba can mix up when processes race.
    family = f"{function.__name__}_{_hash(signature, _platform())}"
    name = f"{family}_{_hash(classes, _sources(function))}"
    renamed = FunctionType(function.__code__, function.__globals__)
    renamed.__qualname__ = name
    folder = Path(numba.njit(cache=True)(renamed).stats.cache_path)
    seal = folder / f"{name}.seal"
    if not (seal.exists() and seal.read_bytes() == _contents(folder, name)):
        for file in folder.glob(f"*{family}_*"):
            if file.suffix in (".nbi", ".nbc", ".seal"):  # not what another process is writing
                file.unlink(missing_ok=True)
        _announce_compiling()
    compiled = numba.njit([signature], cache=True, **options)(renamed)
    with suppress(OSError):
        if compiled.stats.cache_misses:
            seal.write_bytes(_contents(folder, name))
    return compiled


@contextmanager
def _without_collection() -> Iterator[None]:
    """A compile makes millions of objects that are all still in use."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@cache
def _announce_compiling() -> None:
    tell_watcher("oclust-stats is compiling its kernels, which takes up to half a minute, once.")


def _contents(folder: Path, name: str) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(folder.glob(f"*{name}*.nb[ic]")):
        digest.update(file.read_bytes())
    return digest.digest()


def _hash(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:12]


@cache
def _platform() -> object:
    """Installations and processors that share a folder each keep their own files."""
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    processor = llvmlite.binding.get_host_cpu_name()
    return sys.version, numba.__version__, np.__version__, processor, settings


def _classes_in(value: object) -> object:
    """A signature names the classes of its tuples, but not their fields."""
    if not isinstance(value, tuple):
        return None
    return getattr(value, "_fields", None), [_classes_in(item) for item in value]


def _sources(function: FunctionType) -> list[object]:
    """The bytecode of ``function`` and of all that it calls, and the globals that they read."""
    reached = [function]
    # No kernel names the code that compiles it.
    compilers = [files(__package__).joinpath(f"{name}.py").read_bytes() for name in _COMPILERS]
    return [*compilers, *(_describe_function(found, reached) for found in reached)]  # which grows


def _describe_function(function: FunctionType, reached: list[FunctionType]) -> object:
    if function.__closure__:
        raise ValueError("Closures share a name, so they are not cached.")
    found = repr(_describe((function.__code__, *_named_by(function)), reached))
    # Code that was compiled before the change is still in memory, and would be linked in.
    if _first_descriptions.setdefault(function, found) != found:
        raise ValueError(f"A value that {function.__name__} uses changed in this process.")
    return found


def _named_by(function: FunctionType) -> Iterator[object]:
    names = function.__code__.co_names
    spaces = [function.__globals__]
    for space in spaces:
        for value in (space[name] for name in names if name in space):
            if not isinstance(value, ModuleType):
                yield value
            elif not _in_library(value.__name__) and vars(value) not in spaces:
                spaces.append(vars(value))


def _describe(value: Any, reached: list[FunctionType]) -> object:
    """Plain values that stand for ``value``. Functions are named, and added to ``reached``."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_describe(item, reached) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts, reached)
    if isinstance(value, type) and issubclass(value, tuple):
        return _describe((value._fields, *value._field_defaults.items()), reached)  # type: ignore[attr-defined]
    if isinstance(value, FunctionType):
        if value not in reached and not _in_library(value.__module__):
            reached.append(value)
        return value.__module__, value.__qualname__
    if value is None or isinstance(value, int | float | str | slice | np.generic):
        return value
    raise ValueError(f"A kernel that reads a {type(value).__name__} is not cached.")


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
