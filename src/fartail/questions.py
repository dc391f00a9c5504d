"""The questions that fartail answers, and the choice of a method for them."""

import secrets
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.joint import Inputs
from fartail.inputs.space import Space, as_space
from fartail.methods.choice import choose
from fartail.methods.method import Method, Outcome, Question
from fartail.models.function import as_model
from fartail.results.histogram import histogram_of
from fartail.results.result import Result
from fartail.results.samples import Samples
from fartail.runs.evaluator import Evaluator
from fartail.runs.progress import Progress
from fartail.validation import number, numbers, whole

_MOST_BINS = 2000


def distribution(
    model: Any,
    inputs: Inputs,
    *,
    budget: int,
    edges: ArrayLike | None = None,
    tail: float = 1e-6,
    method: Method | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate the whole distribution of the model's output from at most `budget` runs.

    The histogram has the bins `edges`, or else reaches probability `tail` on both sides.
    Without a `method`, one is chosen from the budget and the dimension. Without a `seed`, one is
    drawn and kept in the result. `progress` defaults to on in a terminal or a notebook.
    """
    if not 1e-15 <= number("tail", tail) <= 0.1:
        raise InputError(f"tail must lie between 1e-15 and 0.1, not {tail!r}.")
    question = Question(None if edges is None else _checked_edges(edges), float(tail))
    space = as_space(inputs)
    model = as_model(model)
    budget = whole("budget", budget)
    seed = secrets.randbits(32) if seed is None else whole("seed", seed, 0)
    if method is None:
        method, reason = choose(question, space, budget)
    elif isinstance(method, Method):
        reason = "It was asked for."
    else:
        raise InputError(f"method must be a method such as ft.Multicanonical(), not {method!r}.")
    method._check(question, space, budget)

    evaluator = Evaluator(model, space, budget, Progress(budget, progress))
    try:
        outcome = method._run(question, evaluator, np.random.default_rng(seed))
    finally:
        evaluator.progress.close()
    return Result(
        calls=evaluator.calls,
        budget=budget,
        seed=seed,
        method=repr(method),
        reason=reason,
        warnings=(*outcome.warnings, *_shortfalls(question, outcome)),
        samples=_samples(outcome, space),
        _law=outcome.law,
        _edges=outcome.edges,
        _record={
            "model": str(model),
            "inputs": dict(space.description),
            "tail": question.tail,
            "version": version("fartail"),
            "diagnostics": outcome.diagnostics,
        },
    )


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


def _samples(outcome: Outcome, space: Space) -> Samples:
    values = space.values(outcome.points)
    return Samples(values, outcome.outputs, outcome.weights, outcome.predicted, space.columns)


def _shortfalls(question: Question, outcome: Outcome) -> list[str]:
    """Where the answer covers less than was asked for."""
    law = outcome.law
    if question.edges is None:
        grains = [law.grain(upper) for upper in (False, True)]
        reached, end = max(grains), 0 if grains[0] > grains[1] else -1
        if reached <= question.tail:
            return []
        if law.lower[end] == law.upper[end] and law.mass[0, end] > 20 * reached:
            return [
                f"The output stopped at {law.upper[end]:.6g}, a value that many runs share. If "
                f"that is not a true limit, what lies past it is bounded only to a probability of "
                f"{3 * reached:.1g}; return the quantity before it is clipped or rounded."
            ]
        return [
            f"The tails are resolved only to about {reached:.2g}, not the {question.tail:g} asked "
            "for. Raise the budget, or ask for a larger tail."
        ]
    empty = histogram_of(law, question.edges).probability == 0
    if not empty.any():
        return []
    return [
        f"{empty.sum()} of the {len(empty)} bins got no samples, and have only an upper bound; the "
        f"outputs seen run from {law.lower[0]:.6g} to {law.upper[-1]:.6g}. If the model can reach "
        "those bins, raise the budget; if not, change the edges."
    ]
