"""What all the plots share."""

from typing import Any

from matplotlib.axes import Axes

from stackopt.text import printable

# Their counts share no factor, so the first 28 lines all differ without colour.
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "os^Dv<>"


def line_style(index: int) -> dict[str, Any]:
    """One that tells a line from the others in grey too."""
    return {"linestyle": _DASHES[index % len(_DASHES)], "marker": _MARKERS[index % len(_MARKERS)]}


def axes(ax: Any) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(label: Any) -> str:
    """Text that Matplotlib shows as it is, and never reads as mathematics."""
    return printable(str(label)).replace("$", r"\$")


def legend_below(ax: Axes, handles: list[Any], **style: Any) -> None:
    """Under the axes, where it covers no data, in as many columns as fit."""
    labels, room = [handle.get_label() for handle in handles], ax.get_window_extent()
    # In heights of the legend's font: enough to clear the ticks and the axis label.
    style = {"columnspacing": 1.0, "handletextpad": 0.5} | style
    style |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4 if ax.axison else 0.3}
    for columns in range(min(len(handles), 6), 0, -1):
        legend = ax.legend(handles, labels, ncols=columns, frameon=False, fontsize="small", **style)
        if legend.get_window_extent().width <= room.width:
            break
    if ax.figure.get_layout_engine() is None:
        # Nothing else will make room for it.
        box, share = ax.get_position(), min(legend.get_window_extent().height / room.height, 0.5)
        ax.set_position((box.x0, box.y0 + share * box.height, box.width, (1 - share) * box.height))
