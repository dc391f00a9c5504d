"""Direct sampling."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.space import Space
from fartail.methods.method import Method, Outcome, Question, most_kept, require_variation
from fartail.results.cells import leave_one_out, tally
from fartail.results.histogram import bin_cuts
from fartail.results.law import Law
from fartail.runs.evaluator import Evaluator

LEAST_BUDGET = 10
_GROUPS = 32


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Independent draws from the inputs. It assumes nothing, and sees down to about 1 / budget."""

    def _check(self, question: Question, space: Space, budget: int) -> None:
        if budget < LEAST_BUDGET:
            raise InputError(
                f"A budget of {budget} is too small: Monte Carlo needs {LEAST_BUDGET} runs or more."
            )

    def _run(self, question: Question, evaluator: Evaluator, rng: Generator) -> Outcome:
        draws, dimension = evaluator.budget, evaluator.space.dimension
        batch = most_kept(max(dimension, evaluator.space.width))
        outputs = np.empty(draws)
        for start in range(0, draws, batch):
            points = rng.standard_normal((min(batch, draws - start), dimension))
            outputs[start : start + batch] = evaluator(points)
            if not start:
                kept, kept_outputs = points, outputs[:batch].copy()
        require_variation(outputs)

        groups = np.array_split(outputs, min(_GROUPS, draws))
        for group in groups:
            group.sort()
        edges = question.edges_for(_law(groups, np.empty(0)))
        return Outcome(
            _law(groups, bin_cuts(edges)),
            edges,
            kept,
            kept_outputs,
            np.full(len(kept), 1 / len(kept)),
            np.zeros(len(kept), dtype=bool),
        )


def _law(groups: list[Floats], cuts: Floats) -> Law:
    cells = tally([groups], cuts)
    counts = leave_one_out(cells.counts[0])
    return cells.law(counts / counts.sum(axis=1, keepdims=True), draws=sum(map(len, groups)))
