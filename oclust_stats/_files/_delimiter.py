"""Find the delimiter of a text file from its first lines."""

import re

from oclust_stats._files._comments import is_comment
from oclust_stats._files._fields import split_line
from oclust_stats._files._grid import Notify, usual_width
from oclust_stats._files._numbers import is_missing, is_number, is_text
from oclust_stats._files._options import NO_DELIMITER
from oclust_stats._inputs import brief
from oclust_stats.errors import InputError

# On a tie the earlier wins: a comma beside another delimiter is usually a decimal mark.
_DELIMITERS = "\t;|,"
_PADDED_GROUP = re.compile(r" 0[0-9]{2}")
_QUOTED_CELL = re.compile(r'(?<![^\s;|,])"(?:[^"]++|"")*+"(?![^\s;|,])')
_LINE_END = re.compile(r"\r\n?|\n")
_MOST_FIELDS = 50
_MOST_CHARACTERS = 20_000


def find_delimiter(head: list[str], notify: Notify) -> str:
    """Return the delimiter that splits most lines, and gives the most numbers."""
    lines = [_shortened(line).strip(" ") for line in _records(head) if line.strip()]
    body = [line for line in lines if not is_comment(line)] or lines
    if not body:
        return NO_DELIMITER
    # Names can stand in the last comment above the numbers, where numpy writes them.
    top = lines.index(body[0])
    if top and not is_text(body[0].split()[0]):
        body.insert(0, lines[top - 1].lstrip("# "))
    # A title can stand above the name of a single column.
    first = next((i for i, line in enumerate(body) if "," in line or is_number(line)), 0)
    name = max(first - 1, 0) if is_number(body[first]) else 0
    if _is_one_column(body[name], body[name + 1 :], notify):
        return NO_DELIMITER

    splits = {mark: [split_line(line, mark) for line in body] for mark in _DELIMITERS + " "}
    scores = {mark: _score(rows) for mark, rows in splits.items()}
    named = [m for m in _DELIMITERS if m != "," and scores[m] > 0 and _names_fit(splits[m])]
    best = max(named or _DELIMITERS, key=scores.__getitem__)
    if scores[best] < 0:
        return " " if scores[" "] >= 0 else NO_DELIMITER
    if _names_fit(splits[best]) or scores[" "] <= 0:
        return best
    if best == "," and _commas_are_decimal(splits[" "]):
        return " "
    # The later half only: spaces also find the numbers in titles and in names such as "Week 1".
    spaced, marked = (splits[mark][len(body) // 2 :] for mark in (" ", best))
    if _score(marked) > 0 and not any(map(_is_several_numbers, marked[-1][:_MOST_FIELDS])):
        return best
    return " " if _score(spaced) > _score(marked) and _is_regular(splits[" "]) else best


def _is_several_numbers(cell: str) -> bool:
    return not is_number(cell) and sum(map(is_number, cell.split()[:_MOST_FIELDS])) > 1


def _records(head: list[str]) -> list[str]:
    """Return the lines without their quoted text, whose marks and line ends part nothing."""
    text = _QUOTED_CELL.sub(lambda m: '"text"' if is_text(m[0][1:-1]) else m[0], "".join(head))
    return _LINE_END.split(text)


def _shortened(line: str) -> str:
    """Cut what would only slow the search: a very long cell, or a line's thousandth field."""
    if len(line) <= _MOST_CHARACTERS:
        return line
    # The look back keeps the search from starting again at each character of a last cell.
    return re.sub(r"(?<![^\t;|,])[^\t;|,]{1000,}+(?=[\t;|,])", "text", line)[:_MOST_CHARACTERS]


def _is_one_column(names: str, cells: list[str], notify: Notify) -> bool:
    """Say whether each line is one number, although a comma or a space in it could part two."""
    cells = [cell.strip('"') if cell.count('"') == 2 else cell for cell in cells]
    if not cells or not all(is_number(cell) or is_missing(cell) for cell in cells):
        return False
    # A comma with a space after it, above rows that have no such space, is part of a name.
    if len(split_line(names.replace(", ", " "), ",")) > 1 and not any(" " in c for c in cells):
        if is_number(names):
            notify(f'Read {brief(names)} as two numbers. If it is one, give delimiter="none".')
        return False
    if spaced := next((cell for cell in cells if " " in cell), None):
        if len(split_line(names.replace(", ", " "), ",")) > 1 and not is_number(names):
            return False
        if _spaces_part_columns(names, cells, spaced):
            notify(
                f'Read {brief(spaced)} as separate numbers. If it is one, give delimiter="none".'
            )
            return False
    if example := spaced or next((cell for cell in cells if "," in cell), None):
        notify(
            f"Read as one column, with {brief(example)} as one number. If it is two, give "
            f'delimiter="{"space" if spaced else "comma"}".'
        )
    return True


def _spaces_part_columns(names: str, cells: list[str], example: str) -> bool:
    if any(map(_PADDED_GROUP.search, cells)):
        return False
    rows = [cell.split(" ") for cell in cells]
    n_names, widths = len(split_line(names, " ")), set(map(len, rows))
    if len(widths) == 1:
        counts_rows = [row[0] for row in rows] == [str(i + 1) for i in range(len(rows))]
        return n_names in widths or (counts_rows and n_names + 1 in widths)
    if n_names > 1 and n_names in widths:
        raise InputError(
            f"It is not clear whether {brief(example)} is one number or several, since some lines "
            'have fewer. Give delimiter="none" for one column, or fill the gaps and give '
            'delimiter="space".'
        )
    return False


def _score(rows: list[list[str]]) -> int:
    """Count the numbers that a delimiter gives, or return -1 if it splits too few lines."""
    if sum(len(row) > 1 for row in rows) * 2 <= len(rows):
        return -1
    return sum(is_number(cell) for row in rows for cell in row[:_MOST_FIELDS])


def _names_fit(rows: list[list[str]]) -> bool:
    """Say whether a line of words is split like the data, or with R's one field fewer."""
    width = usual_width(rows)
    for row in rows:
        if any(is_number(word) for cell in row for word in split_line(cell, " ")[:1]):
            if any(map(is_number, row)) or len(row) == width:
                return False
        elif len(row) > 1 and width - 1 <= len(row) <= width:
            return True
    return False


def _commas_are_decimal(rows: list[list[str]]) -> bool:
    """Say whether, between spaces, the commas of most rows stand inside numbers."""
    inside = (
        any("," in cell[:-1] and is_number(cell) for cell in row[:_MOST_FIELDS])
        and not any(cell.endswith(",") for cell in row)
        for row in rows
    )
    return 2 * sum(inside) >= sum("," in "".join(row) for row in rows) and _is_regular(rows)


def _is_regular(rows: list[list[str]]) -> bool:
    width = usual_width(rows)
    return 2 * sum(len(row) == width for row in rows) >= len(rows)
