"""Each input's law at a glance, so that a wrong parameter shows before a run is spent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from fartail.arrays import Floats
from fartail.figures import BLUE
from fartail.inputs.conditional import Conditional
from fartail.inputs.discrete import Atoms
from fartail.inputs.joint import Inputs
from fartail.inputs.marginal import Marginal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEVELS = np.array([1e-6, 1e-3, 0.05, 0.5, 0.95, 1 - 1e-3, 1 - 1e-6])
_DRAWS, _MOST_VALUES = 100_000, 5_000_000
_MOST_PANELS, _MOST_PAIRS, _COLUMNS, _BINS, _DOTS = 20, 4, 4, 50, 2000
# A value that this share of the draws have is drawn by itself.
_ATOM = 0.002
# Values are shown on a log scale if the central 99.8% span this factor over their median.
_SKEWED = 30


@dataclass(frozen=True)
class Profile:
    """`quantiles` are at the `LEVELS`. They are NaN where they rest on too few `draws`."""

    name: str
    draws: Floats
    quantiles: Floats
    texts: Mapping[float, str]
    variable: object

    def cells(self) -> list[str]:
        if self.texts:
            return [
                ", ".join(
                    f"{text} {100 * self.share(code):.3g}%" for code, text in self.texts.items()
                )
            ]
        return ["-" if np.isnan(value) else f"{value:.5g}" for value in self.quantiles]

    def share(self, value: float) -> float:
        if isinstance(own := self.variable, Atoms):
            return float(own._own[own._values.searchsorted(value)])
        return float(np.mean(self.draws == value))


def label_of(level: float) -> str:
    tail = min(level, 1 - level)
    return f"{100 * level:g}%" if tail > 1e-4 else "1 - " * bool(level > 0.5) + "1e-6"


def profiles(inputs: Inputs) -> list[Profile]:
    """Of all that vary but seeds. A field's is that of its middle point."""
    count = int(np.clip(_MOST_VALUES // max(inputs._width, inputs.dimension), 1000, _DRAWS))
    rows = inputs.from_normal(np.random.default_rng(0).standard_normal((count, inputs.dimension)))
    kinds, found = inputs._kinds(), []
    for name, at in inputs._columns.items():
        if name in kinds.fixed | kinds.seeds:
            continue
        variable, draws = inputs._variables[name], rows[:, at]
        if isinstance(at, slice):
            name, draws = f"{name}[{draws.shape[1] // 2}]", draws[:, draws.shape[1] // 2]
        law = getattr(variable, "_law", None) if name in kinds.stepped else None
        variable = law if isinstance(law, Atoms) else variable
        if isinstance(variable, Marginal) and not isinstance(variable, Conditional):
            quantiles = variable.from_normal(special.ndtri(LEVELS))
        else:
            quantiles = np.nanquantile(draws, LEVELS, method="inverted_cdf")
            quantiles[np.minimum(LEVELS, 1 - LEVELS) * count < 10] = np.nan
        found.append(Profile(name, draws, quantiles, kinds.texts.get(name, {}), variable))
    return found


def draw_inputs(inputs: Inputs, units: Mapping[str, str], figure: "Figure") -> None:
    """A panel for each input, and for the first few pairs that depend on each other."""
    every = {own.name: own for own in profiles(inputs)}
    panels: list[Callable[[Axes], None]] = [
        partial(_draw_law, own, units) for own in list(every.values())[:_MOST_PANELS]
    ]
    pairs = [
        [every[name] for name in pair]
        for pair in _dependent_pairs(inputs)
        if all(name in every and not every[name].texts for name in pair)
    ]
    panels += [partial(_draw_pair, pair, units) for pair in pairs[:_MOST_PAIRS]]
    columns = max(min(len(panels), _COLUMNS), 1)
    rows = max(-(-len(panels) // columns), 1)
    figure.set_size_inches(3.4 * max(columns, 2), 2.7 * rows + 0.3)
    if len(every) > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {len(every):,} inputs")
    for place, panel in enumerate(panels, 1):
        panel(axes := figure.add_subplot(rows, columns, place))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)


def _dependent_pairs(inputs: Inputs) -> list[tuple[str, ...]]:
    pairs = [copula.inputs[:2] for copula in inputs._copulas]
    pairs += [(one, name) for name, own in inputs._kinds().parents.items() for one in own]
    if inputs.normal_correlation is not None:
        names = [name for name, own in inputs._variables.items() if isinstance(own, Marginal)]
        strong = np.argwhere(np.triu(inputs.normal_correlation, 1))
        pairs += [(names[i], names[j]) for i, j in strong]
    return pairs


def _titled(name: str, units: Mapping[str, str]) -> str:
    return (name + (f" [{units[name]}]" if name in units else "")).replace("$", r"\$")


def _draw_law(profile: Profile, units: Mapping[str, str], axes: "Axes") -> None:
    axes.set_title(_titled(profile.name, units), fontsize=10)
    if profile.texts:
        words = [text.replace("$", r"\$") for text in profile.texts.values()]
        bars = axes.barh(words[::-1], [*map(profile.share, profile.texts)][::-1], color=BLUE)
        axes.bar_label(bars, fmt=lambda share: f"{100 * share:.3g}%", fontsize=8, padding=2)
        axes.set_xticks([])
        axes.margins(x=0.2)
        return
    draws = profile.draws[np.isfinite(profile.draws)]
    low, middle, high = np.quantile(draws, [0.001, 0.5, 0.999])
    values, counts = np.unique(draws, return_counts=True)
    atoms = (counts > _ATOM * len(draws)) | (len(values) <= _BINS)
    rest = draws[~atoms[values.searchsorted(draws)]]
    logs = low > 0 and high > _SKEWED * middle
    if len(rest) > 10 * _ATOM * len(draws):
        edges = (np.geomspace if logs else np.linspace)(low, high, _BINS + 1)
        axes.stairs(
            np.histogram(rest, edges)[0] / len(draws), edges, fill=True, color=BLUE, alpha=0.5
        )
    shares, tallest = counts[atoms] / len(draws), axes.get_ylim()[1] if axes.patches else 1
    axes.vlines(values[atoms], 0, np.minimum(shares, tallest), color=BLUE, lw=3)
    for value, share in zip(values[atoms], shares, strict=True) if atoms.sum() < 7 else ():
        axes.annotate(f" {share:.0%}", (value, min(share, tallest)), fontsize=8, va="top")
    marked = [(p, x) for p, x in zip(LEVELS[1:-1], profile.quantiles[1:-1], strict=True) if x == x]
    for _, value in marked:
        axes.axvline(value, color="k", lw=0.6, ls=":")
    words = [f"{label_of(level)}: {value:.4g}" for level, value in marked]
    axes.set_xlabel("   ".join(words[:3]) + "\n" + "   ".join(words[3:]), fontsize=8)
    axes.set(xscale="log" if logs else "linear", yticks=[], ylim=(0, None))


def _draw_pair(pair: list[Profile], units: Mapping[str, str], axes: "Axes") -> None:
    axes.plot(*(own.draws[:_DOTS] for own in pair), ".", color=BLUE, ms=2, alpha=0.5)
    axes.set(xlabel=_titled(pair[0].name, units), ylabel=_titled(pair[1].name, units))
