"""The kernel cache, on a tiny package that is imported afresh for each run."""

import errno
import importlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import oclust_stats
from oclust_stats._runtime._compile import _cache, kernel

SOURCES = {
    "__init__": "",
    "values": """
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
""",
    "inner": """
from oclust_stats._runtime import lean_kernel
from tiny import values
from tiny.values import SCALE, TABLE, Pair

@lean_kernel
def inner(x):
    pair = Pair(x * SCALE, 0.0)
    return pair.first + values.SHIFT + TABLE[1]
""",
    "outer": """
from numba.core import event
from oclust_stats._runtime import kernel
from tiny.inner import inner
from tiny.values import Given

@kernel
def outer(x):
    return inner(x)

@kernel
def first_of(given):
    return given.x

def run():
    with event.install_recorder("numba:compile") as compiles:
        return outer(3.0), "compiled" if compiles.buffer else "loaded"

@kernel
def sibling(x):
    return inner(x)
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

    def in_new_process(self, expression):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": ""}
        command = [sys.executable, "-B", "-c", f"from tiny.outer import *; print({expression})"]
        run = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return run.stdout + run.stderr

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
        ("values", "SCALE = 2.0", "SCALE = 3.0", 1109),
        ("values", "SHIFT = 100.0", "SHIFT = 200.0", 1206),
        ("values", "1000.0", "2000.0", 2106),
        ("values", "first: float\n    second", "second: float\n    first", 1100),
    ],
)
def test_a_change_in_another_file_is_compiled_in(tiny, name, old, new, expected):
    assert tiny.run() == (1106, "compiled")
    n_files = len(tiny.cached())
    tiny.edit(name, old, new)
    assert tiny.run() == (expected, "compiled")
    assert len(tiny.cached()) == n_files


def test_a_change_to_the_class_of_an_argument_is_compiled_in(tiny):
    assert tiny.in_new_process("first_of(Given(3.0, 4.0))") == "3.0\n"
    tiny.edit("values", "x: float\n    y", "y: float\n    x")
    assert tiny.in_new_process("first_of(Given(3.0, 4.0))") == "4.0\n"


def test_a_new_process_loads_the_kernel_after_edits_that_it_does_not_depend_on(tiny):
    tiny.run()
    tiny.edit("values", "UNUSED = 1", "UNUSED = 2")
    tiny.edit("inner", "@lean_kernel", "# A comment, which moves the lines.\n@lean_kernel")
    assert tiny.in_new_process("*run()") == "1106.0 loaded\n"


def test_a_constant_patched_in_a_running_process_does_not_reach_the_disk(tiny):
    outer = tiny.load()
    outer.sibling(3.0)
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


def test_a_full_disk_costs_a_compile(tiny, monkeypatch):
    def write_until_full(file, contents):
        file.write_text("a start")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", write_until_full)
        assert tiny.run() == (1106, "compiled")
    assert [tiny.run(), tiny.run()] == [(1106, "compiled"), (1106, "loaded")]


def test_a_missing_file_costs_one_compile(tiny):
    tiny.run()
    for file in tiny.cached():
        file.unlink()
        assert [tiny.run(), tiny.run()] == [(1106, "compiled"), (1106, "loaded")]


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


def test_a_second_process_compiles_none_of_the_package():
    code = """
import numpy as np, oclust_stats as ocs
from numba.core import event
X = np.random.default_rng(0).normal(size=(1200, 6)) + np.repeat([[0], [1.5]], 600, axis=0)
gappy = np.where(X > 3.5, np.nan, X)
with event.install_recorder("numba:compile") as compiles:
    ocs.oclust(X, 2, covariance="VVE", family="t", max_outliers=2)
    ocs.oclust(gappy, 2, missing="fit", max_outliers=2)
print(len(compiles.buffer))
"""
    command = [sys.executable, "-c", code]
    runs = [subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2)]
    assert runs[1].stdout == "0\n"


def test_only_numbas_documented_modules_and_public_names_are_used():
    sources = [file.read_text("utf-8") for file in Path(oclust_stats.__file__).parent.rglob("*.py")]
    modules = set(re.findall(r"^\s*(?:from|import) (numba[\w.]*)", "\n".join(sources), re.M))
    assert modules == {"numba", "numba.extending"}
    for source in (source for source in sources if re.search("^(from|import) numba", source, re.M)):
        private = set(re.findall(r"(?<=[\w)])\.(_[a-z]\w*)", re.sub("from .*", "", source)))
        assert private <= {"_fields", "_field_defaults"}  # of named tuples
        assert "numba.core" not in source
