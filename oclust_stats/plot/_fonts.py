"""Fonts for the user's names, in scripts that matplotlib's own font lacks."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from unicodedata import east_asian_width

from oclust_stats._inputs import listing
from oclust_stats.errors import OclustWarning
from oclust_stats.plot._style import LITERAL, callers_level

NO_FONT = "No installed font has"
# matplotlib 3.11 ships this font, which has a box for every character.
_BOXES = "Last Resort High-Efficiency"


class Lettering:
    """How to set some texts, so that each of their characters has a font. It warns at most once."""

    def __init__(self, texts: Iterable[str]) -> None:
        from matplotlib import rcParams

        families = list(rcParams["font.family"])
        lacking = {character for text in texts for character in text if not character.isascii()}
        for family in families if lacking else []:
            lacking -= _covered(_file_of(family), lacking)
        if lacking:
            lacking = _add_families(families, lacking)
        if lacking and _register_new_fonts():
            lacking = _add_families(families, lacking)
        self._stand_ins = {}
        if lacking:
            warnings.warn(
                f"{NO_FONT} {listing(sorted(lacking), most=5)}, so the picture shows boxes for "
                "them. Install a font that does, such as Noto Sans CJK for Chinese, Japanese and "
                "Korean, or rename the columns and rows.",
                OclustWarning,
                stacklevel=callers_level(),
            )
            # Left as they are, matplotlib would warn of each character at each drawing.
            if _file_of(_BOXES):
                families.append(_BOXES)
            else:
                self._stand_ins = dict.fromkeys(map(ord, lacking), "□")
        self.style: dict[str, Any] = {**LITERAL, "fontfamily": families}

    def __call__(self, text: str) -> str:
        return text.translate(self._stand_ins)


def ems(text: str) -> float:
    """About how wide a text is, in font sizes."""
    return sum(1.0 if east_asian_width(character) in "WF" else 0.56 for character in text)


def _file_of(family: str) -> str | None:
    from matplotlib.font_manager import FontProperties, findfont

    try:
        return findfont(FontProperties(family=[family]), fallback_to_default=False)
    except ValueError:
        return None


def _covered(file: str | None, characters: set[str]) -> set[str]:
    from matplotlib.font_manager import get_font

    with suppress(OSError, RuntimeError):  # a font that was removed, or that FreeType cannot read
        if file:
            font = get_font(file)
            return {character for character in characters if font.get_char_index(ord(character))}
    return set()


def _add_families(families: list[str], lacking: set[str]) -> set[str]:
    """Append the fewest families that have these characters, and return those that none has."""
    from matplotlib.font_manager import fontManager, weight_dict

    def oddness(entry: Any) -> tuple[Any, ...]:
        plain = any(word in entry.name for word in ("Sans", "Gothic", "Hei"))
        weight = weight_dict.get(entry.weight, entry.weight)
        return abs(weight - 400), not plain, "Mono" in entry.name, entry.name

    upright = [e for e in fontManager.ttflist if e.style == "normal"]
    files: dict[str, str] = {}
    for entry in sorted(upright, key=oddness):
        if "lastresort" not in entry.name.lower().replace(" ", ""):
            files.setdefault(entry.name, entry.fname)
    has = {name: _covered(file, lacking) for name, file in files.items()}
    while has:
        best = max(has, key=lambda name: len(has[name] & lacking))
        if not has[best] & lacking:
            break
        families.append(best)
        lacking = lacking - has[best]
    return lacking


def _register_new_fonts() -> bool:
    """matplotlib lists the fonts once and for good, so it misses one that was installed since."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    before = len(fontManager.ttflist)
    for file in sorted(set(findSystemFonts()) - {entry.fname for entry in fontManager.ttflist}):
        with suppress(Exception):  # as matplotlib does: any file can be called a font
            fontManager.addfont(file)
    return len(fontManager.ttflist) > before
