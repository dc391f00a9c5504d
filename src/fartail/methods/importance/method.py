"""Explore, fit a mixture, improve it, and only then estimate, from fresh draws."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.space import Space, log_normal
from fartail.methods.importance.fitting import effective_size, fit_failures, tempered
from fartail.methods.method import Method, Outcome, Question, most_kept
from fartail.methods.subset.levels import Descent, Level, weighted
from fartail.methods.subset.method import conclude
from fartail.results.cells import leave_one_out, weigh
from fartail.results.event import Event
from fartail.runs.evaluator import Evaluator
from fartail.sampling.mixture import Mixture
from fartail.sampling.quasi import quasi_draws
from fartail.sampling.scouts import other_regions

_SCRAMBLES = 16
# Above this probability nothing beats sampling the inputs themselves.
_COMMON = 0.3
_MOST_ROUNDS = 8
_LEAST_EFFECTIVE = 30


def least_budget(dimension: int) -> int:
    return max(500, 15 * dimension)


@dataclass(frozen=True)
class ImportanceSampling(Method):
    """Draws from a Gaussian mixture that is fitted to the failure regions it has found."""

    def _check(self, question: Question, space: Space, budget: int) -> None:
        question.require_event("Importance sampling")
        if not space.standard:
            raise InputError(
                "Importance sampling needs ft.Inputs, since a Density's constant is unknown. "
                "Use ft.Subset()."
            )
        if budget < (needed := least_budget(space.dimension)):
            raise InputError(
                f"A budget of {budget:,} is too small: importance sampling in {space.dimension} "
                f"dimensions needs {needed:,} runs. Raise the budget, or leave the choice of "
                "method to fartail."
            )

    def _run(self, question: Question, evaluator: Evaluator, rng: Generator) -> Outcome:
        event = question.require_event("Importance sampling")
        search = _Search(event, evaluator, rng)
        mixture = search.find_mixture()
        if mixture is None:
            return conclude(search.descent, question, event, evaluator.space)
        return _estimate(mixture, search.descent.levels, question, event, evaluator, rng)


class _Search:
    """Spends up to about half the budget on finding a good mixture."""

    def __init__(self, event: Event, evaluator: Evaluator, rng: Generator) -> None:
        self._event, self._evaluator, self._rng = event, evaluator, rng
        self._dimension, budget = evaluator.space.dimension, evaluator.budget
        self._unit = int(np.clip(budget / 20, 50, 2000 + 10 * self._dimension))
        self._points: list[Floats] = []
        self._scores: list[Floats] = []
        self.descent = Descent(
            event,
            evaluator.space,
            self._run,
            rng,
            runs=min(int(0.4 * budget), 25 * self._unit),
            kernel="adaptive",
            size=self._unit,
            p0=0.1,
        )

    def find_mixture(self) -> Mixture | None:
        """None if no failure was ever seen."""
        last = self.descent.descend()[-1]
        if last.probability * last.share > _COMMON:
            return Mixture.centred(self._dimension, [1.0])
        index = -special.ndtri(last.probability * (last.share or 0.001))
        wide = Mixture.centred(self._dimension, [float(np.clip(index / 1.5, 1.5, 4))])
        found = self._explored(last, wide)
        if found is None:
            return None

        guard, fitted = _broad(found), found
        mixture = Mixture.blend([(0.3, found), (0.7, guard)])
        rounds: list[tuple[Mixture, Floats, Floats]] = []
        size = 3 * self._unit // 2
        while (
            len(rounds) < _MOST_ROUNDS
            and self._evaluator.remaining - size > 0.3 * self._evaluator.budget
        ):
            points = quasi_draws(mixture, size, self._rng)
            rounds.append((mixture, points, self._score(points)))
            points, scores = (np.concatenate([r[i] for r in rounds]) for i in (1, 2))  # type: ignore[misc]
            # Short of the event, the cross-entropy method's elite leads the way.
            reached = np.count_nonzero(scores > 0) >= 0.05 * size or (
                (scores > 0).any() and np.ptp(scores[scores <= 0]) == 0
            )
            points = points[scores > 0 if reached else scores >= np.sort(scores)[-size // 8]]
            drawn_from = Mixture.blend([(1.0, r[0]) for r in rounds])
            log_weights = log_normal(points) - drawn_from.log_density(points)
            weights = tempered(log_weights, min(len(points) / 3, 20 + self._dimension / 3))
            fitted = fit_failures(points, weights, 1.0, self._runs(), self._rng, fitted)
            mixture = Mixture.blend(
                [
                    (0.6, fitted.widened(1 + 0.3 / self._dimension)),
                    (0.3, _broad(fitted)),
                    (0.05, guard),
                    (0.05, wide),
                ]
            )
            if not reached:
                mixture = _broad(fitted)
            elif len(rounds) > 1 and effective_size(tempered(log_weights, 1)) > min(
                size / 3, 30 + self._dimension
            ):
                break
        return mixture if (self._runs()[1] > 0).any() else None

    def _explored(self, last: Level, wide: Mixture) -> Mixture | None:
        """A first mixture, from the last level and from a wide draw."""
        parts = []
        if last.share or not self.descent.stalled:
            best = last.scores >= min(
                np.quantile(last.scores, 0.9), last.scores[last.beyond].min(initial=np.inf)
            )
            points = last.points[best]
            worth = 1.0 if len(last.scores) == 1 else min(0.5, len(last.group) / len(points))
            parts.append(
                (1.0, fit_failures(points, np.ones(len(points)), worth, self._runs(), self._rng))
            )
        scouts = quasi_draws(wide, self._unit, self._rng)
        failures = scouts[self._score(scouts) > 0]
        known = parts[0][1].means if parts and last.share else scouts[:0]
        centres = other_regions(
            failures, known, self._score, min(self._evaluator.budget // 10, 3 * self._unit)
        )
        if len(centres):
            parts.append((min(1.5, 0.5 * len(centres)), Mixture.at(centres)))
        return Mixture.blend(parts) if parts else None

    def _run(self, points: Floats) -> Floats:
        outputs = self._evaluator(points)
        self._points.append(points.copy())
        self._scores.append(self._event.score(outputs))
        return outputs

    def _score(self, points: Floats) -> Floats:
        return self._event.score(self._run(points))

    def _runs(self) -> tuple[Floats, Floats]:
        return np.concatenate(self._points), np.concatenate(self._scores)


def _broad(mixture: Mixture) -> Mixture:
    """No narrower than the inputs, which keeps the weights' variance finite. Over many dimensions
    at once, though, so large a change of scale would miss the region altogether."""
    step = 1 + 6 / mixture.means.shape[1]
    return replace(
        mixture,
        scales=np.maximum(mixture.scales, 1.0),
        rest=np.clip(1.0, mixture.rest, step * mixture.rest),
    )


def _estimate(
    mixture: Mixture,
    levels: list[Level],
    question: Question,
    event: Event,
    evaluator: Evaluator,
    rng: Generator,
) -> Outcome:
    """The event's side of the law comes from the fresh draws, and the rest from the levels."""
    size = evaluator.remaining // _SCRAMBLES
    direct = not mixture.means.any()
    keep = most_kept(max(evaluator.space.width, evaluator.space.dimension)) // _SCRAMBLES
    columns, kept = [], []
    for group in range(_SCRAMBLES):
        points = quasi_draws(mixture, size, rng)
        outputs = evaluator(points)
        weights = np.exp(log_normal(points) - mixture.log_density(points)) / (size * _SCRAMBLES)
        failed = event.score(outputs) > 0
        used = (failed | direct) & (weights > 1e-300)
        columns.append((outputs[used], weights[used], np.full(used.sum(), group)))
        kept.append(tuple(values[:keep][failed[:keep]] for values in (points, outputs, weights)))
    size = (
        effective_size(weights)
        if (weights := np.concatenate([c[1] for c in columns])).any()
        else 0.0
    )
    if not direct:
        outputs, weights, groups = weighted(levels)
        safe = event.score(outputs) <= 0
        columns.append((outputs[safe], weights[safe], groups[safe] % _SCRAMBLES))

    outputs, weights, groups = (np.concatenate(column) for column in zip(*columns, strict=True))
    cells = weigh(outputs, weights, groups, _SCRAMBLES, event.cuts)
    mass, inside = leave_one_out(cells.counts[0]), event.score(cells.centre) > 0
    mass[1:] *= _SCRAMBLES / (_SCRAMBLES - 1)
    if not direct:
        rest = np.maximum(1 - mass[:, inside].sum(axis=1), 1e-3) / mass[:, ~inside].sum(axis=1)
        mass[:, ~inside] *= rest[:, None]
    law = cells.law(mass / mass.sum(axis=1, keepdims=True))

    warnings = []
    if size < _LEAST_EFFECTIVE:
        warnings.append(
            f"The estimate rests on about {size:.0f} effective samples, so the mixture fits the "
            "failure region badly and the interval is rough. Raise the budget, and compare with "
            "ft.Subset()."
        )
    points, outputs, weights = (np.concatenate(column) for column in zip(*kept, strict=True))
    diagnostics = {"effective_samples": size, "components": len(mixture.shares)}
    predicted = np.zeros(len(points), dtype=bool)
    return Outcome(
        law, question.edges_for(law), points, outputs, weights, predicted, warnings, diagnostics
    )
