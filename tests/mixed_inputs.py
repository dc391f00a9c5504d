"""Studies on counts, choices, conditional inputs and copulas, with exact answers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

import fartail as ft

UNIT, SHARE = ft.Normal(mean=0, std=1), ft.Uniform(lower=0, upper=1)


@dataclass(frozen=True)
class Case:
    model: Callable
    inputs: ft.Inputs
    event: dict
    budget: int
    truth: float

    def run(self, seed, **settings):
        settings = {"budget": self.budget, **self.event, **settings}
        return ft.probability(self.model, self.inputs, seed=seed, **settings)


def _offshore():
    """Cracks weaken a member of one of two grades, under waves that grow with the wind."""
    inputs = ft.Inputs(
        {
            "cracks": stats.poisson(3),
            "grade": ft.Choice({235: 0.2, 355: 0.8}),
            "wind": ft.Weibull(shape=2.4, scale=10),
            "wave": ft.LogNormal(log_mean="log(0.2 * wind + 0.5)", log_std=0.2),
        }
    )

    def usage(cracks, grade, wind, wave):
        return (14 * wave**1.3 + 0.1 * wind**2) * (1 + 0.06 * cracks) / grade

    cracks, u = np.arange(60)[:, None], np.linspace(-9, 9, 3601)
    wind, weights = stats.weibull_min(2.4, scale=10).isf(stats.norm.sf(u)), stats.norm.pdf(u)
    truth = 0.0
    for grade, share in ((235, 0.2), (355, 0.8)):
        wave = ((grade / (1 + 0.06 * cracks) - 0.1 * wind**2).clip(1e-9) / 14) ** (1 / 1.3)
        chances = stats.norm.sf(np.log(wave / (0.2 * wind + 0.5)) / 0.2)
        truth += share * stats.poisson(3).pmf(cracks[:, 0]) @ chances @ weights / weights.sum()
    return Case(usage, inputs, {"above": 1}, 150, truth)


def _flood():
    """Both the surge and the rain pass their levels, which each does 3.4 times in 100,000."""
    laws = {"surge": ft.GEV(location=2, scale=0.3, shape=0.1), "rain": ft.Gamma(mean=30, std=20)}
    inputs = ft.Inputs(laws, copulas=[ft.Copula("gumbel", ["surge", "rain"], tau=0.5)])
    tail = 3.4e-5
    levels = stats.genextreme(-0.1, 2, 0.3).isf(tail), stats.gamma(2.25, scale=40 / 3).isf(tail)
    truth = 2 * tail + np.expm1(2**0.5 * np.log1p(-tail))

    def least(surge, rain):
        return np.minimum(surge / levels[0], rain / levels[1])

    return Case(least, inputs, {"above": 1}, 100, truth)


def _materials():
    strengths = {"steel": 6.0, "cast iron": 4.5, "alloy": 5.0}
    shares = {"steel": 0.9, "cast iron": 0.02, "alloy": 0.08}
    snow = ft.Mixture([(0.7, 0.0), (0.3, ft.Normal(mean=1, std=0.5))])

    def margin(material, load, snow):
        return np.array([strengths[text] for text in material]) - load - snow

    truth = sum(
        share * (0.7 * stats.norm.sf(own) + 0.3 * stats.norm.sf(own, 1, 1.25**0.5))
        for share, own in zip(shares.values(), strengths.values(), strict=True)
    )
    inputs = ft.Inputs({"material": ft.Choice(shares), "load": UNIT, "snow": snow})
    return Case(margin, inputs, {"below": 0}, 100, truth)


def _seeded(x, seed):
    return 4 - x - np.array([np.random.default_rng(own).standard_normal() for own in seed])


def _unseeded(x):
    return _seeded(x, x.view(np.uint64))


CASES = {
    "A count, a choice and a conditional input": _offshore(),
    "A joint extreme under a Gumbel copula": _flood(),
    "Both low under a Clayton copula": Case(
        lambda a, b: np.maximum(a, b),
        ft.Inputs({"a": SHARE, "b": SHARE}, copulas=[ft.Copula("clayton", ["a", "b"], tau=0.5)]),
        {"below": 1e-3},
        100,
        (2e6 - 1) ** -0.5,
    ),
    "A normal about another": Case(
        lambda x2: x2,
        ft.Inputs({"x1": UNIT, "x2": ft.Normal(mean="x1", std=1)}),
        {"above": 5},
        50,
        stats.norm.sf(5 / 2**0.5),
    ),
    "Named materials, and snow that is mostly 0": _materials(),
    "Two counts, to a limit that they can equal": Case(
        lambda a, b: a + b,
        ft.Inputs({"a": stats.poisson(3), "b": stats.poisson(2)}),
        {"above": 16},
        60,
        stats.poisson(5).sf(16),
    ),
    "A solver's own noise, with a `Seed`": Case(
        _seeded, ft.Inputs({"x": UNIT, "seed": ft.Seed()}), {"below": 0}, 300, stats.norm.sf(8**0.5)
    ),
    "The same, without": Case(
        _unseeded, ft.Inputs({"x": UNIT}), {"below": 0}, 300, stats.norm.sf(8**0.5)
    ),
}
