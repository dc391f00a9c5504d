"""Multicanonical sampling on the examples of Wu & Li (2016), beside the paper's figures."""

from functools import cache, partial
from typing import Any

import numpy as np
from scipy import stats

import fartail as ft
from benchmarks.campaign import Counted, over_seeds, table
from tests.checks import bin_probabilities, holds, linear

# Chain steps; the paper's error without a surrogate; its runs, error and beta_max with one.
PAPER = {
    "wu_li_1": (1_000_000, 0.0225, 926, 0.033, 0.05),
    "wu_li_2": (1_000_000, None, 4775, 0.038, 0.32),
    "wu_li_3": (200_000, None, 4885, None, 0.05),
    "wu_li_1_d8": (500_000, 0.037, 3226, 0.042, 0.075),
    "wu_li_1_d16": (500_000, 0.057, 16886, 0.067, 0.075),
}
BETAS = (0.92, 0.76, 0.32, 0.05, 0.003)
# The paper's runs, largest error and mean error.
TABLE_1 = (
    (796, 0.178, 0.042),
    (810, 0.148, 0.039),
    (809, 0.106, 0.033),
    (926, 0.132, 0.033),
    (1089, 0.122, 0.035),
)
TABLE_6 = (
    (894, 0.116, 0.034),
    (2523, 0.143, 0.042),
    (4775, 0.102, 0.038),
    (7456, 0.099, 0.038),
    (7589, 0.089, 0.037),
)
TABLE_3 = {
    100_000: ((100_000, 0.310, 0.079), (891, 0.259, 0.087)),
    1_000_000: ((1_000_000, 0.186, 0.039), (1855, 0.091, 0.033)),
    10_000_000: ((10_000_000, 0.047, 0.012), (2033, 0.058, 0.015)),
}
# Tables 2 and 7, without and with the surrogate.
MOMENTS = {
    "wu_li_1": (
        (14.43, 44.04, 241.11, 7505.02, 113171.57),
        (14.28, 44.04, 230.10, 7456.33, 111877.63),
    ),
    "wu_li_2": (
        (0.6024, 8.97e-5, 7.04e-8, 2.43e-8, 5.32e-11),
        (0.6025, 9.04e-5, 7.55e-8, 2.46e-8, 5.54e-11),
    ),
}
# Sweeps leave the number of runs to beta_max.
AMPLE = 50_000


def gamma_five(x: np.ndarray) -> np.ndarray:
    return (x**2).sum(axis=1) / 2


def _problem(name: str) -> tuple[Any, ft.Inputs, np.ndarray, np.ndarray]:
    if name == "normal":
        edges = np.linspace(-1, 1, 41) * stats.norm.isf(1e-12)
        return linear, ft.Inputs.standard_normal(10), edges, bin_probabilities(stats.norm(), edges)
    if name == "gamma":
        law = stats.gamma(5)
        edges = np.append(np.geomspace(law.ppf(1e-12), 2, 16), np.linspace(4, law.isf(1e-12), 25))
        return gamma_five, ft.Inputs.standard_normal(10), edges, bin_probabilities(law, edges)
    problem = ft.problems.get(name)
    return problem.model, problem.inputs, problem.edges, problem.probabilities


def _trial(name: str, budget: int, method: ft.Multicanonical, seed: int) -> dict[str, Any]:
    model, inputs, edges, truth = _problem(name)
    counted = Counted(model, inputs)
    result = ft.distribution(counted, inputs, budget=budget, edges=edges, method=method, seed=seed)
    errors = np.abs(result.histogram.probability / truth - 1)
    figures = {
        "runs": counted.calls,
        "error": errors.mean(),
        "worst": errors.max(),
        "held": holds(result.histogram, truth),
        "warned": bool(result.warnings),
    }
    if name in MOMENTS:
        figures["moments"] = [result.mean().value, *(result.moment(k).value for k in range(2, 6))]
    return figures


@cache
def _campaign(
    name: str, samples: int, seeds: int, budget: int | None = None, surrogate: Any = None
) -> dict[str, np.ndarray]:
    method = ft.Multicanonical(samples=samples, surrogate=surrogate)
    return over_seeds(partial(_trial, name, budget or samples, method), seeds)


def _pair(name: str) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    samples, _, budget, _, beta = PAPER[name]
    plain = _campaign(name, samples, 3 if name == "wu_li_3" else 10)
    seeds = 3 if name == "wu_li_1_d16" else 10
    return plain, _campaign(name, samples, seeds, budget, ft.LocalGP(beta_max=beta))


def _ours(trials: dict[str, np.ndarray]) -> str:
    return _triple([np.median(trials[key]) for key in ("runs", "worst", "error")])


def _triple(figures: Any) -> str:
    return f"{figures[0]:,.0f} / {figures[1]:.3f} / {figures[2]:.3f}"


def headline() -> str:
    rows = []
    for name, (samples, plain_error, runs, error, _) in PAPER.items():
        plain, local = _pair(name)
        rows.append(
            (
                name,
                f"{samples:,}",
                f"{np.median(plain['error']):.4f}",
                plain_error or "-",
                f"{np.median(local['runs']):,.0f}",
                f"{np.median(local['error']):.4f}",
                f"{local['held'].mean():.1%}",
                f"{runs:,}, {error or '-'}",
            )
        )
    header = ("Problem", "Samples", "Plain error", "Paper's", "LocalGP runs", "LocalGP error")
    return table((*header, "LocalGP coverage", "Paper's runs, error"), rows)


def moments() -> str:
    rows = []
    for name, paper in MOMENTS.items():
        plain, local = (np.median(trials["moments"], axis=0) for trials in _pair(name))
        sources = {
            "exact": ft.problems.get(name).moments,
            "plain": plain,
            "plain, paper": paper[0],
            "LocalGP": local,
            "LocalGP, paper": paper[1],
        }
        rows += [(name, key, *(f"{v:.5g}" for v in values)) for key, values in sources.items()]
    return table(("Problem", "Source", "Mean", "Variance", "Third", "Fourth", "Fifth"), rows)


def beta_sweep() -> str:
    rows = []
    for name, paper in (("wu_li_1", TABLE_1), ("wu_li_2", TABLE_6)):
        for beta, theirs in zip(BETAS, paper, strict=True):
            trials = _campaign(name, 1_000_000, 10, AMPLE, ft.LocalGP(beta_max=beta))
            rows.append((name, beta, _ours(trials), _triple(theirs)))
    published = ft.LocalGP(adapt=False, p=1, initial=50)
    for name, paper in (("wu_li_1", TABLE_1), ("wu_li_2", TABLE_6)):
        trials = _campaign(name, 1_000_000, 10, AMPLE, published)
        rows.append((f"{name}, paper's kernel", 0.05, _ours(trials), _triple(paper[3])))
    return table(("Problem", "beta_max", "fartail", "Paper"), rows)


def size_sweep() -> str:
    rows = []
    for samples, (plain, local) in TABLE_3.items():
        seeds = 3 if samples > 1_000_000 else 10
        ours = _campaign("wu_li_1", samples, seeds)
        assisted = _campaign("wu_li_1", samples, seeds, AMPLE, ft.LocalGP(beta_max=0.075))
        rows.append((f"{samples:,}", _ours(ours), _triple(plain), _ours(assisted), _triple(local)))
    return table(("Samples", "Plain", "Paper's", "LocalGP", "Paper's"), rows)


def coverage() -> str:
    rows = []
    for name in ("wu_li_1", "wu_li_2", "wu_li_1_d8", "wu_li_1_d16", "normal", "gamma"):
        trials = _campaign(name, 100_000, 100)
        held = trials["held"]
        figures = (held.mean(), held.mean(axis=0).min(), trials["warned"].mean())
        rows.append((name, f"{np.median(trials['error']):.3f}", *(f"{f:.1%}" for f in figures)))
    return table(("Problem", "Error", "Bins covered", "Worst single bin", "Runs that warn"), rows)
