"""Leave out comment lines, and find the column names that numpy writes as one."""

import re

from oclust_stats._files._grid import SAMPLE_ROWS, Grid, Notify, usual_width
from oclust_stats._files._numbers import is_number, is_text
from oclust_stats._files._units import is_units
from oclust_stats._inputs import counted

# Not #N/A, a row named #12, or the ##### that a spreadsheet shows in a narrow column.
_COMMENT = re.compile(r"#(?:\s|$|[-=]{3})|#{2,3}[^#,;\t]|```")


def is_comment(text: str) -> bool:
    """Say whether a line starts as a comment or a code fence does."""
    return bool(_COMMENT.match(text))


def without_comments(grid: Grid, header: range | None, notify: Notify) -> Grid:
    """Return the grid without its comments, but for those that could name the columns."""
    marked = [i for i, row in enumerate(grid.rows) if row[0][:1] in "#`" and is_comment(row[0])]
    others = sorted(set(range(min(len(marked) + SAMPLE_ROWS, len(grid.rows)))) - set(marked))
    if not marked or not others:
        return grid
    width, first = usual_width([grid.rows[i] for i in others]), grid.rows[others[0]]
    has_names = not any(map(is_number, first)) and not is_units(first, range(len(first)))
    has_names &= width - 1 <= len(first) <= width and any(map(is_text, first))

    dropped = []
    for i in marked:
        row = grid.rows[i]
        given = header is not None and grid.lines[i] in header
        if given or (i < others[0] and header is None and not has_names):
            names = _as_names(row, grid.delimiter, first, width)
            if names or given:
                grid.rows[i] = names or row
                continue
        if len(row) != width or not any(map(is_number, row)) or i < others[0] - 1:
            dropped.append(i)
    if not dropped:
        return grid
    notify(f"Skipped {counted(len(dropped), 'comment')}, from {grid.describe(dropped[0])} on.")
    return grid.take(sorted(set(range(len(grid.rows))) - set(dropped)))


def _as_names(row: list[str], delimiter: str | None, first: list[str], width: int) -> list[str]:
    """Return a comment as one name for each column, or nothing if it has more or fewer."""
    if row[0].startswith("`"):
        return []
    # "#" can name the row numbers, and "# of eggs" a count.
    numbered = row[0] == "#" and (delimiter != " " or first[0] in ("0", "1"))
    if len(row) == width and (numbered or row[0].startswith("# of ")):
        return row
    names = [row[0].lstrip("# "), *row[1:]]
    if delimiter == " ":
        names = list(filter(None, names))
    if len(names) != width or (delimiter == " " and any(name.endswith(",") for name in names)):
        text = " ".join(names)
        names = re.split(r"\s*[,;]\s*" if re.search("[,;]", text) else r"\s+", text)
    return names if len(names) == width and any(names) else []
