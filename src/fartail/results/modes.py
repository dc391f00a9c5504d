"""The picture of an event: its probability and each mode's, beside the inputs that drive them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fartail.figures import BLUE, ORANGE
from fartail.results.bars import label_rows
from fartail.results.estimate import Estimate
from fartail.results.result import Result
from fartail.results.sensitivity import Sensitivity
from fartail.results.summary import drivers

_MOST_MODES, _MOST_INPUTS = 15, 7
# A share below this is not written in its cell.
_LEAST_SHARE = 0.01


def draw_modes(result: Result, figure: Figure) -> None:
    assert result.estimate is not None
    modes = result.modes if len(result.modes) > 1 else {}
    likeliest = sorted(modes, key=lambda name: -modes[name].value)[:_MOST_MODES]
    shown = [name for name in modes if name in likeliest]
    found = [drivers(result, name) for name in (None, *shown)]
    figure.set_size_inches(10, 1.9 + 0.55 * len(found))
    left, *right = figure.subplots(1, 1 + any(found), squeeze=False)[0]
    _probabilities(left, [result.estimate, *(modes[name] for name in shown)], result._approximate)
    label_rows(left, ["any mode" if modes else "the event", *shown])
    left.set_ylim(len(found) - 0.5, -0.5)
    if right:
        _shares(right[0], found)


def _probabilities(axes: Axes, estimates: list[Estimate], approximate: bool) -> None:
    limits = [v for own in estimates for v in ([own.value] if approximate else vars(own).values())]
    seen = [limit for limit in limits if limit > 0] or [1.0]
    least, most = min(seen) / 3, max(seen) * 3
    for row, own in enumerate(estimates):
        colour = BLUE if row else ORANGE
        if not approximate:
            axes.plot([max(own.low, least), own.high], [row, row], color=colour, lw=2)
        place = own.value or min(own.high, most)
        axes.plot(place, row, "o" if own.value else "<", color=colour, ms=5)
        text = f"{own.value:.3g}" if own.value else f"below {own.high:.2g}"
        offset = {"xytext": (0, 6), "textcoords": "offset points"}
        axes.annotate(text, (place, row), ha="center", fontsize="small", **offset)  # type: ignore[arg-type]
    label = "approximate probability" if approximate else "probability, with 95% interval"
    axes.set(xscale="log", xlim=(least, most), xlabel=label)
    axes.tick_params(axis="x", which="minor", labelbottom=False)


def _shares(axes: Axes, found: list[Sensitivity | None]) -> None:
    """A cell for each mode and each of the inputs that matter most to some mode."""
    known = [own for own in found if own is not None]
    names = sorted(known[0].shares, key=lambda name: -max(own.shares[name] for own in known))
    names = names[:_MOST_INPUTS]
    shares = np.array([[own.shares[n] if own else np.nan for n in names] for own in found])
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for row, column in zip(*np.nonzero(shares >= _LEAST_SHARE), strict=True):
        own, share = found[row], shares[row, column]
        text = f"{share:.0%}\n{own.directions[names[column]] if own else ''}".strip()
        colour = "white" if share > 0.55 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    short = [name if len(name) <= 11 else f"{name[:9]}..." for name in names]
    axes.set_xticks(range(len(names)), short, parse_math=False, fontsize="small")
    axes.set(yticks=[], xlabel="what drives it: each input's share")
    axes.spines[:].set_visible(False)
