"""The floors of docs/layout.md."""

import ast
from pathlib import Path

import pytest

import oclust_stats as ocs

PACKAGE = Path(ocs.__file__).parent
FLOORS = {
    7: ["cli"],
    6: ["_report"],
    5: ["plot", "assumptions", "bayes", "estimator", "_bootstrap", "_auto"],
    4: ["trimming", "comparators"],
    3: ["mixture"],
    2: ["_starts", "_subsets"],
    1: ["_em", "gof", "_files"],
}
FLOOR = {part: floor for floor, parts in FLOORS.items() for part in parts}


def imported_modules(source):
    """Each import of the package, as the names below ``oclust_stats``."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1:] for name in names if name.startswith("oclust_stats."))


def faults(part, source):
    for other, *inner in imported_modules(source):
        if FLOOR.get(other, 0) > FLOOR.get(part, 0):
            yield f"{part} imports upwards from {other}"
        is_module = inner and (PACKAGE / other / f"{inner[0]}.py").exists()
        is_private = (PACKAGE / other).is_dir() and any(name.startswith("_") for name in inner)
        if other != part and (is_module or is_private):
            yield f"{part} reaches past the __init__ of {other}"


def test_imports_run_downwards_and_through_each_init():
    files = [f for f in PACKAGE.rglob("*.py") if f.parent != PACKAGE or f.name[:2] != "__"]
    assert len(files) > 100
    found = {
        f"{file.name}: {fault}"
        for file in files
        for fault in faults(
            file.relative_to(PACKAGE).parts[0].removesuffix(".py"), file.read_text("utf-8")
        )
    }
    assert found == set()


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("from oclust_stats.trimming import oclust", "upwards"),
        ("from oclust_stats import plot", "upwards"),
        ("from oclust_stats._models.elliptical.em._rows import Rows", "past"),
        ("from oclust_stats._models.elliptical.em import _rows", "past"),
        ("def f():\n    import oclust_stats._models.elliptical.em._rows", "past"),
    ],
)
def test_each_fault_is_seen(source, fault):
    (found,) = faults("mixture", source)
    assert fault in found


def test_no_two_files_of_the_driver_import_each_other():
    imports = {
        (file.stem, names[1])
        for file in (PACKAGE / "trimming").glob("_*.py")
        for names in imported_modules(file.read_text("utf-8"))
        if names[0] == "trimming"
    }
    assert ("_result", "_summary") in imports
    assert {pair for pair in imports if pair[::-1] in imports} == set()
