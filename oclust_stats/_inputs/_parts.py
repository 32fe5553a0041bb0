"""Calling a user's own code, and checking what it gives."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from oclust_stats._typing import Floats
from oclust_stats.errors import PartError


def name_of(part: Any) -> str:
    part = part.func if isinstance(part, partial) else part
    return str(getattr(part, "__name__", type(part).__name__))


def part_error(part: str, fault: str, way_out: str = "") -> PartError:
    return PartError(f"{part} {fault}. {way_out}".strip())


def call_part(
    part: str,
    function: Callable[..., Any],
    *arguments: Any,
    passing: tuple[type[Exception], ...] = (),
) -> Any:
    """What ``function`` raises becomes the cause of a ``PartError``, unless it is ``passing``."""
    passing = (PartError, MemoryError, *passing)
    try:
        return function(*arguments)
    except passing:
        raise
    except Exception as error:
        raise part_error(
            part, f"raised {type(error).__name__}: {str(error).rstrip('.')}"
        ) from error


def checked_array(
    part: str, what: str, given: Any, shape: tuple[int | None, ...], *, logs: bool = False
) -> Floats:
    """A float copy of what the part gave. None in ``shape`` is any length; ``logs`` may be -inf."""
    try:
        values = np.array(given, dtype=float) if np.asarray(given).dtype.kind in "biuf" else None
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise part_error(part, f"gave a {type(given).__name__} as {what}, which must be numeric")
    if values.ndim != len(shape) or any(
        length not in (None, found) for length, found in zip(shape, values.shape, strict=True)
    ):
        wanted = f"have shape {shape}".replace("None", "n_clusters") if shape else "be one number"
        raise part_error(part, f"gave shape {values.shape} as {what}, which must {wanted}")
    if not (usable := values < np.inf if logs else np.isfinite(values)).all():
        value = "NaN" if np.isnan(values).any() else "infinity"
        count = f" in {np.sum(~usable):,} of {values.size:,} values" if shape else ""
        raise part_error(part, f"gave {value} as {what}{count}")
    return values
