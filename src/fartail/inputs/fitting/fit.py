"""Multimodel inference: the families that could have given some values, each by its probability."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.families import Family
from fartail.inputs.fitting.candidates import CANDIDATES, FamilyPosterior
from fartail.inputs.fitting.predictive import Tabulated
from fartail.inputs.marginal import Marginal
from fartail.validation import fraction, numbers, one_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_VALUES, MOST_VALUES = 5, 100_000
# A family less probable than this plays no part.
_NEGLIGIBLE = 1e-4
# The right family's Anderson-Darling statistic exceeds this about once in 500 times.
_MISFIT = 1.35


@dataclass(frozen=True)
class FittedFamily:
    """`distribution` has the likeliest parameters. `intervals` has 95% limits for each."""

    distribution: Family
    intervals: dict[str, tuple[float, float]]
    probability: float
    aic: float
    bic: float


def fit(values: ArrayLike, families: Sequence[str] | None = None) -> "Fit":
    """The law of a new value, given these. It is usable wherever a distribution is.

    `families` are those of "normal", "lognormal", "gumbel", "weibull" and "gamma" to weigh. By
    default they are all that the values allow.
    """
    data = _checked(values)
    if families is None:
        # Where values hardly vary, their logarithms have the same shape as they do.
        wide = data.min() > 0 and data.std() > 1e-5 * data.mean()
        return Fit(data, [name for name, kind in CANDIDATES.items() if wide or not kind.logs])
    if not isinstance(families, str | list | tuple) or not families:
        raise InputError(f'families must be a list of names, as ["lognormal"], not {families!r}.')
    given = [families] if isinstance(families, str) else families
    names = list(dict.fromkeys(one_of("family", str(name).lower(), CANDIDATES) for name in given))
    for name in names:
        if CANDIDATES[name].logs and data.min() <= 0:
            raise InputError(
                f"A {name} has only positive values, but value {data.argmin() + 1} is "
                f"{data.min():g}. Correct it, or leave that family out."
            )
    return Fit(data, names)


class Fit(Marginal):
    """The posterior predictive law, averaged over `families`, which has the likeliest first."""

    def __init__(self, values: Floats, names: list[str]) -> None:
        self._values = np.sort(values)
        found = {name: FamilyPosterior(CANDIDATES[name], self._values) for name in names}
        chances = special.softmax([posterior.log_evidence for posterior in found.values()])
        ranked = sorted(zip(chances.tolist(), names, strict=True), reverse=True)
        self.families = {name: _summary(found[name], p, len(values)) for p, name in ranked}
        total = chances[chances > _NEGLIGIBLE].sum()
        self._parts = {name: (p / total, found[name]) for p, name in ranked if p > _NEGLIGIBLE}
        self._table = Tabulated(
            lambda x: np.sum([p * part.tails(x) for p, part in self._parts.values()], axis=0),
            self._values,
            all(part.candidate.logs for _, part in self._parts.values()),
        )
        self.warnings: tuple[str, ...] = ()
        if min(self._misfit(part.best) for _, part in self._parts.values()) > _MISFIT:
            self.warnings = (
                "None of the families fits the values well, so its tails are in doubt. Look at the "
                "probability plot for outliers, mixed batches or coarse rounding.",
            )

    def from_normal(self, u: Floats) -> Floats:
        return self._table.from_normal(u)

    def to_normal(self, x: Floats) -> Floats:
        return self._table.to_normal(x)

    def quantile(self, p: float) -> float:
        """The value that a new one falls below with probability `p`."""
        return float(self.from_normal(np.array([special.ndtri(fraction("p", p))]))[0])

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """A normal probability plot of the values and the families. With `path`, it is saved."""
        from fartail.figures import plotted
        from fartail.inputs.fitting.plot import draw

        return plotted(lambda figure: draw(self, figure), path)

    def _plausible(self, count: int, rng: Generator) -> list[Marginal]:
        parts = list(self._parts.values())
        nodes = [(part, node) for _, part in parts for node in range(len(part.weights))]
        limits = np.cumsum(np.concatenate([p * part.weights for p, part in parts]))
        picks = limits[:-1].searchsorted((rng.permutation(count) + rng.random(count)) / count)
        return [nodes[pick][0].member(nodes[pick][1]) for pick in picks]

    def _cautions(self) -> tuple[str, ...]:
        return self.warnings

    def _misfit(self, member: Family) -> float:
        u, count = member.to_normal(self._values), len(self._values)
        logs = special.log_ndtr(u) + special.log_ndtr(-u[::-1])
        return float(-count - np.arange(1, 2 * count, 2) @ logs / count)

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {p:.0%}" for name, (p, _) in self._parts.items() if p > 0.005)
        values = self._values
        return (
            f"Fit({len(values):,} values from {values[0]:.6g} to {values[-1]:.6g}, mean "
            f"{values.mean():.6g}, std {values.std(ddof=1):.4g}: {shares})"
        )

    def __str__(self) -> str:
        rows = [
            f"{row.probability:11.1%} {row.aic:10.1f} {row.bic:10.1f}  "
            f"{type(row.distribution).__name__}("
            + ", ".join(f"{key}={value:.5g}" for key, value in row.distribution.parameters.items())
            + ")"
            for row in self.families.values()
        ]
        header = f"probability {'AIC':>10} {'BIC':>10}  likeliest member"
        return "\n".join(
            [
                f"Families for {len(self._values):,} values",
                header,
                *rows,
                *(f"Warning: {w}" for w in self.warnings),
            ]
        )


def _summary(posterior: FamilyPosterior, probability: float, count: int) -> FittedFamily:
    nodes = np.flatnonzero(posterior.weights > 1e-7)
    members = [posterior.member(node).parameters for node in nodes.tolist()]
    intervals = {}
    for key in posterior.best.parameters:
        values, which = np.unique([member[key] for member in members], return_inverse=True)
        mass = np.bincount(which, posterior.weights[nodes])
        scores = special.ndtri((np.cumsum(mass) - mass / 2) / mass.sum())
        low, high = (float(np.interp(z, scores, values)) for z in (-1.96, 1.96))
        intervals[key] = (low, high)
    deviance = -2 * posterior.log_likelihood
    bic = deviance + 2 * float(np.log(count))
    return FittedFamily(posterior.best, intervals, probability, deviance + 4, bic)


def _checked(values: ArrayLike) -> Floats:
    if isinstance(values, str | PathLike):
        raise InputError("fit takes the values themselves, as a list or an array.")
    if isinstance(values, list | tuple):
        for place, value in enumerate(values, 1):
            if isinstance(value, str | None):
                raise InputError(f"Value {place} is {value!r}, which is not a number.")
    data = numbers("values", values).squeeze()
    if data.ndim > 1:
        raise InputError(f"values has shape {data.shape}. Fit one column at a time.")
    if not LEAST_VALUES <= data.size <= MOST_VALUES:
        raise InputError(
            f"A fit needs from {LEAST_VALUES} to {MOST_VALUES:,} values, not {data.size:,}. "
            "Otherwise, choose a distribution and its parameters yourself."
        )
    if len(np.unique(data)) < 3 or data.std() < 1e-12 * np.abs(data).max():
        raise InputError(
            "The values hardly differ, so no continuous law fits them. Give more digits, or make "
            "this input a constant."
        )
    return data
