"""Pystra and OpenTURNS on the engineering models.

Both see the limit less the largest response, as a function of independent standard normals. Each
trial is kept in build/peer-figures, under the peer's version and the trial's settings. Empty that
folder after changing a model, or the way in which a peer is set up.
"""

import json
import math
import os
import subprocess
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtri

import fartail as ft
from benchmarks import openturns_peer
from benchmarks.campaign import Counted, over_seeds
from benchmarks.engineering import SUMMARISED

ROOT = Path(__file__).parent.parent
FIGURES = ROOT / "build" / "peer-figures"
PYSTRA_PYTHON = os.environ.get("PYSTRA_PYTHON", ROOT / "build" / "pystra" / "bin" / "python")
# The number of seeds at each budget.
PYSTRA_SEEDS = {100: 5}
OPENTURNS_SEEDS = {100: 10, 300: 10, 1000: 10, 3000: 5, 10_000: 3}
# OpenTURNS's active learning is slow, so its answer after these runs stands for every budget.
LEARNING_RUNS, LEARNING_SEEDS = 100, 3
LEARNING = f"active learning, {LEARNING_RUNS} runs"

Outcome = dict[str, Any]


class Margin:
    """The limit less the largest response, at rows of independent standard normals."""

    def __init__(self, name: str, budget: int) -> None:
        self.budget = budget
        self.problem = ft.problems.get(name)
        self.model = Counted(self.problem.model, self.problem.inputs)
        self.dimension = self.problem.inputs.dimension

    def __call__(self, u: np.ndarray) -> np.ndarray:
        if self.model.calls + len(u) > self.budget:
            raise RuntimeError(f"Over the budget of {self.budget} runs.")
        responses = self.model(self.problem.inputs.from_normal(u))
        return self.problem.above - responses.reshape(len(u), -1).max(axis=1)


def _kept(peer: str, trial: Callable[..., Outcome], **settings: Any) -> Outcome:
    """The trial's outcome, which is computed only if it is not on file."""
    path = (
        FIGURES / peer / (",".join(f"{key}={value}" for key, value in settings.items()) + ".json")
    )
    if not path.exists():
        outcome = trial(**settings)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps({**settings, **outcome}), "utf-8")
        draft.replace(path)
    return json.loads(path.read_text("utf-8"))


@cache
def _pystra_version() -> str:
    script = "from importlib.metadata import version; print(version('pystra'))"
    return subprocess.check_output([PYSTRA_PYTHON, "-c", script], text=True).strip()


def _run_pystra(name: str, budget: int, rare: bool, seed: int) -> Outcome:
    margin = Margin(name, budget)
    job = {"dimension": margin.dimension, "runs": budget, "seed": seed, "rare": rare}
    command = [PYSTRA_PYTHON, ROOT / "benchmarks" / "pystra_peer.py"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        print(json.dumps(job), file=peer.stdin, flush=True)
        while "rows" in (reply := json.loads(peer.stdout.readline())):
            print(json.dumps(margin(np.array(reply["rows"])).tolist()), file=peer.stdin, flush=True)
    return {
        **reply,
        "value": reply["curve"][-1][1],
        "runs": margin.model.calls,
        "model_seconds": margin.model.seconds,
    }


def _pystra_trial(name: str, budget: int, seed: int) -> Outcome:
    rare = ft.problems.get(name).probability < 2e-3
    peer = f"pystra-{_pystra_version()}"
    return _kept(peer, _run_pystra, name=name, budget=budget, rare=rare, seed=seed)


def _form(solver: str, margin: Margin, event: Any, seed: int) -> float:
    runs = margin.budget * 2 // 3
    return openturns_peer.design_point(event, "FORM", solver, runs).getEventProbability()


def _sorm(solver: str, margin: Margin, event: Any, seed: int) -> float:
    # The curvatures take their runs after the search.
    runs = max(margin.budget // 4, margin.budget * 2 // 3 - 2 * margin.dimension**2)
    found = openturns_peer.design_point(event, "SORM", solver, runs)
    return found.getEventProbabilityHohenbichler()


def _form_and_sampling(solver: str, margin: Margin, event: Any, seed: int) -> float:
    found = openturns_peer.design_point(event, "FORM", solver, min(margin.budget // 2, 500))
    left = margin.budget - margin.model.calls
    algorithm = ot.PostAnalyticalImportanceSampling(found)
    return openturns_peer.sample(algorithm, left, max(1, left))


def _subset(margin: Margin, event: Any, seed: int) -> float:
    # As many levels as the true probability needs, even if the estimate is half of it.
    levels = math.ceil(-math.log10(margin.problem.probability / 2))
    size = margin.budget // levels // 10 * 10
    return openturns_peer.sample(ot.SubsetSampling(event), size, size // 10)


def _adaptive(
    kind: Any, quantile: float, levels: int, margin: Margin, event: Any, seed: int
) -> float:
    size = margin.budget // levels
    return openturns_peer.sample(kind(event, quantile), size, max(1, size // 50))


def _learning(margin: Margin, event: Any, seed: int) -> float:
    return openturns_peer.learn(event, margin.budget, seed, -ndtri(margin.problem.probability))


_SOLVERS = {"Abdo-Rackwitz": "AbdoRackwitz", "Cobyla": "Cobyla"}
_ADAPTIVE = {"cross-entropy": ot.StandardSpaceCrossEntropyImportanceSampling, "NAIS": ot.NAIS}
# These draw nothing at random, so one seed does.
_APPROXIMATIONS = {
    f"{order} ({label})": partial(method, solver)
    for order, method in (("FORM", _form), ("SORM", _sorm))
    for label, solver in _SOLVERS.items()
}
METHODS = {
    **_APPROXIMATIONS,
    **{
        f"FORM ({label}) and importance sampling": partial(_form_and_sampling, solver)
        for label, solver in _SOLVERS.items()
    },
    "subset simulation": _subset,
    **{
        f"{label} (quantile {quantile}, {levels} levels)": partial(
            _adaptive, kind, quantile, levels
        )
        for label, kind in _ADAPTIVE.items()
        for quantile, levels in ((0.1, 5), (0.25, 8))
    },
    LEARNING: _learning,
}


def _run_openturns(name: str, method: str, budget: int, seed: int) -> Outcome:
    margin = Margin(name, budget)
    event = openturns_peer.normal_event(margin, margin.dimension)
    ot.RandomGenerator.SetSeed(seed)
    try:
        outcome = {"value": METHODS[method](margin, event, seed)}
    except (RuntimeError, TypeError, ValueError) as error:
        outcome = {"value": None, "failure": str(error).strip()[:200]}
    return {**outcome, "runs": margin.model.calls}


def _openturns_trial(name: str, method: str, budget: int, seed: int) -> Outcome:
    peer = f"openturns-{ot.__version__}"
    return _kept(peer, _run_openturns, name=name, method=method, budget=budget, seed=seed)


def _error(trial: Callable[[int], Outcome], name: str, seed: int) -> dict[str, float]:
    """A study that gives no answer within its budget has an error of 1."""
    value = trial(seed)["value"]
    if value is None or not math.isfinite(value):
        return {"error": 1.0}
    return {"error": abs(value / ft.problems.get(name).probability - 1)}


def _errors(trial: Callable[..., Outcome], seeds: int, *settings: Any) -> dict[str, float]:
    """Each model's median error over the seeds."""
    errors = {}
    for name in SUMMARISED:
        t = over_seeds(partial(_error, partial(trial, name, *settings), name), seeds)
        errors[name] = float(np.median(t["error"]))
    return errors


def pystra_errors() -> dict[int, dict[str, float]]:
    """By runs, then by model."""
    return {runs: _errors(_pystra_trial, seeds, runs) for runs, seeds in PYSTRA_SEEDS.items()}


def pystra_seconds() -> dict[str, float]:
    """The median for 100 runs. It is the processor time of Pystra's process, so not the model's."""
    seeds = range(PYSTRA_SEEDS[100])
    return {
        name: float(np.median([_pystra_trial(name, 100, s)["processor_seconds"] for s in seeds]))
        for name in SUMMARISED
    }


def method_errors(method: str, budget: int) -> dict[str, float]:
    """The errors of one of OpenTURNS's methods, by model."""
    if method == LEARNING:
        return _errors(_openturns_trial, LEARNING_SEEDS, method, LEARNING_RUNS)
    seeds = 1 if method in _APPROXIMATIONS else OPENTURNS_SEEDS[budget]
    return _errors(_openturns_trial, seeds, method, budget)


def openturns_errors() -> dict[int, tuple[str, dict[str, float]]]:
    """By runs: the method with the least median over the models, and its errors by model."""
    return {
        budget: min(
            ((method, method_errors(method, budget)) for method in METHODS),
            key=lambda found: np.median(list(found[1].values())),
        )
        for budget in OPENTURNS_SEEDS
    }
