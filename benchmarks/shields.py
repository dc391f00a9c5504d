"""Subset simulation on densities: the examples of Shields's slides, beside their figures."""

from dataclasses import replace
from functools import partial

import numpy as np

import fartail as ft
from benchmarks.campaign import over_seeds, table
from benchmarks.reliability import error, held, trial

RHOS = (0, 0.9, 0.99, 0.999, 0.99999, 0.9999999)
# The slides' coefficients of variation in per cent, for modified Metropolis-Hastings and stretch.
# Our copy of their table has lost its layout, and with it the last column.
SLIDES = {
    2: ((39, 46, 68, 128, 132), (63, 74, 83, 75, 64)),
    10: ((39, 39, 43, 92, 115), (87, 92, 91, 79, 92)),
    50: ((35, 33, 32, 82, 96), (95, 123, 123, 100, 98)),
}


def _degenerate(n: int, rho: float, kernel: str, seed: int) -> dict[str, float]:
    problem = ft.problems.get("shields_1", n=n, rho=rho)
    noise = np.random.default_rng([seed, 1]).standard_normal((512, n))
    common = noise.mean(axis=1, keepdims=True)
    start = np.sqrt(1 - rho) * (noise - common) + np.sqrt(1 + (n - 1) * rho) * common
    density = ft.Density(problem.inputs._logpdf, start=start, effort=50_000)
    method = ft.Subset(kernel=kernel, samples_per_level=1000)
    return trial(replace(problem, inputs=density), 8000, method, seed)


def degenerate() -> str:
    rows = []
    for n, (mmh, stretch) in SLIDES.items():
        for kernel, slides in (("mmh", mmh), ("stretch", stretch), ("adaptive", ())):
            campaigns = [over_seeds(partial(_degenerate, n, rho, kernel), 40) for rho in RHOS]
            cells = [f"{t['value'].mean():.2f} ({error(t):.0%})" for t in campaigns]
            rows.append((n, kernel, *cells))
            if slides:
                rows.append((n, f"{kernel}, slides", *(f"({c}%)" for c in slides), "-"))
    return table(("n", "Kernel", *(f"ρ = {rho}" for rho in RHOS)), rows)  # noqa: RUF001


def _counted(name: str, kernel: str, budget: int, effort: int, seed: int) -> dict[str, float]:
    problem, evaluations = ft.problems.get(name), []

    def logpdf(x: np.ndarray) -> np.ndarray:
        evaluations.append(len(x))
        return problem.inputs._logpdf(x)

    density = ft.Density(logpdf, start=problem.inputs._start, effort=effort)
    figures = trial(replace(problem, inputs=density), budget, ft.Subset(kernel=kernel), seed)
    return {**figures, "evaluations": sum(evaluations)}


def hard_densities() -> str:
    rows = []
    for label, name, kernel, budget, effort in (
        ("Rosenbrock", "shields_2", "adaptive", 100_000, 10**7),
        ("Rosenbrock", "shields_2", "stretch", 100_000, 2 * 10**6),
        ("Rosenbrock", "shields_2", "mmh", 100_000, 2 * 10**6),
        ("Allen-Cahn", "shields_3", "adaptive", 50_000, 2 * 10**6),
        ("Allen-Cahn", "shields_3", "stretch", 50_000, 2 * 10**6),
        ("Allen-Cahn", "shields_3", "mmh", 20_000, 2 * 10**6),
    ):
        trials = over_seeds(partial(_counted, name, kernel, budget, effort), 20)
        counts = (f"{trials['evaluations'].max():.1e}", f"{trials['runs'].max():,}")
        shares = (error(trials), held(trials).mean(), trials["warned"].mean())
        rows.append((label, kernel, *counts, *(f"{share:.0%}" for share in shares)))
    header = ("Problem", "Kernel", "Density evaluations", "Runs", "RMS error", "Coverage", "Warned")
    return table(header, rows)
