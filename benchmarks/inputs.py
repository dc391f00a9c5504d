"""Inputs of each kind: how fast they are drawn, copulas beside OpenTURNS's, and studies on them."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import openturns as ot
from scipy import special, stats

import fartail as ft
from benchmarks.campaign import over_seeds, table
from tests import mixed_inputs

DRAWS, REPEATS, SEEDS = 1_000_000, 5, 20
UNIT = ft.Normal(mean=0, std=1)


class Rayleigh(stats.rv_continuous):
    def _pdf(self, x):
        return x * np.exp(-(x**2) / 2)

    def _cdf(self, x):
        return 1 - np.exp(-(x**2) / 2)


def _least_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS + 1):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def _laws() -> dict[str, object]:
    snow, characteristic = ft.Gumbel(mean=2, std=1), {0.05: 355, 0.5: 400}
    return {
        "Poisson": stats.poisson(3),
        "Choice": ft.Choice({235: 0.2, 355: 0.8}),
        "Mixture": ft.Mixture([(0.7, 0.0), (0.3, snow)]),
        "Seed": ft.Seed(),
        "GEV": ft.GEV(location=2, scale=0.3, shape=0.1),
        "Pareto": ft.Pareto(location=2, scale=0.3, shape=0.1),
        "Shifted Weibull": ft.Weibull(mean=9, std=2, shift=3),
        "Shifted gamma": ft.Gamma(mean=9, std=2, shift=3),
        "Gumbel by quantiles": ft.Gumbel(quantiles=characteristic),
        "Beta by quantiles": ft.Beta(quantiles=characteristic, upper=500),
        "Truncated Poisson": ft.Truncated(stats.poisson(3), lower=1),
        "Own `rv_continuous`": Rayleigh(a=0)(),
        "`stats.Mixture`": stats.Mixture([stats.Normal(), stats.Normal(mu=3, sigma=2)]),
        "Lognormal, mean a formula": ft.LogNormal(mean="2 * w", std=0.4),
        "Weibull, mean a formula": ft.Weibull(mean="2 * w", std=0.4),
        "Gamma, scale a formula": ft.Gamma(shape=3, scale="2 * w"),
        "Gamma, mean a formula": ft.Gamma(mean="2 * w", std=0.4),
        "Poisson, mean a formula": stats.poisson("2 * w"),
        "Mixture with a formula": ft.Mixture([(0.7, 0.0), (0.3, ft.Gumbel(mean="w", std=1))]),
    }


def speed() -> str:
    u, lognormal = (
        np.random.default_rng(0).standard_normal((DRAWS, 2)),
        ft.LogNormal(mean=1, std=0.2),
    )
    rows = []
    for label, law in _laws().items():
        parent = {"w": lognormal} if "formula" in label else {}
        own = np.ascontiguousarray(u[:, : 1 + len(parent)])
        ours, plain = (
            _least_time(partial(ft.Inputs({**parent, "x": x}).from_normal, own))
            for x in (law, lognormal)
        )
        normals = _least_time(partial(np.random.default_rng(0).standard_normal, own.shape))
        rows.append((label, f"{(ours + normals) / (plain + normals):.1f}", f"{ours / plain:.1f}"))
    return table(("Input", "With the normal draws", "The map alone"), rows)


def copulas() -> str:
    rho, rows = np.sin(np.pi / 4), []
    pairs = {
        "gumbel": ({"theta": 2}, ot.GumbelCopula(2)),
        "clayton": ({"theta": 2}, ot.ClaytonCopula(2)),
        "frank": ({"theta": 5.7}, ot.FrankCopula(5.7)),
        "student": (
            {"tau": 0.5, "df": 4},
            ot.StudentCopula(4, ot.CorrelationMatrix(2, [1, rho, rho, 1])),
        ),
    }
    rng = np.random.default_rng(0)
    for family, (settings, theirs) in pairs.items():
        ours = ft.Inputs(
            {"a": UNIT, "b": UNIT}, copulas=[ft.Copula(family, ["a", "b"], **settings)]
        )
        u = rng.standard_normal((2000, 2))
        given = [theirs.computeConditionalCDF(b, [a]) for a, b in special.ndtr(ours.from_normal(u))]
        gap = np.abs(given - special.ndtr(u[:, 1])).max()
        own = _least_time(lambda ours=ours: ours.from_normal(rng.standard_normal((DRAWS, 2))))
        peers = ot.JointDistribution([ot.Normal()] * 2, theirs), theirs
        ratios = (own / _least_time(partial(peer.getSample, DRAWS)) for peer in peers)
        rows.append((family, f"{gap:.0e}", *(f"{ratio:.2f}" for ratio in ratios)))
    header = "Largest difference", "Time over OpenTURNS's", "Over that of its bare copula"
    return table(("Copula", *header), rows)


def _trial(name: str, seed: int) -> dict[str, float]:
    case = mixed_inputs.CASES[name]
    result = case.run(seed)
    limits = {key: value / case.truth for key, value in vars(result.estimate).items()}
    return {**limits, "warned": bool(result.warnings)}


def studies() -> str:
    rows = []
    for name, case in mixed_inputs.CASES.items():
        t = over_seeds(partial(_trial, name), SEEDS)
        errors, held = np.abs(t["value"] - 1), (t["low"] <= 1) & (t["high"] >= 1)
        figures = np.median(errors), errors.max(), held.mean(), np.median(t["high"] - t["low"]) / 2
        shown = (f"{figure:.1%}" for figure in (*figures, t["warned"].mean()))
        rows.append((name, f"{case.truth:.3e}", case.budget, *shown))
    header = "Probability", "Runs", "Median error", "Worst", "Coverage", "Half-width", "Warned"
    return table(("Study", *header), rows)
