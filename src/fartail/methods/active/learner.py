"""The loop: fit a surrogate, sample it, and run the model where that helps most."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special
from threadpoolctl import ThreadpoolController

from fartail.arrays import Floats
from fartail.errors import ModelError
from fartail.methods.active import design
from fartail.methods.active.acquisition import most_telling, resample
from fartail.methods.active.aims import Target
from fartail.methods.active.audit import Audit
from fartail.methods.active.population import Population
from fartail.methods.active.rounding import Rounding
from fartail.methods.active.standin import StandIn
from fartail.methods.method import Question
from fartail.methods.sobol import sobol_indices
from fartail.runs.evaluator import Evaluator
from fartail.surrogates.classifier import Classifier
from fartail.surrogates.gp.selection import Selector
from fartail.surrogates.surrogate import Surrogate
from fartail.surrogates.two_valued import TwoValued

# A surrogate is fitted to at most this many runs. Its cost grows as their cube.
MOST_LEARNED = 800
_EXPLORING = 0.2
# The relative doubt below which the known regions count as pinned down.
_SETTLED = 0.004
# Runs are chosen as if the surrogate were this much less sure than the audit says.
_MARGIN = 1.5


@cache
def _libraries() -> Any:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads slow matrices this small, and would make a resumed study's path depend on them."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


class Learner:
    """After `refit`, `target`, `cloud` and `deviation` describe the present surrogate."""

    def __init__(self, question: Question, evaluator: Evaluator, rng: Generator) -> None:
        self.question, self.evaluator, self.rng = question, evaluator, rng
        self._dimension = evaluator.space.dimension
        most = min(evaluator.budget - (0 if evaluator.owns_earlier else 4), MOST_LEARNED)
        self.points, self.outputs = evaluator.earlier(most, most // 2, rng)
        self._marks = marks = np.empty(0) if question.event is None else question.event.cuts
        self.selector = Selector(design.physical_coordinates(evaluator.space), marks, rng)
        self.population = Population(evaluator.space, rng, whole=question.event is None)
        self.audit = Audit()
        # The answer's doubt, by the number of runs that had been made.
        self.history: list[tuple[int, float]] = []
        self.recent: list[Surrogate] = []
        self._to_explore = 0.0

    def start(self, batch: int) -> bool:
        """A wide first design, and wider ones while the output does not vary. False if it never
        does, with a third of the budget left."""
        budget, spread = self.evaluator.budget, 1.8 if self._dimension <= 20 else 1.3
        size = design.first_size(self._dimension, budget)
        size = min(-(-size // batch) * batch, max(size, budget // 2))
        if (missing := size - len(self.points)) > 1:
            self._run(design.wide_design(self._dimension, missing, spread, self.rng))
        while len(np.unique(good := self.outputs[np.isfinite(self.outputs)])) < 2 or len(good) < 5:
            more = min(
                size, self.evaluator.remaining - budget // 3, MOST_LEARNED - len(self.points)
            )
            if more < 2:
                if len(good) >= 5:
                    return False
                raise ModelError("Too many runs failed to fit a surrogate. Mend the model.")
            spread = 1.0 if len(good) < 5 else min(1.15 * spread, 3.0)
            self._run(design.wide_design(self._dimension, more, spread, self.rng))
        return True

    def refit(self, *, final: bool = False) -> None:
        good, search = np.isfinite(self.outputs), not final and self._search()
        surrogate, rounding = self._fitted(self.points[good], self.outputs[good], search=search)
        self.recent = [*self.recent[-1:], surrogate]
        crash_map = None if good.all() else Classifier(self.points, ~good)
        self.target = Target(self.question, StandIn(surrogate, rounding, crash_map))
        rounds = 3 if final or not self.history else 1
        self.cloud, self.deviation = self.population.follow(self.target, self.audit.caution, rounds)
        self.aims = self.target.aims(self.cloud, self.deviation)
        doubt = self.cloud.live @ self.aims.doubt(self.cloud.mean, self.deviation)
        self.history.append((len(self.points), float(doubt) / len(self.aims.levels)))
        self.evaluator.track(self.target.watched(self.cloud))

    def sobol(self, points: Floats, outputs: Floats) -> dict[str, Any]:
        """From all the true runs, which start with its own."""
        with one_thread():
            standin = self._from_all_runs(points[:MOST_LEARNED], outputs[:MOST_LEARNED])

        def error(points: Floats) -> Floats:
            mean, deviation = standin.surrogate.predict(points)
            spread = np.hypot(self.audit.caution * deviation, standin.noise)
            return (standin.outputs(mean + spread) - standin.outputs(mean - spread)) / 2

        with one_thread():
            return sobol_indices(
                lambda points: standin.outputs(standin.surrogate.mean(points)),
                error,
                self.evaluator.space,
                50_000,
                self.rng,
            )

    def choose(self, count: int) -> tuple[Floats, int]:
        """The next batch, and how many of its points, the first ones, are aimed at the answer."""
        cloud, standin = self.cloud, self.target.standin
        doubt = cloud.live * self.aims.doubt(cloud.mean, _MARGIN * self.deviation)
        doubt /= len(self.aims.levels)
        # Once the known regions are pinned down, the unknown ones are the larger risk.
        self._to_explore += count * (_EXPLORING if doubt.sum() > _SETTLED else 0.6)
        late = self.evaluator.remaining - count < min(count, 0.1 * self.evaluator.budget)
        exploring = 0 if late and doubt.sum() > _SETTLED else min(int(self._to_explore), count)
        self._to_explore = min(self._to_explore - exploring, 1.0)

        crash_doubt = cloud.weights * cloud.crash_doubt * self.target.crash_stakes(cloud)
        border = cloud.points[:0]
        if crash_doubt.any():
            share = min(0.7, crash_doubt.sum() / (crash_doubt.sum() + doubt.sum()))
            wanted = int((count - exploring) * share + self.rng.random())
            if wanted:
                border = cloud.points[
                    resample(crash_doubt * cloud.crash_doubt, wanted, self.rng)[0][:wanted]
                ]
        aimed = most_telling(
            standin.surrogate, cloud.points, doubt, count - exploring - len(border), self.rng
        )
        chosen = np.vstack([aimed, border])
        return np.vstack([chosen, self._scouts(count - len(chosen), chosen)]), len(aimed)

    def learn(self, points: Floats, aimed: int) -> None:
        outputs = self._run(points)
        with one_thread():
            self.audit.record(self.target.standin, self.aims, points, outputs, aimed)

    def _from_all_runs(self, points: Floats, outputs: Floats) -> StandIn:
        """The runs that correct the answer must be new to its surrogate, whose form was therefore
        chosen from too few runs to fit well. Sobol indices get no such correction, so theirs is
        chosen again, from those runs too."""
        standin = self.target.standin
        if len(points) <= len(self.points):
            return standin
        good, self.selector.careful = np.isfinite(outputs), True
        return StandIn(*self._fitted(points[good], outputs[good], search=True), standin.crash_map)

    def _fitted(
        self, points: Floats, outputs: Floats, *, search: bool | None
    ) -> tuple[Surrogate, Rounding]:
        """A run at a limit says only that the quantity behind it got that far. So it is fitted
        only if the surrogate would otherwise contradict it."""
        rounding = Rounding.of(outputs)
        if len(np.unique(outputs)) == 2:
            return TwoValued(points, outputs), rounding
        used = ~rounding.clipped(outputs)
        self.selector.marks, free = self._marks, np.unique(outputs[used])
        enough = len(free) >= max(self._dimension + 4, 0.9 * used.sum())
        # A value far from all others is a code for something, and no limit that was reached.
        if used.all() or not enough or np.ptp(outputs) > 3 * np.ptp(free):
            return self.selector.select(points, outputs, search=search), rounding
        limits, extent = np.unique(outputs[~used]), np.ptp(outputs)
        rounding = Rounding(least=rounding.least, most=rounding.most)
        self.selector.marks = np.union1d(self._marks, limits)
        for _ in range(4):
            surrogate = self.selector.select(points[used], outputs[used], search=search)
            misses = np.abs(rounding(surrogate.outputs(surrogate.mean(points))) - outputs) * ~used
            if misses.max() < 1e-3 * extent:
                break
            used[np.argsort(-misses)[: 1 + np.count_nonzero(misses) // 3]], search = True, False
        return surrogate, rounding

    def _search(self) -> bool | None:
        """Whether to try other forms of surrogate; None leaves it to the selector's schedule."""
        if len(self.audit) >= 16 and self.audit.latest < 4 and self.history[-1][1] < _SETTLED / 4:
            return False
        # A last search comes one batch before the end, so that its choice is put to the test.
        return self.evaluator.remaining <= len(self.points) / 6 or None

    def _scouts(self, count: int, chosen: Floats) -> Floats:
        """Far from every run, where a region that matters could lie unseen."""
        if not count:
            return chosen[:0]
        reach = self.population.reach + 1.0
        options = design.shell(self._dimension, reach, self.rng)
        promise = np.ones(len(options))
        if self.target.event is not None:
            cloud = self.cloud
            failing = cloud.live * (self.target.depth(cloud.mean) > 0)
            if failing.any():
                # Models are often symmetric, so the mirror image of a known region comes first.
                centre = failing @ cloud.points / failing.sum()
                mirror = -centre * reach / max(np.linalg.norm(centre), 1e-9)
                seen = (self.points @ mirror).max() > 0.75 * reach**2
                options, promise = (
                    np.vstack([options, mirror]),
                    np.append(promise, 1.0 if seen else 10.0),
                )
            mean, deviation = self.target.standin.surrogate.predict(options)
            depth = self.target.depth(mean)
            # A point that is expected to fail could not show a new region.
            rank = np.argsort(np.argsort(depth / deviation)) / len(depth)
            promise *= (0.7 + 0.3 * rank) * (1 - 0.5 * special.ndtr(depth / deviation))
            # For a common event, a region that matters is likelier in the bulk than far out.
            if (common := min(1.0, 10 * float(failing.sum()))) > 0.1:
                inner = self.rng.standard_normal((300, self._dimension))
                worth = (1 + 4 * common) * np.exp(-0.15 * (inner**2).mean(axis=1))
                options, promise = np.vstack([options, inner]), np.append(promise, worth)
        return design.least_known(options, promise, np.vstack([self.points, chosen]), count)

    def _run(self, points: Floats) -> Floats:
        outputs = self.evaluator(points)
        self.points = np.vstack([self.points, points])
        self.outputs = np.append(self.outputs, outputs)
        return outputs
