"""Plots of a method's own diagnostics, by their key in `Result.diagnostics`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fartail.figures import BLUE, ORANGE, tidy
from fartail.results.result import Result


def _audit(axes: Axes, audit: dict[str, Any], result: Result) -> None:
    predicted, true = np.array(audit["predicted"]), np.array(audit["true"])
    if not len(true):
        axes.set_axis_off()
        return
    half = len(true) // 2
    axes.plot(
        true[:half], predicted[:half], "o", mfc="none", color="0.55", ms=4, label="earlier runs"
    )
    axes.plot(true[half:], predicted[half:], "o", color=BLUE, ms=3.5, label="later runs")
    low, high = np.quantile(true, [0.02, 0.98])
    limits = (low - 0.08 * (high - low), high + 0.08 * (high - low))
    axes.axline((low, low), slope=1, color=ORANGE, lw=1, zorder=0)
    if high > low:
        axes.set(xlim=limits, ylim=limits)
    axes.set(xlabel="true output", ylabel="predicted before the run")
    axes.locator_params(nbins=5)
    tidy(axes)


def _pairs(axes: Axes, pairs: dict[str, Any], result: Result) -> None:
    low, middle, high = pairs["band"]
    axes.fill_between(
        pairs["band_at"], low, high, color=BLUE, alpha=0.22, lw=0, label="95% of fine runs"
    )
    axes.plot(pairs["band_at"], middle, color=BLUE, lw=1)
    axes.plot(pairs["cheap"], pairs["fine"], "o", color=ORANGE, ms=3, label="fine runs")
    for cut in () if result._event is None else result._event.cuts:
        axes.axhline(cut, color="0.3", ls="--", lw=1)
    label = "best linear blend of the cheap outputs" if pairs["several"] else "cheap output"
    axes.set(xlabel=label, ylabel="fine output")
    axes.locator_params(nbins=5)
    tidy(axes)


PANELS: dict[str, Callable[[Axes, dict[str, Any], Result], None]] = {
    "audit": _audit,
    "pairs": _pairs,
}
