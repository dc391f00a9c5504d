"""OpenTURNS's subset simulation and NAIS, with 1,000 samples a level and otherwise its defaults."""

from typing import Any

import numpy as np
import openturns as ot

import fartail as ft
from benchmarks.campaign import Counted
from fartail.problems.problem import references

ot.Log.Show(ot.Log.NONE)
_MARGINALS = {
    "normal": lambda mean, std: ot.Normal(mean, std),
    "lognormal": lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
    "uniform": lambda lower, upper: ot.Uniform(lower, upper),
    "exponential": lambda mean, std: ot.Exponential(1 / std, mean - std),
}


def reference_event(name: str) -> tuple[Any, Counted]:
    problem = ft.problems.get(name)
    model = Counted(problem.model, problem.inputs)
    entries = references("reliability")[name]["inputs"]
    marginals = [_MARGINALS[kind](**given) for count, kind, given in entries for _ in range(count)]
    function = ot.PythonFunction(
        len(marginals), 1, func_sample=lambda x: model(np.array(x))[:, None]
    )
    return _event(function, ot.JointDistribution(marginals)), model


def linear_event(dimension: int, index: float) -> Any:
    """In OpenTURNS's own compiled function type, which is its fastest."""
    slope = ot.Matrix([[-(dimension**-0.5)] * dimension])
    return _event(ot.LinearFunction([0.0] * dimension, [index], slope), ot.Normal(dimension))


def _event(function: Any, law: Any) -> Any:
    output = ot.CompositeRandomVector(function, ot.RandomVector(law))
    return ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)


def solve(method: str, event: Any, seed: int, size: int = 1000) -> dict[str, float]:
    """The value is NaN if OpenTURNS gives no answer."""
    ot.RandomGenerator.SetSeed(seed)
    # Blocks are faster. One as large as a whole level would make its chains worse.
    block = size // 10 if method == "subset" else 1
    try:
        algorithm = ot.SubsetSampling(event) if method == "subset" else ot.NAIS(event)
        algorithm.setMaximumOuterSampling(size // block)
        algorithm.setBlockSize(block)
        algorithm.setMaximumTimeDuration(30)
        algorithm.run()
    except (RuntimeError, TypeError, ValueError):
        return {"value": np.nan, "low": np.nan, "high": np.nan, "runs": 0}
    result = algorithm.getResult()
    value, half = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    runs = result.getOuterSampling() * result.getBlockSize()
    return {"value": value, "low": value - half, "high": value + half, "runs": runs}


def approximate(name: str, order: str, solver: str) -> tuple[float, int]:
    """FORM's or Breitung's probability, from the mean, and the runs made. NaN if it fails."""
    event, model = reference_event(name)
    optimiser = getattr(ot, solver)()
    optimiser.setMaximumCallsNumber(10_000)
    optimiser.setStartingPoint(event.getAntecedent().getDistribution().getMean())
    try:
        algorithm = getattr(ot, order)(optimiser, event)
        algorithm.run()
        found = algorithm.getResult()
        value = found.getEventProbability if order == "FORM" else found.getEventProbabilityBreitung
        return value(), model.calls
    except (RuntimeError, TypeError, ValueError):
        return np.nan, model.calls
