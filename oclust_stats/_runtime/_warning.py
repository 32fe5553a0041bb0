"""Warnings that point at the user's own line, from any depth of the package."""

import sys
import warnings
from types import FrameType


def warn_caller(text: str, category: type[Warning]) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("oclust_stats."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)
