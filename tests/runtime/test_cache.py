"""The kernel cache, on a tiny package that is imported afresh for each run."""

import errno
import importlib
import io
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import oclust_stats
from oclust_stats._runtime._compile import _cache, kernel
from oclust_stats._runtime._compile._fingerprint import fingerprint

SOURCES = {
    "__init__": "",
    "values": """
import enum
from typing import NamedTuple
import numpy as np

SCALE = 2.0
SHIFT = 100.0
TABLE = np.array([0.0, 1000.0])
UNUSED = 1

class Pair(NamedTuple):
    first: float
    second: float

class Given(NamedTuple):
    x: float
    y: float

class Kind(enum.IntEnum):
    PLAIN = 0
""",
    "inner": """
from numba.extending import intrinsic
from oclust_stats._runtime._compile import kernel
from tiny import values
from tiny.values import SCALE, TABLE, Kind, Pair

@intrinsic
def combine(typing_context, a, b):
    return a(a, b), lambda context, builder, signature, arguments: builder.fadd(*arguments)

@kernel
def inner(x, extra=0.0):
    pair = Pair(x * SCALE, 0.0)
    return combine(pair.first, values.SHIFT) + TABLE[1] + extra + Kind.PLAIN.value
""",
    "outer": """
from oclust_stats._runtime._compile import kernel
from tiny.inner import inner
from tiny.values import Given

@kernel
def outer(given):
    return inner(given.x)

def run():
    return outer(Given(3.0, 4.0)), "loaded" if outer.stats.cache_hits else "compiled"
""",
}


class Package:
    def __init__(self, root):
        self.folder = root / "tiny"
        self.folder.mkdir()
        for name, source in SOURCES.items():
            (self.folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        file = self.folder / f"{name}.py"
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]

    def load(self):
        self.forget()
        return importlib.import_module("tiny.outer")

    def run(self):
        return self.load().run()

    def cached(self):
        return sorted(self.folder.glob("__pycache__/*"))


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    package = Package(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("inner", "x * SCALE", "x + SCALE", 1105),
        ("inner", "extra=0.0", "extra=1.0", 1107),
        ("inner", "fadd", "fmul", 1600),
        ("values", "SCALE = 2.0", "SCALE = 3.0", 1109),
        ("values", "SHIFT = 100.0", "SHIFT = 200.0", 1206),
        ("values", "1000.0", "2000.0", 2106),
        ("values", "PLAIN = 0", "PLAIN = 5", 1111),
        ("values", "first: float\n    second", "second: float\n    first", 1100),
    ],
)
def test_a_change_in_another_file_is_compiled_in(tiny, name, old, new, expected):
    assert tiny.run() == (1106, "compiled")
    n_files = len(tiny.cached())
    tiny.edit(name, old, new)
    assert tiny.run() == (expected, "compiled")
    assert len(tiny.cached()) == n_files or "extra" in old  # a default is part of the signature


def test_a_change_to_the_class_of_an_argument_is_compiled_in(tiny):
    tiny.run()
    tiny.edit("values", "x: float\n    y", "y: float\n    x")
    assert tiny.run() == (1108, "compiled")


def test_a_new_process_loads_the_kernel_after_edits_that_it_does_not_depend_on(tiny):
    tiny.run()
    tiny.edit("values", "UNUSED = 1", "UNUSED = 2")
    tiny.edit("inner", "@kernel", "# A comment, which moves the lines.\n@kernel")
    tiny.edit("outer", "@kernel", "def other(): pass\n@kernel")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-c", "from tiny.outer import run; print(*run())"]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("1106.0 loaded\n", "")


def test_a_constant_patched_in_a_running_process_does_not_reach_the_disk(tiny):
    outer = tiny.load()
    outer.inner(3.0)
    sys.modules["tiny.inner"].SCALE = 3.0
    outer.run()  # links in the code compiled for a scale of 2
    tiny.edit("values", "SCALE = 2.0", "SCALE = 3.0")
    assert tiny.run() == (1109, "compiled")


def flip_a_bit(contents):
    middle = len(contents) // 3
    return contents[:middle] + bytes([contents[middle] ^ 1]) + contents[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda contents: contents[:-99], flip_a_bit])
def test_a_damaged_file_costs_one_compile(tiny, damage):
    tiny.run()
    for file in tiny.cached():
        file.write_bytes(damage(file.read_bytes()))
    assert tiny.run() == (1106, "compiled")
    assert tiny.run() == (1106, "loaded")


def test_a_full_disk_costs_a_compile_and_leaves_nothing_behind(tiny, monkeypatch):
    def write_until_full(file, contents):
        file.write_text("a start")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_until_full)
    assert tiny.run() == (1106, "compiled")
    assert tiny.cached() == []


@pytest.mark.parametrize("missing", ["caching.FunctionCache", "compiler.CompileResult._rebuild"])
def test_other_internals_of_numba_cost_a_compile(tiny, monkeypatch, missing):
    tiny.run()
    monkeypatch.delattr(f"numba.core.{missing}")
    assert tiny.run() == (1106, "compiled")


def test_closures_keep_their_own_values():
    def times(factor):
        return kernel(lambda x: factor * x)

    assert [times(factor)(1.0) for factor in (2.0, 3.0)] == [2, 3]


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_and_only_on_a_terminal(tiny, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    for expected in ("compiled", "loaded"):
        _cache._announce_compiling.cache_clear()
        assert tiny.run()[1] == expected
        assert stream.getvalue().count("compiling") == terminal


def test_every_kernel_of_the_package_can_be_cached():
    names = [found.name for found in pkgutil.walk_packages(oclust_stats.__path__, "oclust_stats.")]
    modules = [importlib.import_module(name) for name in names if ".bayes." not in name]
    values = [value for module in modules for value in vars(module).values()]
    kernels = {value for value in values if numba.extending.is_jitted(value)}
    assert len({fingerprint(found, ()) for found in kernels}) == len(kernels) > 30
