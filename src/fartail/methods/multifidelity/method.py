"""Multi-fidelity estimation's settings, and the order of its runs."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.space import GROUPS, Space
from fartail.methods.method import Method, Outcome, Question, Sampled
from fartail.methods.multifidelity import guidance
from fartail.methods.multifidelity.cheap import CheapRuns
from fartail.methods.multifidelity.conclusion import conclude
from fartail.methods.multifidelity.link import LEAST_PAIRS, REGRESSIONS, Line, Link
from fartail.methods.multifidelity.nodes import Nodes
from fartail.methods.multifidelity.prediction import watched
from fartail.models.drawn import bind
from fartail.models.function import as_model
from fartail.runs.evaluator import Evaluator
from fartail.surrogates.threads import Threads
from fartail.validation import one_of, whole

MOST_CHEAP = 5
MOST_PAIRS = 5000
_LEVELS_FROM = 4000


@dataclass(frozen=True, kw_only=True, repr=False)
class MultiFidelity(Method):
    """Learns how the model's output follows from those of `cheap` models, and samples those.

    Each cheap model gets at most `cheap_budget` runs. `regression` is "flexible" or "published".
    With `choose=False`, fine runs are plain draws from the inputs. `batch` is the least number of
    fine runs that go out together.
    """

    cheap: Sequence[Any]
    cheap_budget: int = 10_000
    regression: str = "flexible"
    choose: bool = True
    particles: int = 1000
    batch: int = 4

    def __post_init__(self) -> None:
        given = self.cheap if isinstance(self.cheap, list | tuple) else [self.cheap]
        if not 1 <= len(given) <= MOST_CHEAP:
            raise InputError(f"cheap must hold from 1 to {MOST_CHEAP} models, not {len(given)}.")
        object.__setattr__(self, "cheap", tuple(map(as_model, given)))
        for name, least in (("cheap_budget", 200), ("particles", 100), ("batch", 1)):
            object.__setattr__(self, name, whole(name, getattr(self, name), least))
        one_of("regression", self.regression, REGRESSIONS)
        if not isinstance(self.choose, bool):
            raise InputError(f"choose must be true or false, not {self.choose!r}.")

    def __repr__(self) -> str:
        settings = {**vars(self), "cheap": [str(model) for model in self.cheap]}
        return f"MultiFidelity({', '.join(f'{k}={v!r}' for k, v in settings.items())})"

    @property
    def _sampled(self) -> Sampled:
        return Sampled.BLINDLY

    def _check(self, question: Question, space: Space, budget: int) -> None:
        least, most = LEAST_PAIRS + 2 * len(self.cheap), min(MOST_PAIRS, self.cheap_budget // 4)
        if not least <= budget <= most:
            raise InputError(
                f"The budget of fine runs must lie between {least} and {most:,}, not {budget:,}. "
                f"It can be a quarter of cheap_budget, up to {MOST_PAIRS:,}."
            )
        for model in self.cheap:
            bind(model, space)

    def _for_passes(self, count: int) -> Method:
        return replace(self, cheap_budget=self.cheap_budget // count)

    def _draws(self, budget: int) -> tuple[str, int]:
        return "adaptive", self.cheap_budget

    def _run(self, question: Question, evaluator: Evaluator, rng: Generator) -> Outcome:
        space = evaluator.space
        companions = [evaluator.companion(model, self.cheap_budget) for model in self.cheap]
        cheap = CheapRuns(companions, space, rng)
        levels = space.standard and not space.opaque and self.cheap_budget >= _LEVELS_FROM
        cheap.draw(self.cheap_budget // (4 * GROUPS) * GROUPS if levels else self.cheap_budget)
        used: list[int] = []

        def run(wanted: Floats) -> tuple[Floats, Floats]:
            rows = guidance.nearest_unused(wanted, cheap.available, used)
            return cheap.available[rows], evaluator(cheap.points(rows))

        plain = cheap.available[np.isfinite(cheap.available).all(axis=1)]
        first = min(evaluator.budget, max(self.batch, LEAST_PAIRS + 2 * len(self.cheap)))
        pairs = run(_across(plain, first) if self.choose else plain[:first])
        while np.isfinite(pairs[1]).sum() < first - 2 and evaluator.remaining:
            more = run(plain[len(used) :][: min(self.batch, evaluator.remaining)])
            pairs = np.vstack([pairs[0], more[0]]), np.append(pairs[1], more[1])
        line = Line.through(*pairs)
        if levels:
            _into_the_tails(cheap, line, question)

        sample = cheap.sample()
        nodes = Nodes.of(sample, line.slopes)
        with closing(Threads()) as threads:
            link = Link(self.regression, self.particles, sample.x, pairs, threads, rng)
            while evaluator.remaining and len(used) < len(plain):
                size = min(evaluator.remaining, self.batch * max(1, len(used) // (5 * self.batch)))
                wanted = plain[len(used) :][:size]
                if self.choose:
                    wanted = nodes.x[
                        guidance.spread_over(guidance.need(link, nodes, question), size, rng)
                    ]
                link.add(*run(rng.permutation(wanted)))
                evaluator.track(watched(link, nodes, question))
            outcome = conclude(link, nodes, question, cheap.points(used), rng)
        for model, companion in zip(self.cheap, companions, strict=True):
            outcome.warnings.extend(f"The cheap model, {model}: {w}" for w in companion.review())
        outcome.diagnostics["cheap_calls"] = [companion.runs.calls for companion in companions]
        return outcome


def _across(x: Floats, count: int) -> Floats:
    """Cheap outputs from one end of their range to the other."""
    ranks = np.argsort(np.argsort(x, axis=0), axis=0).astype(float)
    signs = np.sign(ranks.T @ (ranks[:, 0] - ranks[:, 0].mean()))
    odds = np.linspace(-1, 1, count) * np.log(len(x) / 3)
    return np.asarray(x[np.argsort(ranks @ signs)[(len(x) / (1 + np.exp(odds))).astype(int)]])


def _into_the_tails(cheap: CheapRuns, line: Line, question: Question) -> None:
    """Each side that the question needs gets an equal share of the cheap runs."""
    goals: dict[int, float | None] = {-1: None, 1: None}
    if (event := question.event) is not None:
        centre = np.nanmedian(line(cheap.available))
        goals = {
            int(np.sign(cut - centre)) or 1: cut
            for cut in sorted(event.cuts, key=lambda c: -abs(c - centre))
        }
    elif question.edges is not None:
        goals = {
            -1: question.edges[1 if len(question.edges) > 2 else 0],
            1: question.edges[-2 if len(question.edges) > 2 else -1],
        }
    plans = {
        sign: _levels_to_go(None if goal is None else sign * goal, line.scatter, question.tail)
        for sign, goal in goals.items()
    }
    plans = {s: plan for s, plan in plans.items() if plan(s * line(cheap.available), 1.0) > 0}
    if not plans:
        return cheap.draw(cheap.remaining)
    for done, (sign, plan) in enumerate(plans.items()):
        signed = Line(sign * line.constant, sign * line.slopes, line.scatter)
        cheap.descend(signed, plan, cheap.remaining // (len(plans) - done))


def _levels_to_go(
    goal: float | None, scatter: float, tail: float
) -> Callable[[Floats, float], float]:
    def count(scores: Floats, probability: float) -> float:
        if goal is None:
            return float(np.ceil(np.log10(probability / tail) - 1.3))
        middle, top = np.nanquantile(scores, [0.5, 0.9], method="lower")
        indices = -special.ndtri(probability * np.array([0.5, 0.1]))
        slope = (top - middle) / (indices[1] - indices[0])
        if not 0 < slope < np.inf:
            return 0.0
        # Scatter lets cheap outputs that fall short of the goal supply most of the event.
        index = (indices[1] + (goal - top) / slope) / (1 + (scatter / slope) ** 2)
        decades = (np.log(probability) - special.log_ndtr(-index)) / np.log(10)
        return float(min(np.ceil(decades - 0.9), 8))

    return count
