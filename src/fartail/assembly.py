"""From a method's outcome to the `Result`."""

import platform
from dataclasses import dataclass, replace
from typing import Any

import numba
import numpy as np
import scipy

import fartail
from fartail.arrays import Floats, Mask
from fartail.inputs.joint import Inputs
from fartail.inputs.plausible import density_ratios
from fartail.inputs.space import Space
from fartail.methods.method import Outcome, Question
from fartail.methods.shortfalls import shortfalls
from fartail.results.estimate import Estimate
from fartail.results.result import Result
from fartail.results.samples import Samples
from fartail.results.sensitivity import Standardised
from fartail.sampling.smc import systematic

_PLAUSIBLE_LAWS, _REWEIGHTED = 1000, 1000


@dataclass(frozen=True)
class Origin:
    """How an outcome came about. `history` has rows of runs and the running estimate. `typical`
    has draws in the methods' space, where that is not standard normal."""

    model: str
    method: str
    reason: str
    seed: int
    history: list[tuple[int, float]]
    typical: Floats | None = None


def result_of(outcome: Outcome, question: Question, space: Space, origin: Origin) -> Result:
    """All but the counts of runs."""
    event = question.event
    kept: slice | Mask = slice(None) if event is None else event.score(outcome.outputs) > 0
    points, weights = outcome.points[kept], outcome.weights[kept]
    weights = weights / (weights.sum() or 1.0)
    values = space.values(points)
    libraries = {module.__name__: module.__version__ for module in (fartail, np, scipy, numba)}
    record: dict[str, Any] = {
        "model": origin.model,
        "inputs": dict(space.description),
        "tail": question.tail,
        "event": event and [event.below, event.above],
        "approximation": outcome.approximation,
        "input_uncertainty": None,
        "history": [list(row) for row in origin.history],
        "versions": {**libraries, "Python": platform.python_version()},
        "diagnostics": outcome.diagnostics,
    }
    unreached = shortfalls(question, outcome.law) if outcome.approximation is None else []
    return Result(
        calls=0,
        failed=0,
        failures=(),
        budget=0,
        seed=origin.seed,
        method=origin.method,
        reason=origin.reason,
        warnings=(*unreached, *outcome.warnings),
        samples=Samples(
            values, outcome.outputs[kept], weights, outcome.predicted[kept], space.columns
        ),
        _law=outcome.law,
        _edges=outcome.edges,
        _standardised=_standardised(points, values, space, origin) if weights.any() else None,
        _record=record,
    )


def with_input_uncertainty(result: Result, inputs: Inputs) -> Result:
    """Reweights the samples in the event to each plausible law of the fitted inputs."""
    warnings = [*result.warnings, *inputs._cautions()]
    spread = None
    # A tangent plane leaves out the far tails that make most of this range.
    if result.estimate and result._standardised is not None and not result._approximate:
        rng, weights = np.random.default_rng(result.seed), result.samples.weights
        picks = systematic(np.log(weights + 1e-300), _REWEIGHTED, rng)
        picks, repeats = np.unique(picks, return_counts=True)
        ratios = density_ratios(
            inputs, result._standardised.coordinates[picks], _PLAUSIBLE_LAWS, rng
        )
        if ratios is not None:
            found = np.minimum(result.estimate.value * (ratios @ repeats) / _REWEIGHTED, 1.0)
            spread = list(vars(Estimate._spanning(found, np.ones(len(found)))).values())
            if result.estimate.value > spread[2]:
                warnings.append(
                    "The probability is an average over input laws, and a few unlikely ones make "
                    "most of it, so it lies above their central range. It is the cautious figure. "
                    "The data do not pin down so far a tail: add tests, or name the families."
                )
            if len(picks) < 50:
                warnings.append(
                    f"The range over plausible input laws rests on only {len(picks)} samples of "
                    "the event, so it is rough. Raise the budget."
                )
    record = {**result._record, "input_uncertainty": spread}
    return replace(result, warnings=tuple(warnings), _record=record)


def _standardised(
    points: Floats, values: Floats, space: Space, origin: Origin
) -> Standardised | None:
    if space.axes is not None:
        return Standardised(points, space.log_density(points), space.axes, space.mixing)
    if origin.typical is None:
        return None
    typical = space.values(origin.typical)
    coordinates = (values - typical.mean(axis=0)) / (typical.std(axis=0) + 1e-300)
    return Standardised(coordinates, space.log_density(points), space.columns, None)
