"""The default method on models that behave as solvers do, with all their outputs."""

from functools import partial

import numpy as np

import fartail as ft
from benchmarks.campaign import Counted, over_seeds, table
from benchmarks.models import development
from fartail.problems.engineering import NAMES

# The number of seeds at each budget.
SEEDS = {100: 10, 300: 10, 1000: 10}
# With its 60 inputs, `hysteretic` is tried at the largest budget only, and stands apart.
SUMMARISED = [name for name in NAMES if name != "hysteretic"]

# Median error, coverage, median half-width and share warned.
Figures = tuple[float, float, float, float]


def trial(name: str, budget: int, seed: int) -> dict[str, float]:
    """Figures relative to the true probability."""
    problem = ft.problems.get(name) if name in NAMES else development.MODELS[name].problem()
    model = Counted(problem.model, problem.inputs)
    result = ft.probability(
        model, problem.inputs, of=problem.of, above=problem.above, budget=budget, seed=seed
    )
    if model.calls > budget:
        raise RuntimeError(f"{name}, seed {seed}: {model.calls} runs on a budget of {budget}.")
    limits = {key: value / problem.probability for key, value in vars(result.estimate).items()}
    return {**limits, "runs": model.calls, "warned": bool(result.warnings)}


def _figures(name: str, budget: int) -> Figures:
    t = over_seeds(partial(trial, name, budget), SEEDS[budget])
    return (
        np.median(np.abs(t["value"] - 1)),
        np.mean((t["low"] <= 1) & (t["high"] >= 1)),
        np.median(t["high"] - t["low"]) / 2,
        t["warned"].mean(),
    )


def _worst(column: list[Figures]) -> Figures:
    error, coverage, width, warned = np.transpose(column)
    return error.max(), coverage.min(), width.max(), warned.max()


def _cell(figures: Figures) -> str:
    return "{:.3f} / {:.0%} / {:.3f} / {:.0%}".format(*figures)


def default() -> str:
    columns = [[_figures(name, budget) for name in SUMMARISED] for budget in SEEDS]
    rows = [(name, *map(_cell, row)) for name, *row in zip(SUMMARISED, *columns, strict=True)]
    rows.append(("**Median**", *(_cell(np.median(column, axis=0)) for column in columns)))
    rows.append(("**Worst**", *(_cell(_worst(column)) for column in columns)))
    rows.append(("hysteretic", "-", "-", _cell(_figures("hysteretic", max(SEEDS)))))
    rows += [(name, *(_cell(_figures(name, n)) for n in SEEDS)) for name in development.MODELS]
    return table(("Model", *(f"{budget:,} runs" for budget in SEEDS)), rows)
