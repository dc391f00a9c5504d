"""Active learning with its default settings, beside Wu & Li's figures and Pystra."""

import json
import os
import subprocess
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fartail as ft
from benchmarks.campaign import Counted, over_seeds, table
from benchmarks.reliability import confidently_wrong, error, held, trial
from benchmarks.speed import seconds
from fartail.problems.problem import references
from fartail.problems.reliability import NAMES
from tests import random_problems
from tests.checks import holds

ROOT = Path(__file__).parent.parent
SEEDS = 20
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
    for name, (_, paper) in DISTRIBUTIONS.items():
        t = over_seeds(partial(_distribution, name), SEEDS)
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
def _campaign(name: str, budget: int, seeds: int = SEEDS) -> dict[str, np.ndarray]:
    return over_seeds(partial(_reference, name, budget), seeds)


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


def _side_by_side(index: int) -> dict[str, Any]:
    name = SMALL[index]
    problem, entry = ft.problems.get(name), references("reliability")[name]
    job = {"entry": entry, "runs": 100, "seed": index, "rare": problem.probability < 2e-3}
    python = os.environ.get("PYSTRA_PYTHON", ROOT / "build" / "pystra" / "bin" / "python")
    command = [python, ROOT / "benchmarks" / "pystra_peer.py"]
    theirs = json.loads(subprocess.check_output(command, input=json.dumps(job), text=True))
    runs, values = np.transpose(theirs["curve"])
    ours = [_reference(name, n, index)["value"] for n in (30, 50, 70)]
    taken = seconds(lambda: ours.append(_reference(name, 100, index)["value"]))
    return {
        "ours": ours,
        "theirs": np.interp([30, 50, 70, 100], runs, values) / problem.probability,
        "times": (taken, theirs["seconds"]),
    }


def pystra() -> str:
    t, runs = over_seeds(_side_by_side, len(SMALL)), [30, 50, 70, 100]
    figure, rows = Figure(figsize=(6, 3.8), layout="constrained"), []
    axes = figure.subplots()
    for label, key, times in zip(
        ("fartail", "Pystra"), ("ours", "theirs"), t["times"].T, strict=True
    ):
        low, middle, high = np.quantile(np.abs(t[key] - 1), [0.25, 0.5, 0.75], axis=0)
        axes.plot(runs, middle, "o-", label=label)
        axes.fill_between(runs, low, high, alpha=0.2)
        rows.append((label, *(f"{value:.3f}" for value in middle), f"{np.median(times):.1f} s"))
    axes.set(yscale="log", xlabel="true runs", ylabel="relative error: median and quartiles")
    axes.legend(frameon=False)
    figure.savefig(ROOT / "docs" / "error-against-runs.png", dpi=110)
    ratios = t["times"][:, 0] / t["times"][:, 1]
    rows.append(("Ratio", *"----", f"{np.median(ratios):.2f}, at worst {ratios.max():.2f}"))
    return table(("", *(f"{n} runs" for n in runs), "Time for 100 runs"), rows)
