"""Writing files whole or not at all, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

from oclust_stats.errors import InputError

PAGE_SUFFIXES = (".html", ".htm")


class OutputError(InputError):
    """An output cannot be written. The message names it as the user did."""


def check_targets(targets: Mapping[str, Path], source: Path | None) -> None:
    """Make sure, before a long run, that each named path can be written."""
    taken = {"the input": source} if source else {}
    for flag, path in targets.items():
        try:
            for owner, other in taken.items():
                if _same_file(path, other):
                    raise OutputError(f"{flag} {path} is the same file as {owner}. Choose another.")
            if path.exists() and not path.is_file():
                raise OutputError(f"{flag} {path} is a folder or a device. Name a file.")
            if path.exists():
                # Fails for a read-only file, and for one that Excel has open on Windows.
                path.open("r+b").close()
            probe = _beside(path)
            probe.open("xb").close()
            probe.unlink()
        except OSError as error:
            reason = "no such folder" if isinstance(error, FileNotFoundError) else error.strerror
            raise OutputError(f"Cannot write {flag} {path}: {reason}. Choose another.") from None
        taken[flag] = path


def write_all(writers: Mapping[Path, Callable[[BinaryIO], object]]) -> None:
    """Write each file beside its target, and move them into place once all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, write in writers.items():
            drafts[path] = _beside(path)
            with drafts[path].open("xb") as file:
                if path.exists():
                    shutil.copymode(path, drafts[path])
                write(file)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(os.path.realpath(path))
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def _beside(path: Path) -> Path:
    return Path(os.path.realpath(path)).parent / f".oclust-{secrets.token_hex(6)}.tmp"
