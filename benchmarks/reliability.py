"""Failure probabilities on the reference problems and on random ones, beside OpenTURNS."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import fartail as ft
from benchmarks import openturns_peer
from benchmarks.campaign import Counted, over_seeds, table
from fartail.problems.reliability import NAMES
from tests import random_problems
from tests.checks import linear

# NAIS does not finish these two, and it refuses others for their bounded inputs.
BEYOND_NAIS = ("RP54", "RP63")


def trial(problem: Any, budget: int, method: Any, seed: int) -> dict[str, float]:
    """Figures relative to the true probability."""
    model = Counted(problem.model, problem.inputs)
    result = ft.probability(model, problem.inputs, below=0, budget=budget, method=method, seed=seed)
    limits = {key: value / problem.probability for key, value in vars(result.estimate).items()}
    return {**limits, "runs": model.calls, "warned": bool(result.warnings)}


def error(trials: dict[str, np.ndarray]) -> float:
    return float(np.sqrt(np.nanmean((trials["value"] - 1) ** 2)))


def held(trials: dict[str, np.ndarray]) -> np.ndarray:
    return ((trials["low"] <= 1) & (trials["high"] >= 1))[~np.isnan(trials["value"])]


def confidently_wrong(trials: dict[str, np.ndarray]) -> np.ndarray:
    off = (trials["value"] < 0.5) | (trials["value"] > 2)
    return off & ~held(trials) & ~trials["warned"]


def _ours(name: str, method: Any, seed: int) -> dict[str, float]:
    return trial(ft.problems.get(name), 4000, method, seed)


def _theirs(name: str, method: str, seed: int) -> dict[str, float]:
    event, model = openturns_peer.reference_event(name)
    found = openturns_peer.solve(method, event, seed)
    truth = ft.problems.get(name).probability
    return {**{key: found[key] / truth for key in ("value", "low", "high")}, "runs": model.calls}


def reference() -> str:
    methods = {
        "ImportanceSampling()": (_ours, ft.ImportanceSampling(), 50),
        "OpenTURNS NAIS": (_theirs, "nais", 10),
        "Subset()": (_ours, ft.Subset(), 100),
        "OpenTURNS subset": (_theirs, "subset", 100),
    }
    columns = []
    for run, method, seeds in methods.values():
        names = [name for name in NAMES if method != "nais" or name not in BEYOND_NAIS]
        trials = {name: over_seeds(partial(run, name, method), seeds) for name in names}
        trials = {name: t for name, t in trials.items() if not np.isnan(t["value"]).all()}
        efficiency = {n: error(t) * np.sqrt(t["runs"].mean()) for n, t in trials.items()}
        cells = {n: f"{efficiency[n]:.2f}, {held(t).mean():.0%}" for n, t in trials.items()}
        pooled = [
            np.concatenate([held(t) for n, t in trials.items() if n != left_out]).mean()
            for left_out in (None, "RP110")
        ]
        summary = [f"{np.median(list(efficiency.values())):.2f}", *(f"{p:.1%}" for p in pooled)]
        columns.append([*(cells.get(name, "-") for name in NAMES), *summary])
    labels = [*NAMES, "**Median efficiency**", "**Coverage**", "**Coverage without RP110**"]
    return table(("Problem", *methods), zip(labels, *columns, strict=True))


def _deep(dimension: int, probability: float, seed: int) -> dict[str, float]:
    index = stats.norm.isf(probability)
    inputs = ft.Inputs.standard_normal(dimension)
    problem = random_problems.RandomProblem("", lambda x: index - linear(x), inputs, probability)
    return trial(problem, 10_000, ft.Subset(), seed)


def subset_bias() -> str:
    rows = []
    for dimension in (2, 30):
        for probability in (1e-3, 1e-6, 1e-9):
            trials = over_seeds(partial(_deep, dimension, probability), 300)
            mean = f"{trials['value'].mean():.3f} ± {stats.sem(trials['value']):.3f}"
            rows.append((dimension, f"{probability:g}", mean, f"{held(trials).mean():.1%}"))
    return table(("d", "Probability", "Estimate / truth, with standard error", "Coverage"), rows)


def _random(budget: int, method: Any, seed: int) -> dict[str, float]:
    # Development used the problems below 20,000.
    return trial(random_problems.draw(20_000 + seed), budget, method, seed)


def unseen() -> str:
    rows = []
    for label, budget, method in (
        ("ImportanceSampling()", 4000, ft.ImportanceSampling()),
        ("ImportanceSampling()", 1000, ft.ImportanceSampling()),
        ("Subset()", 4000, ft.Subset()),
    ):
        trials = over_seeds(partial(_random, budget, method), 400)
        silent = confidently_wrong(trials)
        figures = (np.median(np.abs(trials["value"] - 1)), held(trials).mean(), silent.mean())
        rows.append((label, f"{budget:,}", *(f"{figure:.1%}" for figure in figures)))
    return table(("Method", "Budget", "Median error", "Coverage", "Confidently wrong"), rows)
