"""Compiled kernels on disk, one file for each kernel and signature.

numba's own cache looks only at the date of the kernel's file, and trusts what it reads. Here a file
starts with a seal, a hash of its contents and the kernel's fingerprint, so one comparison finds
both a stale file and a damaged one. Whatever goes wrong costs a compile and nothing else.
"""

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import numba
import numpy as np

from oclust_stats._runtime._compile._fingerprint import fingerprint
from oclust_stats._runtime._interrupts import checkpoint
from oclust_stats._runtime._progress import tell_watcher

_SEAL_BYTES = hashlib.sha256().digest_size
# numba's settings that change the machine code.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class Checkpoints:
    """Stands in for a dispatcher's cache. numba calls it with its compiler's lock held.

    Between the kernels of a long compile numba can take an error, so Ctrl-C gets through here.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._no_cache = dispatcher._cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        checkpoint()

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        checkpoint()


class KernelCache(Checkpoints):
    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        checkpoint()
        with suppress(Exception):
            return self._load(*arguments, **options)
        _announce_compiling()
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with suppress(Exception):
            self._save(*arguments, **options)
        checkpoint()

    def _load(self, signature: Any, context: Any) -> Any:
        stamp = fingerprint(self._dispatcher, signature)
        contents = self._file(signature, context).read_bytes()
        seal, payload = contents[:_SEAL_BYTES], contents[_SEAL_BYTES:]
        if seal != _seal(stamp, payload):
            raise ValueError("The cached kernel is stale or damaged.")
        context.refresh()
        return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def _save(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals or compiled.lifted:
            return  # the code holds addresses of this process
        payload = numba.core.serialize.dumps(compiled._reduce())
        seal = _seal(fingerprint(self._dispatcher, signature), payload)
        _write_whole(self._file(signature, compiled.target_context), seal + payload)

    @cached_property
    def _folder(self) -> Path:
        """numba's choice: NUMBA_CACHE_DIR, ``__pycache__`` or the user's cache folder."""
        return Path(numba.core.caching.FunctionCache(self._dispatcher.py_func).cache_path)

    def _file(self, signature: Any, context: Any) -> Path:
        """Installations and processors that share a folder each keep their own files."""
        function = self._dispatcher.py_func
        if function.__closure__:
            raise ValueError("Closures share a name, and their symbols would clash once loaded.")
        variant = (
            function.__qualname__,
            str(signature),
            context.codegen().magic_tuple(),
            (sys.version, numba.__version__, np.__version__),
            [getattr(numba.config, setting, None) for setting in _SETTINGS],
        )
        tag = hashlib.sha256(repr(variant).encode()).hexdigest()[:16]
        module = function.__module__.rpartition(".")[2]
        return self._folder / f"{module}.{function.__name__}-{tag}.nbc"


def _seal(stamp: bytes, payload: bytes) -> bytes:
    return hashlib.sha256(stamp + _compiler_source() + payload).digest()


@cache
def _compiler_source() -> bytes:
    """No kernel names the code that compiles it, so no fingerprint covers that."""
    folder = files(__package__)
    return b"".join((folder / f"{name}.py").read_bytes() for name in ("_lanes", "_lowering"))


def _write_whole(file: Path, contents: bytes) -> None:
    """Another process sees the old file or the new one, never a part."""
    draft = file.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
    try:
        draft.write_bytes(contents)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _announce_compiling() -> None:
    tell_watcher("oclust-stats is compiling its kernels. A first run takes some 10 seconds more.")
