"""Keeping users' text as text, in formats that would otherwise run it."""

import re

_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


def printable(text: str, width: int) -> str:
    """One line of at most ``width`` characters, with no control codes."""
    line = "".join(character if character.isprintable() else " " for character in text)
    return line if len(line) <= width else line[: width - 3] + "..."


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def inert_cell(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    if text.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(text.strip()):
        return "'" + text
    return text
