"""Active learning's settings, and when it stops learning."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.space import Space
from fartail.methods.active.conclusion import Conclusion, half_width
from fartail.methods.active.correction import forecast
from fartail.methods.active.learner import MOST_LEARNED, Learner, one_thread
from fartail.methods.method import Method, Outcome, Question, Sampled, require_variation
from fartail.methods.monte_carlo import LEAST_BUDGET, MonteCarlo
from fartail.runs.evaluator import Evaluator
from fartail.validation import fraction, whole

MOST_DIMENSION = 200
_LEAST_FRESH = 60
_LEAST_A_PASS = 4


def least_budget(dimension: int) -> int:
    return max(20, 2 * dimension + 10)


@dataclass(frozen=True, kw_only=True)
class ActiveLearning(Method):
    """Samples a Gaussian-process surrogate, and runs the model where the answer is in doubt.

    With a `tolerance`, it stops once the interval's half-width is that share of the probability,
    or of every bin's. `batch` is the least number of runs that go out together.
    """

    tolerance: float | None = None
    batch: int = 4

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            fraction("tolerance", self.tolerance)
        object.__setattr__(self, "batch", whole("batch", self.batch))

    @property
    def _sampled(self) -> Sampled:
        return Sampled.BY_SURROGATE

    def _check(self, question: Question, space: Space, budget: int) -> None:
        if not space.standard:
            raise InputError(
                "Active learning needs ft.Inputs. For a Density, use ft.Subset() or "
                "ft.Multicanonical(surrogate=ft.LocalGP())."
            )
        if space.dimension > MOST_DIMENSION:
            raise InputError(
                f"Active learning serves up to {MOST_DIMENSION} random dimensions, not "
                f"{space.dimension}. Leave the choice of method to fartail."
            )
        if budget < (needed := least_budget(space.dimension)):
            raise InputError(
                f"A budget of {budget:,} is too small: active learning in {space.dimension} "
                f"dimensions needs {needed:,} runs. Raise the budget, or make unimportant inputs "
                "constant."
            )

    def _check_passes(self, question: Question, space: Space, budget: int, count: int) -> None:
        needed = least_budget(space.dimension) + _LEAST_A_PASS * (count - 1)
        self._check(question, space, budget if count == 1 else max(budget, needed))
        if budget < needed:
            raise InputError(f"Active learning needs {needed:,} runs in all. Raise the budget.")

    def _common_start(self, evaluator: Evaluator, rng: Generator) -> tuple[Floats | None, int]:
        most = evaluator.budget if evaluator.owns_earlier else evaluator.budget * 3 // 4
        points = evaluator.earlier(most, most, rng)[0]
        return points, max(0, least_budget(evaluator.space.dimension) - _LEAST_A_PASS - len(points))

    def _run(self, question: Question, evaluator: Evaluator, rng: Generator) -> Outcome:
        if evaluator.workers > self.batch:
            evaluator.progress.note(
                f"Early batches have {self.batch} runs. To keep all workers busy, at some cost in "
                f"runs, set the method's batch to {evaluator.workers}."
            )
        learner = Learner(question, evaluator, rng)
        if not learner.start(self.batch):
            if question.event is None or evaluator.remaining < LEAST_BUDGET:
                require_variation(learner.outputs[np.isfinite(learner.outputs)])
            return _without_surrogate(question, evaluator, rng)
        while True:
            last = not evaluator.remaining or _should_correct(learner)
            with one_thread():
                learner.refit(final=last)
            if last:
                conclusion = Conclusion(learner, evaluator.remaining)
                break
            if early := self._close_enough(learner):
                conclusion = early
                break
            size = self.batch * max(1, round(len(learner.points) / (7 * self.batch)))
            with one_thread():
                batch = learner.choose(min(size, evaluator.remaining))
            learner.learn(*batch)
        outcome = conclusion.outcome()
        outcome.diagnostics["sobol"] = learner.sobol(*conclusion.true_runs)
        reached = half_width(conclusion.law, learner, conclusion.edges)
        if self.tolerance is not None and self.tolerance < reached < np.inf:
            outcome.warnings.append(
                f"The budget ran out at a half-width of {reached:.1%}, short of the tolerance of "
                f"{self.tolerance:.1%}. Raise the budget."
            )
        return outcome

    def _close_enough(self, learner: Learner) -> Conclusion | None:
        """Only a surrogate that has been audited, and has looked around, may stop early."""
        dimension = learner.evaluator.space.dimension
        if self.tolerance is None or len(learner.audit) < 16 + dimension:
            return None
        if max(doubt for _, doubt in learner.history[-2:]) > 2 * self.tolerance:
            return None
        conclusion = Conclusion(learner)
        narrow = half_width(conclusion.law, learner, conclusion.edges) <= self.tolerance
        return conclusion if narrow and not conclusion.outcome().warnings else None


def _should_correct(learner: Learner) -> bool:
    """Whether fresh runs now do more for the answer than further learning would."""
    made, left = len(learner.points), learner.evaluator.remaining
    if made >= MOST_LEARNED and left >= _LEAST_FRESH:
        return True
    if left < _LEAST_FRESH or made < 1.5 * left or len(learner.history) < 4:
        return False
    now = min(doubt for _, doubt in learner.history[-2:])
    half = max(made / 2, learner.history[0][0])
    then = min(doubt for runs, doubt in learner.history if runs <= half)
    if now < 0.05 or (now < 0.6 * then and learner.audit.caution < 3):
        return False
    spread = np.hypot(learner.deviation, learner.target.standin.surrogate.noise)
    return forecast(learner.cloud, spread, learner.aims, left) < 0.6 * now


def _without_surrogate(question: Question, evaluator: Evaluator, rng: Generator) -> Outcome:
    searched = evaluator.calls
    outcome = MonteCarlo()._run(question, evaluator, rng)
    outcome.warnings.append(
        f"The output was the same in {searched:,} widely spread runs, so no surrogate could be "
        "fitted, and the other runs were sampled directly. Return a quantity that changes on the "
        "way to failure."
    )
    return outcome
