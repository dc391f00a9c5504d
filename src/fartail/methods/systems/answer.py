"""The probabilities of a system and of its modes, by any method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats, Mask
from fartail.formulas.condition import Comparison, Condition, branches
from fartail.formulas.system import System
from fartail.methods.method import Method, Outcome, Question, Sampled
from fartail.methods.shortfalls import WIDEST_RATIO
from fartail.methods.systems.counting import CountingMargin
from fartail.methods.systems.passes import Pass, run_passes
from fartail.methods.systems.pooling import Part, Pool, relative_variance, share_of
from fartail.results.estimate import Estimate
from fartail.runs.evaluator import Evaluator
from fartail.runs.measure import Margin


@dataclass(frozen=True)
class SystemOutcome:
    """`outcome` has the samples of all passes, whose laws are of no further use. `mode_weights`
    has a column for each mode, which makes the samples a sample of that mode."""

    outcome: Outcome
    estimate: Estimate
    modes: dict[str, Estimate]
    mode_weights: Floats
    history: list[tuple[int, float]]


# From what failed runs count as, and a condition: its probability, and every sample's weight in it.
Solve = Callable[[str, Condition], tuple[Estimate, Floats]]


def answer_system(
    system: System,
    plan: tuple[Condition, ...],
    question: Question,
    method: Method,
    evaluator: Evaluator,
    rng: Generator,
    reading: str,
) -> SystemOutcome:
    counter = CountingMargin(system) if method._sampled is Sampled.DIRECTLY else None
    margins = [counter or Margin(condition) for condition in plan]
    passes, gaps = [], []
    for found in run_passes(system, margins, question, method, evaluator, rng, reading):
        found, own = _with_gaps(found, evaluator)
        passes.append(found)
        gaps.append(own)

    solve: Solve
    if len(plan) == 1:
        solve = partial(_within, passes[0], gaps[0])
    elif method._sampled is Sampled.BLINDLY:
        solve = partial(_apart, passes)
    else:
        solve = partial(_pooled, passes, _memberships(passes, gaps))
    estimate, weights = _read(solve, reading, system.whole, passes)
    found_modes = {name: _read(solve, reading, mode, passes) for name, mode in system.modes.items()}
    modes = {name: own[0] for name, own in found_modes.items()}
    if counter is not None:
        worth = np.inf if evaluator.space.standard else _worth(passes[0].estimate("failure"))
        modes = {
            name: _both_ways(partial(counter.estimate, name, worth=worth), reading)
            for name in modes
        }

    outcome = _joined(system, passes, weights)
    if len(plan) == 1 and estimate.value:
        outcome.warnings.extend(_unresolved(modes, system, direct=counter is not None))
    if outcome.approximation is not None:
        outcome = replace(outcome, approximation=estimate.value)
        outcome.warnings.extend(_corners(system, plan))
    elif method._sampled is Sampled.BLINDLY and len(plan) > 1:
        outcome.warnings.extend(_contradiction(estimate, modes))
    columns = np.reshape([own[1] for own in found_modes.values()], (len(modes), len(weights))).T
    history = passes[0].history if len(plan) == 1 else []
    return SystemOutcome(outcome, estimate, modes, columns, history)


def _with_gaps(found: Pass, evaluator: Evaluator) -> tuple[Pass, Floats]:
    """The samples' gaps, which are NaN for predictions. True runs that are forgotten go."""
    assert evaluator.memory is not None
    outcome = found.outcome
    known, gaps = evaluator.memory.values_at(outcome.points, ~outcome.predicted)
    kept = known | outcome.predicted
    return replace(found, outcome=outcome.select(kept)), gaps[kept]


def _memberships(passes: list[Pass], gaps: list[Floats]) -> list[Mask]:
    """For each pass, which passes' events each of its samples is in. A failed run is in all."""
    return [
        np.column_stack(
            [
                np.isnan(own.outcome.outputs)
                | (other is own or len(at) == 0 or other.holds(own.outcome.points, at))
                for other in passes
            ]
        )
        for own, at in zip(passes, gaps, strict=True)
    ]


def _counted(found: Pass, reading: str) -> Floats:
    """The samples' weights, less those of failed runs if they are safe."""
    return np.asarray(
        found.outcome.weights * ~(np.isnan(found.outcome.outputs) & (reading == "safe"))
    )


def _within(found: Pass, gaps: Floats, reading: str, event: Condition) -> tuple[Estimate, Floats]:
    whole, weights = found.estimate(reading), _counted(found, reading)
    if event == found.condition:
        return whole, weights
    margins = event.margin(gaps)
    inside = (margins > 0) | (np.isnan(margins) & (reading != "safe"))
    return share_of(whole, weights, inside), weights * inside


def _apart(passes: list[Pass], reading: str, event: Condition) -> tuple[Estimate, Floats]:
    weights = [_counted(own, reading) * (own.condition == event) for own in passes]
    found = next(own for own in passes if own.condition == event)
    return found.estimate(reading), np.concatenate(weights)


def _pooled(
    passes: list[Pass], memberships: list[Mask], reading: str, event: Condition
) -> tuple[Estimate, Floats]:
    parts = [
        Part(own.estimate(reading), _counted(own, reading), inside)
        for own, inside in zip(passes, memberships, strict=True)
    ]
    pool = Pool(parts, linked=any(own.outcome.surrogate for own in passes))
    events = np.array([{*branches(own.condition)} <= {*branches(event)} for own in passes])
    weights = [pool.weights(i) * part.inside[:, events].any(axis=1) for i, part in enumerate(parts)]
    return pool.union(events), np.concatenate(weights)


def _read(
    solve: Solve, reading: str, event: Condition, passes: list[Pass]
) -> tuple[Estimate, Floats]:
    estimate, weights = solve(reading.replace("either", "failure"), event)
    if passes[0].outcome.approximation is not None:
        return Estimate(estimate.value, 0.0, 1.0), weights
    if any(own.outcome.law.failed[0] for own in passes):
        estimate = _both_ways(lambda way: solve(way, event)[0], reading)
    return estimate, weights


def _both_ways(estimate: Callable[[str], Estimate], reading: str) -> Estimate:
    """Under "either" the value takes failed runs for failures, and the limits cover both."""
    if reading != "either":
        return estimate(reading)
    cautious = estimate("failure")
    return replace(cautious, low=min(cautious.low, estimate("safe").low))


def _worth(estimate: Estimate) -> float:
    """How many independent draws would give this interval."""
    if not estimate.low:
        return float(-np.log(0.05) / estimate.high)
    return (1 - estimate.value) / (estimate.value * relative_variance(estimate) or 1e-300) + 1


def _joined(system: System, passes: list[Pass], weights: Floats) -> Outcome:
    outcomes = [found.outcome for found in passes]
    diagnostics = outcomes[0].diagnostics
    if len(passes) > 1:
        own = {system.label(found.condition): found.outcome.diagnostics for found in passes}
        diagnostics = {"passes": own}
    return replace(
        outcomes[0],
        points=np.concatenate([own.points for own in outcomes]),
        outputs=np.concatenate([own.outputs for own in outcomes]),
        predicted=np.concatenate([own.predicted for own in outcomes]),
        weights=weights,
        warnings=[warning for own in outcomes for warning in own.warnings],
        diagnostics=diagnostics,
    )


def _unresolved(modes: dict[str, Estimate], system: System, *, direct: bool) -> list[str]:
    remedy = (
        "Raise the budget, or leave the choice of method to fartail."
        if direct
        else "The budget is too small to seek each mode on its own. Raise it."
    )
    return [
        f"{name}: {'Few samples have' if own.value else 'No sample has'} {system.texts[name]}, so "
        f"its probability is {'rough' if own.value else 'only an upper bound'}. {remedy}"
        for name, own in modes.items()
        if own.high > WIDEST_RATIO * own.low and system.modes[name] != system.whole
    ]


def _corners(system: System, plan: tuple[Condition, ...]) -> list[str]:
    return [
        f"One surface stands for all of {system.spelled(condition)}, whose limit state has "
        "corners, so the figure may be far off. Leave the choice of method to fartail."
        for condition in plan
        if not isinstance(condition, Comparison)
    ]


def _contradiction(whole: Estimate, modes: dict[str, Estimate]) -> list[str]:
    least, most = max(own.low for own in modes.values()), sum(own.high for own in modes.values())
    if least <= whole.high and whole.low <= most:
        return []
    return [
        "The system's probability and its modes' contradict each other, so one of them has missed "
        "a failure region. Take the larger, and raise the budget."
    ]
