"""What the plots share: colours, axes, and text that is never run as mathtext or TeX."""

from typing import TYPE_CHECKING, Any

from oclust_stats.trimming import OclustResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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


def caption(ax: "Axes", title: str, xlabel: str, ylabel: str, note: str = "") -> None:
    """Name the plot and its axes. The note goes in small type under the title."""
    ax.set_xlabel(xlabel, **LITERAL)
    ax.set_ylabel(ylabel, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    if note:
        ax.annotate(
            note, (0.5, 1), (0, 12), xycoords="axes fraction", textcoords="offset points",
            ha="center", va="bottom", fontsize="small", alpha=0.75, **LITERAL,
        )  # fmt: skip
    ax.set_title(title, pad=26 if note else None, **LITERAL)


def legend(ax: "Axes", loc: Any = "best") -> None:
    box = ax.legend(loc=loc, fontsize="small", framealpha=0.85, edgecolor="none")
    for text in box.get_texts():
        text.set(**LITERAL)
