"""An argument parser with one-line errors, whose abbreviations outlive new flags."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn


class Parser(argparse.ArgumentParser):
    """A parser in which a new flag takes no abbreviation from a released one.

    `releases` holds the flags that each release added, oldest first. An abbreviation means what it
    meant in the first release in which it fitted exactly one flag.
    """

    def __init__(self, *, releases: Sequence[Sequence[str]] = (), **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self.releases = releases

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")

    def format_help(self) -> str:
        """Put the description, with its examples, before the usage."""
        description, self.description = self.description, None
        try:
            return f"{description}\n\n{super().format_help()}"
        finally:
            self.description = description

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        if args is not None:
            words = list(args)
            end = words.index("--") if "--" in words else len(words)
            args = [*map(self._spelled_out, words[:end]), *words[end:]]
        return super().parse_known_args(args, namespace)

    def _spelled_out(self, word: str) -> str:
        start, equals, value = word.partition("=")
        if not start.startswith("--"):
            return word
        for flags in self.releases:
            if matches := [flag for flag in flags if flag.startswith(start)]:
                return matches[0] + equals + value if len(matches) == 1 else word
        return word
