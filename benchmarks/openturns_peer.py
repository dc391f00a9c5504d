"""OpenTURNS's methods: with its defaults for the reference problems, and fitted to a budget."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
from openturns import experimental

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


def normal_event(margin: Callable[[np.ndarray], np.ndarray], dimension: int) -> Any:
    """For a margin that takes rows of independent standard normals."""
    function = ot.PythonFunction(dimension, 1, func_sample=lambda u: margin(np.array(u))[:, None])
    return _event(function, ot.Normal(dimension))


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


def design_point(event: Any, order: str, solver: str, runs: int) -> Any:
    """FORM's or SORM's result, with the search cut short at about `runs` runs.

    The default tolerances of 1e-5 would waste a small budget. The point reached is accepted even if
    it is off the limit state, and no point is run twice.
    """
    ot.ResourceMap.SetAsScalar("Analytical-LimitStateToleranceFactor", 1e9)
    law = event.getAntecedent().getDistribution()
    function = ot.MemoizeFunction(event.getFunction())
    # Forward differences halve the runs of a gradient.
    function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-3, function.getEvaluation()))
    function.setHessian(ot.CenteredFiniteDifferenceHessian(0.05, function.getEvaluation()))
    # From the origin Abdo-Rackwitz's steps are tiny, so the search starts some way downhill.
    slope = np.ravel(function.gradient(law.getMean()))
    optimiser = getattr(ot, solver)()
    optimiser.setStartingPoint(-3 * slope / np.linalg.norm(slope))
    optimiser.setMaximumCallsNumber(runs)
    optimiser.setCheckStatus(False)
    optimiser.setMaximumAbsoluteError(0.01)
    optimiser.setMaximumRelativeError(0.01)
    optimiser.setMaximumResidualError(0.01)
    optimiser.setMaximumConstraintError(0.01 * abs(function(law.getMean())[0]))
    if solver == "Cobyla":
        optimiser.setRhoBeg(1.0)
    else:
        # Its limit on calls leaves out those for gradients.
        optimiser.setMaximumIterationNumber(max(1, runs // (law.getDimension() + 3)))
    algorithm = getattr(ot, order)(optimiser, _event(function, law))
    algorithm.run()
    return algorithm.getResult()


def _sized(algorithm: Any, size: int, block: int) -> Any:
    algorithm.setMaximumOuterSampling(size // block)
    algorithm.setBlockSize(block)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    return algorithm


def sample(algorithm: Any, size: int, block: int = 1) -> float:
    """The estimate from `size` samples, or that many a level, with no early stop."""
    _sized(algorithm, size, block).run()
    return algorithm.getResult().getProbabilityEstimate()


def learn(event: Any, runs: int, seed: int, index: float) -> float:
    """Its experimental active learning, as Pystra's: Matérn 5/2 kriging, U, and no stopping rule.

    With subset simulation inside the loop it can run without end on an early surrogate. So the
    candidates come from a normal that is wide enough for the reliability index `index`, and subset
    simulation runs on the last surrogate only.
    """
    # By default no length scale may pass twice the design's range, even for an idle input.
    ot.ResourceMap.SetAsScalar("GaussianProcessFitter-OptimizationUpperBoundScaleFactor", 20.0)
    law = event.getAntecedent().getDistribution()
    dimension = law.getDimension()
    wide = ot.Normal([0.0] * dimension, [(1 + index**2 / dimension) ** 0.5] * dimension)
    first = max(12, 2 * dimension)
    design = ot.LHSExperiment(wide, first).generate()
    kernel, trend = ot.MaternModel([3.0] * dimension, 2.5), ot.ConstantBasisFactory(dimension)
    fitter = ot.GaussianProcessFitter(design, event.getFunction()(design), kernel, trend.build())
    pool = ot.ProbabilitySimulationAlgorithm(event, ot.ImportanceSamplingExperiment(wide))
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(
        fitter, _sized(pool, 5000, 1000), experimental.ActiveLearningUFunction(0.0, 1e300)
    )
    algorithm.setConvergenceCriterion(algorithm.ACTIVE_LEARNING)
    algorithm.setMaximumIterations(runs - first)
    algorithm.setSimulationAlgorithmSeed(seed)
    algorithm.run()
    last = ot.SubsetSampling(_event(algorithm.getResult().getGprResult().getMetaModel(), law))
    last.setMaximumTimeDuration(30)
    return sample(last, 50_000, 5000)
