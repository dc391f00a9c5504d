"""The multicanonical iteration and its settings."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fartail.errors import InputError
from fartail.inputs.space import Space
from fartail.methods.method import Method, Outcome, Question, Sampled, most_kept, require_variation
from fartail.methods.multicanonical.checks import settled, well_mixed
from fartail.methods.multicanonical.ladder import Ladder, build_ladder
from fartail.methods.multicanonical.pool import Iteration, Pool
from fartail.methods.multicanonical.refinement import TRAINING, LocalGP, Refiner
from fartail.methods.multicanonical.sampler import Sampler, TrueModel
from fartail.runs.evaluator import Evaluator
from fartail.surrogates.threads import Threads
from fartail.validation import whole

LEAST_SAMPLES = 2000
_SURROGATE_SAMPLES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Multicanonical(Method):
    """Markov chains reweighted until every bin, however rare, gets a like share of the samples.

    `samples` is the number of chain steps over all chains and iterations. It defaults to the
    budget, or to a million with a `surrogate`, which then stands in for most runs.
    """

    samples: int | None = None
    surrogate: LocalGP | None = None

    def __post_init__(self) -> None:
        if self.samples is not None:
            object.__setattr__(self, "samples", whole("samples", self.samples, LEAST_SAMPLES))
        if self.surrogate is not None and not isinstance(self.surrogate, LocalGP):
            raise InputError(f"surrogate must be None or ft.LocalGP(), not {self.surrogate!r}.")

    @property
    def _sampled(self) -> Sampled:
        return Sampled.BY_RUNS if self.surrogate is None else Sampled.BLINDLY

    def _check(self, question: Question, space: Space, budget: int) -> None:
        if self.surrogate is not None:
            self.surrogate._check(space.dimension, budget)
        elif budget < (needed := self.samples or LEAST_SAMPLES):
            raise InputError(
                f"A budget of {budget:,} is too small: without a surrogate each sample is a true "
                f"run, and multicanonical sampling needs {needed:,}. Raise the budget, or use "
                "ft.Multicanonical(surrogate=ft.LocalGP())."
            )

    def _draws(self, budget: int) -> tuple[str, int]:
        return "adaptive", (
            self.samples or (_SURROGATE_SAMPLES if self.surrogate else budget)
        ) // 50

    def _run(self, question: Question, evaluator: Evaluator, rng: Generator) -> Outcome:
        if self.surrogate is None:
            sampler = Sampler(
                self.samples or evaluator.budget, TrueModel(evaluator), evaluator, rng
            )
            return _conclude(
                question,
                sampler,
                _sample(question, sampler, evaluator, fill=not self.samples),
                evaluator.space,
            )
        with closing(Threads()) as threads:
            refiner = Refiner(self.surrogate, evaluator, question.reach, threads, rng)
            sampler = Sampler(self.samples or _SURROGATE_SAMPLES, refiner, evaluator, rng)
            iterations = _sample(question, sampler, evaluator, refiner)
            return refiner.account(
                _conclude(question, sampler, iterations, evaluator.space), question
            )


def _sample(
    question: Question,
    sampler: Sampler,
    evaluator: Evaluator,
    refiner: Refiner | None = None,
    *,
    fill: bool = False,
) -> list[Iteration]:
    """Short iterations until the ladder reaches both ends, then ever longer ones.

    With `fill`, the run goes on until the budget is spent.
    """
    total = sampler.total_steps
    steps = short = max(total // 60, 12)
    bins = np.empty(0) if question.cuts is None else question.cuts
    iterations = [sampler.direct(Ladder.flat(bins), short)]
    if refiner is None:
        require_variation(np.concatenate(iterations[0].outputs))
    sampler.scout(question.reach, iterations[0].ladder)
    untrained = 0
    while left := (total := sampler.total_steps) - sampler.steps:
        done = sampler.steps / total
        pool = Pool(iterations[-2:] if untrained else iterations)
        evaluator.track(question.watched(pool.law))
        ladder = build_ladder(pool.law, pool.counts, question, exploring=done < 0.5)
        if done < 0.5 and any(ladder.reaching):
            steps = short
        else:
            training = refiner is not None and done < TRAINING
            steps = min(2 * steps, 2 * short if training else max(short, total // 4))
            if len(iterations) > 1 and (
                left < 4 * short or iterations[-1].ladder.serves_for(ladder, pool.law)
            ):
                ladder = iterations[-1].ladder
        iterations.append(sampler.iterate(ladder, left if left < 1.5 * steps else steps, pool))
        if fill:
            sampler.spend_savings()
        # Iterations under a surrogate that was still being trained only guide the next ones.
        if refiner is not None:
            if done < TRAINING:
                untrained = len(iterations)
            else:
                iterations, untrained = iterations[untrained:], 0
    return iterations


def _conclude(
    question: Question, sampler: Sampler, iterations: list[Iteration], space: Space
) -> Outcome:
    mixed, memory, warnings = well_mixed(iterations, sampler.chains)
    edges = question.edges_for(Pool(mixed).law)
    pool, drift = settled(mixed, question.cuts_for(edges))
    kept, weights = pool.kept()
    some = slice(None, None, 1 + len(weights) // (2 * most_kept(space.width)))
    kept, weights = kept.select(some), weights[some]
    diagnostics = {
        "samples": sampler.steps * sampler.chains,
        "chains": sampler.chains,
        "autocorrelation_time": memory,
        "iterations": sampler.iterations,
        "iterations_pooled": len(pool.iterations),
        "acceptance": float(sampler.accepted / (sampler.steps * sampler.chains)),
    }
    return Outcome(
        pool.law,
        edges,
        kept.points,
        kept.outputs,
        weights,
        kept.predicted,
        warnings + drift,
        diagnostics,
    )
