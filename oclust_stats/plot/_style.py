"""What the plots share: colours, axes, and text that is never run as mathtext or TeX."""

import inspect
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

# Okabe and Ito's colour-blind safe set, without the yellow, which is faint on white.
PALETTE = BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00",
)  # fmt: skip
GREY = "#808080"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def ink() -> Any:
    """The colour of text in the user's style, so that marks also show on a dark ground."""
    from matplotlib import rcParams

    return rcParams["text.color"]


def callers_level() -> int:
    """The ``stacklevel`` at which a warning points at the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("oclust_stats."):
        frame, level = frame.f_back, level + 1
    return level


def axes_or_new(ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def figure_or_new(fig: "Figure | None", inches: tuple[float, float]) -> "Figure":
    from matplotlib.figure import Figure

    if fig is None:
        from matplotlib import pyplot

        fig = pyplot.figure(figsize=inches)
    elif not isinstance(fig, Figure):
        raise TypeError(f"fig must be a matplotlib Figure, not {type(fig).__name__}.")
    if fig.get_layout_engine() is None:
        fig.set_layout_engine("constrained")
    return fig


def caption(ax: "Axes", title: str, xlabel: str, ylabel: str, *, room: float | None = None) -> None:
    """Name the plot and its axes, leaving ``room`` lines of small type under the title."""
    from matplotlib import rcParams

    ax.set_xlabel(xlabel, **LITERAL)
    ax.set_ylabel(ylabel, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    pad = None if room is None else rcParams["font.size"] * (1 + 1.4 * room)
    ax.set_title(title, pad=pad, **LITERAL)


def caption_with_notes(ax: "Axes", title: str, notes: list[str]) -> None:
    """A title, and under it the notes in small type, on as many lines as they need."""
    from matplotlib import rcParams

    width = ax.bbox.width * 72 / ax.figure.dpi / (0.44 * rcParams["font.size"])
    lines = joined(notes, int(width))
    caption(ax, title, ax.get_xlabel(), ax.get_ylabel(), room=len(lines) if lines else None)
    ax.annotate(
        "\n".join(lines), (0.5, 1), (0, 7), xycoords="axes fraction", textcoords="offset points",
        ha="center", va="bottom", fontsize="small", alpha=0.75, gid="note", **LITERAL,
    )  # fmt: skip


def joined(notes: list[str], width: int) -> list[str]:
    """Lines of about this many characters, broken only between notes."""
    lines: list[str] = []
    for note in notes:
        if lines and len(lines[-1]) + len(note) + 2 <= width:
            lines[-1] += f"; {note}"
        else:
            lines.append(note)
    return lines


def halo(ax: "Axes", width: float = 2.2) -> list[Any]:
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground=ax.get_facecolor())]


def legend(ax: "Axes", **options: Any) -> "Legend":
    box = ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", **options)
    for text in box.get_texts():
        text.set(**LITERAL)
    return box
