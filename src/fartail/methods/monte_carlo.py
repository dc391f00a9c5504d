"""Direct sampling."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.space import GROUPS, Space
from fartail.methods.method import Method, Outcome, Question, most_kept, require_variation
from fartail.results.cells import leave_one_out, tally
from fartail.results.law import Law
from fartail.runs.evaluator import Evaluator

LEAST_BUDGET = 10


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Independent draws from the inputs. It assumes nothing, and sees down to about 1 / budget."""

    def _check(self, question: Question, space: Space, budget: int) -> None:
        if budget < LEAST_BUDGET:
            raise InputError(
                f"A budget of {budget} is too small: Monte Carlo needs {LEAST_BUDGET} runs or more."
            )

    def _run(self, question: Question, evaluator: Evaluator, rng: Generator) -> Outcome:
        draws, space = evaluator.remaining, evaluator.space
        batch = most_kept(max(space.dimension, space.width)) // GROUPS * GROUPS
        outputs = np.empty(draws)
        kept: list[tuple[Floats, Floats]] = []
        for start in range(0, draws, batch):
            points = space.draw(min(batch, draws - start), rng)
            outputs[start : start + batch] = found = evaluator(points)
            if sum(len(part[1]) for part in kept) < batch:
                wanted = slice(None) if question.event is None else question.event.score(found) > 0
                kept.append((points[wanted], found[wanted]))
        if question.event is None:
            require_variation(outputs)

        groups = [np.sort(outputs[group::GROUPS]) for group in range(min(GROUPS, draws))]
        # Draws from chains are not quite independent, so their interval comes from the groups.
        independent = draws if space.standard else 0
        edges = question.edges_for(_law(groups, np.empty(0), independent))
        points, found = (np.concatenate(column) for column in zip(*kept, strict=True))
        return Outcome(
            _law(groups, question.cuts_for(edges), independent),
            edges,
            points,
            found,
            np.ones(len(points)),
            np.zeros(len(points), dtype=bool),
        )


def _law(groups: list[Floats], cuts: Floats, draws: int) -> Law:
    cells = tally([groups], cuts)
    counts = leave_one_out(cells.counts[0])
    return cells.law(counts / counts.sum(axis=1, keepdims=True), draws)
