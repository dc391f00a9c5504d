"""What all plots share: their look, and where they go."""

import io
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fartail.errors import InputError
from fartail.files import write_whole

BLUE, ORANGE = "#1f5fa8", "#c4610c"
Draw = Callable[[Figure], object]


def plotted(draw: Draw, path: str | PathLike[str] | None) -> Figure:
    if path is None:
        # Only pyplot's figures can be shown in a window or a notebook.
        from matplotlib import pyplot

        draw(figure := pyplot.figure(layout="constrained"))
        return figure
    draw(figure := Figure(layout="constrained"))
    write_whole(path, _render(figure, Path(path).suffix.lstrip(".").lower() or "png"))
    return figure


def as_png(draw: Draw) -> bytes:
    draw(figure := Figure(layout="constrained"))
    return _render(figure, "png")


def tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small")


def _render(figure: Figure, kind: str) -> bytes:
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f'A plot cannot be saved as ".{kind}". Use .png, .svg or .pdf.')
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()
