"""What the plots share: colours, axes, and text that is never run as mathtext or TeX."""

from typing import TYPE_CHECKING, Any

from oclust_stats.trimming import OclustResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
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


def check_result(result: object) -> None:
    if not isinstance(result, OclustResult):
        hint = " Pass its result_." if hasattr(result, "result_") else ""
        raise TypeError(f"result must be what oclust returns, not {type(result).__name__}.{hint}")


def axes_or_new(ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def caption(ax: "Axes", title: str, xlabel: str, ylabel: str, *, room: float | None = None) -> None:
    """Name the plot and its axes, leaving ``room`` lines of small type under the title."""
    from matplotlib import rcParams

    ax.set_xlabel(xlabel, **LITERAL)
    ax.set_ylabel(ylabel, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    pad = None if room is None else rcParams["font.size"] * (1 + 1.4 * room)
    ax.set_title(title, pad=pad, **LITERAL)


def legend(ax: "Axes", **options: Any) -> "Legend":
    box = ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", **options)
    for text in box.get_texts():
        text.set(**LITERAL)
    return box
