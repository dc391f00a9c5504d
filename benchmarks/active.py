"""Active learning with its default settings, beside Wu & Li's figures."""

from functools import cache, partial
from typing import Any

import numpy as np

import fartail as ft
from benchmarks.campaign import Counted, over_seeds, table
from benchmarks.reliability import confidently_wrong, error, held, trial
from fartail.problems.reliability import NAMES
from tests import random_problems
from tests.checks import holds

SEEDS, ISHIGAMI_SEEDS = 10, 20
# Fewer serve from this budget on, where a study takes long.
LARGE_BUDGET, FEWER_SEEDS = 500, 4
# The budget, and the paper's runs and error.
DISTRIBUTIONS = {
    "wu_li_1": (80, "926, 0.033"),
    "wu_li_2": (50, "4,775, 0.038"),
    "wu_li_3": (250, "4,885, -"),
    "wu_li_1_d8": (800, "3,226, 0.042"),
    "wu_li_1_d16": (3000, "16,886, 0.067"),
}
LARGE = ("RP54", "RP63")
SMALL = [name for name in NAMES if name not in LARGE]


def _seeds(budget: int) -> int:
    return SEEDS if budget < LARGE_BUDGET else FEWER_SEEDS


def _distribution(name: str, seed: int) -> dict[str, Any]:
    problem = ft.problems.get(name)
    model, truth = Counted(problem.model, problem.inputs), problem.probabilities
    result = ft.distribution(
        model, problem.inputs, budget=DISTRIBUTIONS[name][0], edges=problem.edges, seed=seed
    )
    bins = result.histogram
    return {
        "runs": model.calls,
        "errors": bins.probability / truth - 1,
        "held": holds(bins, truth),
        "width": (bins.high - bins.low) / (2 * truth),
        "warned": bool(result.warnings),
    }


def distributions() -> str:
    rows = []
    for name, (budget, paper) in DISTRIBUTIONS.items():
        t = over_seeds(partial(_distribution, name), _seeds(budget))
        shares = (t["held"].mean(), np.median(t["width"]), t["warned"].mean())
        middle = np.median(np.abs(t["errors"]).mean(axis=1))
        rows.append(
            (name, f"{t['runs'].max():,}", f"{middle:.4f}", *(f"{s:.1%}" for s in shares), paper)
        )
    header = (
        "Problem",
        "Runs",
        "Error",
        "Coverage",
        "Half-width",
        "Warned",
        "Wu & Li's runs, error",
    )
    return table(header, rows)


def _reference(name: str, budget: int, seed: int) -> dict[str, float]:
    return trial(ft.problems.get(name), budget, None, seed)


@cache
def _campaign(name: str, budget: int) -> dict[str, np.ndarray]:
    return over_seeds(partial(_reference, name, budget), _seeds(budget))


def _width(trials: dict[str, np.ndarray]) -> float:
    return float(np.median(trials["high"] - trials["low"]) / 2)


def _cell(trials: dict[str, np.ndarray]) -> str:
    return f"{error(trials):.3f} / {held(trials).mean():.0%} / {_width(trials):.3f}"


def probabilities() -> str:
    rows = [(name, *(_cell(_campaign(name, n)) for n in (50, 100)), "-") for name in SMALL]
    rows += [(name, "-", "-", _cell(_campaign(name, 500))) for name in LARGE]
    columns = [
        [_campaign(name, n) for name in names]
        for n, names in ((50, SMALL), (100, SMALL), (500, LARGE))
    ]
    for label, figure in (
        ("Median RMS error", lambda c: f"{np.median([error(t) for t in c]):.4f}"),
        ("Coverage", lambda c: f"{np.mean([held(t) for t in c]):.1%}"),
        ("Confidently wrong", lambda c: f"{np.mean([confidently_wrong(t) for t in c]):.1%}"),
    ):
        rows.append((f"**{label}**", *map(figure, columns)))
    return table(("Problem", "50 runs", "100 runs", "500 runs"), rows)


def _random(draw: Any, seed: int) -> dict[str, float]:
    # Development used the problems below 20,000.
    return trial(draw(30_000 + seed), 100, None, seed)


def unseen() -> str:
    rows = []
    for label, draw, count in (
        ("Planes, corners, paraboloids and ripples", random_problems.draw, 100),
        ("Curved regions, jumps and rounding", random_problems.draw_awkward, 100),
    ):
        t = over_seeds(partial(_random, draw), count)
        figures = (
            np.median(np.abs(t["value"] - 1)),
            held(t).mean(),
            _width(t),
            t["warned"].mean(),
            confidently_wrong(t).mean(),
        )
        rows.append((label, count, *(f"{figure:.1%}" for figure in figures)))
    header = (
        "Problems",
        "Count",
        "Median error",
        "Coverage",
        "Half-width",
        "Warned",
        "Confidently wrong",
    )
    return table(header, rows)


def _ishigami(seed: int) -> dict[str, float]:
    inputs = ft.Inputs({name: ft.Uniform(lower=-np.pi, upper=np.pi) for name in "abc"})
    model = ft.Expression("sin(a) + 7 * sin(b)**2 + 0.1 * c**4 * sin(a)")
    found = ft.distribution(model, inputs, budget=200, seed=seed).sensitivity()
    own, joint = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0]), 0.08 * np.pi**8 / 225
    exact = np.append(own, own + joint * np.array([1, 0, 1])) / (own.sum() + joint)
    values = [
        part[name].value for part in (found.first_order, found.total) for name in part and "abc"
    ]
    return {"error": np.abs(values - exact).max() if values else np.inf}


def ishigami() -> str:
    errors = over_seeds(_ishigami, ISHIGAMI_SEEDS)["error"]
    row = (f"{np.count_nonzero(errors < 0.03)} of {ISHIGAMI_SEEDS}", f"{errors.max():.3f}")
    return table(("Seeds with every index within 0.03", "Largest error"), [row])
