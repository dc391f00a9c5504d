"""The questions that fartail answers, and the choice of a method for them."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fartail.arrays import Floats
from fartail.assembly import Origin, result_of, with_input_uncertainty
from fartail.errors import InputError
from fartail.inputs.density import Density
from fartail.inputs.joint import Inputs
from fartail.inputs.sampler import Sampler
from fartail.inputs.space import as_space
from fartail.methods.choice import settle_method
from fartail.methods.method import Method, Question
from fartail.models.fingerprint import digest
from fartail.models.function import as_model
from fartail.results.event import Event
from fartail.results.result import Result
from fartail.runs.setup import RunSettings, evaluating
from fartail.sampling.warmup import Draws
from fartail.validation import number, numbers, whole

_MOST_BINS = 2000


def distribution(
    model: Any,
    inputs: Inputs | Density | Sampler,
    *,
    budget: int,
    edges: ArrayLike | None = None,
    tail: float = 1e-6,
    method: Method | None = None,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
    workers: int = 1,
    executor: Any = None,
    on_failure: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate the whole distribution of the model's output from at most `budget` runs.

    The histogram has the bins `edges`, or else reaches probability `tail` on both sides.
    Without a `method`, one is chosen from the budget and the dimension. Without a `seed`, one is
    drawn and kept in the result. `progress` defaults to on in a terminal or a notebook.

    `store` is a file that keeps every run, so that the same call resumes. Runs go to a local pool
    of `workers`, or to a concurrent.futures `executor`. `on_failure` is "stop", "retry", or
    "failure" or "safe" to count a failed run as that; without it, intervals cover both readings.
    """
    question = whole_law(edges, tail)
    settings = RunSettings(seed, store, workers, executor, on_failure, progress)
    return _answer(question, model, inputs, budget, method, settings)


def probability(
    model: Any,
    inputs: Inputs | Density | Sampler,
    *,
    budget: int,
    below: float | None = None,
    above: float | None = None,
    method: Method | None = None,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
    workers: int = 1,
    executor: Any = None,
    on_failure: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate P(y <= below) or P(y > above), as `.estimate`, from at most `budget` runs.

    With both it is that of the two tails together, or of the band between if above < below.
    The other arguments are those of `distribution`.
    """
    settings = RunSettings(seed, store, workers, executor, on_failure, progress)
    event = Event(below, above, failed_runs=on_failure != "safe")
    return _answer(Question(event), model, inputs, budget, method, settings)


def _answer(
    question: Question,
    model: Any,
    inputs: Inputs | Density | Sampler,
    budget: int,
    method: Method | None,
    settings: RunSettings,
) -> Result:
    space = as_space(inputs)
    model = as_model(model)
    budget = whole("budget", budget)
    method, reason = settle_method(question, space, budget, method)

    edges = None if question.edges is None else question.edges.tobytes()
    study = digest(question.event, edges, question.tail, method, space.description)
    with evaluating(model, space, budget, settings, study) as (evaluator, seed):
        rng = np.random.Generator(np.random.SFC64(seed))  # the fastest of NumPy's generators
        evaluator.progress.label = question.watched_label
        draws = None
        if isinstance(inputs, Density):
            draws = Draws(inputs, *method._draws(budget), rng)
            evaluator.space = draws.space(space)
        outcome = method._run(question, evaluator, rng)
        cautions = evaluator.review()
    policy = settings.on_failure
    law = replace(outcome.law, reading=policy if policy in ("failure", "safe") else "either")
    outcome = replace(outcome, law=law)
    typical = None if draws is None else draws.walkers.chains.points
    origin = Origin(str(model), repr(method), reason, seed, evaluator.history, typical)
    result = result_of(outcome, question, evaluator.space, origin)
    if isinstance(inputs, Inputs):
        result = with_input_uncertainty(result, inputs)
    elif draws is not None:
        cautions += draws.warnings()
        outcome.diagnostics.update(draws.diagnostics())
    return replace(
        result,
        calls=evaluator.calls,
        failed=evaluator.failures.count,
        failures=tuple(evaluator.failures.listed),
        budget=budget,
        warnings=(*cautions, *result.warnings),
    )


def whole_law(edges: ArrayLike | None = None, tail: float = 1e-6) -> Question:
    if not 1e-15 <= number("tail", tail) <= 0.1:
        raise InputError(f"tail must lie between 1e-15 and 0.1, not {tail!r}.")
    return Question(edges=None if edges is None else _checked_edges(edges), tail=float(tail))


def _checked_edges(edges: ArrayLike) -> Floats:
    checked = numbers("edges", edges)
    if (
        checked.ndim != 1
        or not 2 <= len(checked) <= _MOST_BINS + 1
        or (np.diff(checked) <= 0).any()
    ):
        raise InputError(
            f"edges must be an increasing list of 2 to {_MOST_BINS + 1:,} bin limits, such as "
            "np.linspace(0, 1, 41). Leave it out to have the range found."
        )
    return checked
