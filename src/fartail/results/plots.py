"""Density, exceedance and convergence plots."""

import contextlib
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fartail.errors import UnresolvedError
from fartail.figures import BLUE, ORANGE, tidy
from fartail.results.bars import draw_shares
from fartail.results.input_uncertainty import InputUncertainty
from fartail.results.law import WATCHED_TAIL
from fartail.results.modes import draw_modes
from fartail.results.panels import PANELS
from fartail.results.result import Result
from fartail.results.summary import headline


def draw(result: Result, figure: Figure) -> None:
    figure.set_size_inches(10, 4)
    flag = "; see the warnings" if result.warnings else ""
    answer = "" if result.estimate is None else f"\n{result.estimate}"
    figure.suptitle(f"{headline(result)}{answer} ({result.calls:,} runs{flag})", parse_math=False)
    if result._fails is not None:
        return draw_modes(result, figure)
    if result._approximate:
        axes, found = figure.subplots(), result.sensitivity()
        figure.set_size_inches(8, 1.9 + 0.36 * min(len(found.shares), 12))
        axes.set_xlabel("importance factor at the design point")
        return draw_shares(axes, found.shares, found.directions)
    panel = next((key for key in PANELS if result._record["diagnostics"].get(key)), None)
    left, right, *third = figure.subplots(1, 2 + (panel is not None))
    if panel is not None:
        figure.set_size_inches(13, 4.2)
        PANELS[panel](third[0], result._record["diagnostics"][panel], result)
    _density(left, result)
    _exceedance(right, result)
    for axes in (left, right):
        for index, cut in enumerate(() if result._event is None else result._event.cuts):
            axes.axvline(cut, color="0.3", ls="--", lw=1, label=None if index else "threshold")
        _frame(axes, result)


def draw_convergence(result: Result, figure: Figure) -> None:
    figure.set_size_inches(7, 3)
    axes, (runs, values) = figure.subplots(), np.transpose(result._record["history"])
    axes.plot(runs, values, "o-", color=BLUE, ms=3, label="running estimate")
    with contextlib.suppress(UnresolvedError):
        final = result.estimate or result.quantile(1 - WATCHED_TAIL)
        axes.axhline(final.value, color=ORANGE, lw=1, label="final estimate")
        if not result._approximate and np.isfinite([final.low, final.high]).all():
            axes.axhspan(final.low, final.high, color=ORANGE, alpha=0.2, lw=0, label="its interval")
    if result.estimate is not None and values.max() > 10 * values.min() > 0:
        axes.set_yscale("log")
    if runs[-1] > 50 * runs[0]:
        axes.set_xscale("log")
    label = "probability" if result.estimate else f"quantile {1 - WATCHED_TAIL:g}"
    axes.set(xlabel="true runs", ylabel=label)
    tidy(axes)


def _density(axes: Axes, result: Result) -> None:
    bins = result.histogram
    width, seen = np.diff(bins.edges), bins.probability > 0
    density, high = np.where(seen, bins.density, np.nan), bins.high / width
    floor = np.min(np.where(seen, bins.density, high)) / 5
    low = np.maximum(bins.low / width, floor)
    axes.stairs(density, bins.edges, baseline=None, color=BLUE, label="estimate")
    axes.stairs(
        high, bins.edges, baseline=low, fill=True, color=BLUE, alpha=0.22, label="95% interval"
    )
    if not seen.all():
        centres = bins.edges[:-1] + width / 2
        axes.plot(centres[~seen], high[~seen], "v", color=BLUE, ms=3, label="upper bound only")
    axes.set(yscale="log", ylabel="probability density", ylim=(floor, 3 * high.max()))


def _exceedance(axes: Axes, result: Result) -> None:
    law, edges = result._law, result.histogram.edges
    stride = 1 + len(law.upper) // 400
    points = np.unique(
        np.concatenate([law.upper[::stride], np.nextafter(law.lower[::stride], -np.inf), edges])
    )
    points = points[(edges[0] <= points) & (points <= edges[-1])]
    floor = 0.1
    for upper, colour, label in ((True, BLUE, "P(output > y)"), (False, ORANGE, "P(output ≤ y)")):
        value, low, high = law.tail(points, upper=upper)
        axes.plot(points, np.where(value > 0, value, np.nan), color=colour, label=label)
        axes.fill_between(points, np.maximum(low, 1e-300), high, color=colour, alpha=0.22, lw=0)
        floor = min(floor, np.where(value > 0, value, high).min() / 5)
    if isinstance(spread := result.input_uncertainty, InputUncertainty):
        for upper, colour in ((True, BLUE), (False, ORANGE)):
            limits = np.maximum(spread._tail_ranges(points, upper=upper), 1e-300)
            axes.plot(points, limits.T, ":", color=colour, lw=1.2)
        axes.plot([], [], ":", color="0.3", lw=1.2, label="95% of input laws")
    axes.set(yscale="log", ylabel="probability, with 95% band", ylim=(floor, 2))


def _frame(axes: Axes, result: Result) -> None:
    edges = result.histogram.edges
    width = np.diff(edges)
    if width.max() > 30 * width.min():
        cuts = edges if result._event is None else result._event.cuts
        if edges[0] > width.min() / 100 and cuts[0] > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(width.min())))
            axes.locator_params(axis="x", numticks=7)
    else:
        axes.locator_params(axis="x", nbins=6)
    of = result._record.get("of")
    axes.set_xlabel(f"y = {textwrap.shorten(of, 40)}" if of else "output y", parse_math=False)
    axes.margins(x=0.01)
    tidy(axes)
