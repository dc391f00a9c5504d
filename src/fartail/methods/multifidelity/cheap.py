"""Samples the cheap models: directly, and then by subset simulation into the tails."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats, Ints
from fartail.errors import ModelError
from fartail.inputs.space import GROUPS, Space
from fartail.methods.multifidelity.nodes import CheapSample
from fartail.runs.evaluator import Evaluator
from fartail.sampling.chains import Chains
from fartail.sampling.ensemble import Ensemble

_CHAIN = 10
_LEAST_LEVEL = 400


class CheapRuns:
    """`available` has the cheap outputs of the points that `points` can give for a fine run.

    Which of them gets one may depend on those outputs alone, so pairs show y given x as it is.
    """

    def __init__(self, evaluators: list[Evaluator], space: Space, rng: Generator) -> None:
        self._evaluators, self._space, self._rng = evaluators, space, rng
        # With thousands of inputs, direct draws are not kept, but made again from their seeds.
        self._block = GROUPS * max(1, 20_000 // space.dimension)
        self._blocks: list[Floats | tuple[int, int]] = []
        self._starts = [0]
        self.available = np.empty((0, len(evaluators)))
        self._levels: list[CheapSample] = []
        self._direct = 0

    @property
    def remaining(self) -> int:
        return self._evaluators[0].remaining

    def draw(self, count: int) -> None:
        """Direct draws. They all come before any level."""
        for start in range(0, count, self._block):
            block: Floats | tuple[int, int] = (
                int(self._rng.integers(2**63)),
                min(self._block, count - start),
            )
            points = self._points(block)
            self._offer(block if self._space.standard else points, self._run(points))
        self._direct = len(self.available)
        self._first = np.full(self._direct, 1 / self._direct)
        good = self.available[np.isfinite(self.available).all(axis=1)]
        if len(good) < 20 or not np.ptp(good, axis=0).all():
            raise ModelError(
                "A cheap model's output is constant, or nearly always fails, so it tells nothing "
                "about the fine one. Check that it uses its inputs."
            )

    def points(self, rows: Ints | list[int]) -> Floats:
        rows = np.asarray(rows)
        blocks = np.searchsorted(self._starts, rows, "right") - 1
        out = np.empty((len(rows), self._space.dimension))
        for block in np.unique(blocks):
            out[blocks == block] = self._points(self._blocks[block])[
                rows[blocks == block] - self._starts[block]
            ]
        return out

    def sample(self) -> CheapSample:
        groups = np.arange(self._direct) % GROUPS
        parts = [CheapSample(self.available[: self._direct], self._first, groups), *self._levels]
        return CheapSample(
            *(
                np.concatenate([getattr(p, name) for p in parts])
                for name in ("x", "weights", "groups")
            )
        )

    def descend(
        self, score: Callable[[Floats], Floats], to_go: Callable[[Floats, float], float], runs: int
    ) -> None:
        """Levels of rising `score`, each a tenth of the last. `to_go` takes a level's scores and
        its probability, and says how many more are needed."""
        x, weights = self.available[: self._direct], self._first
        groups, probability = np.arange(len(x)) % GROUPS, 1.0
        fetch: Callable[[Ints], Floats] = self.points
        while True:
            scores = np.nan_to_num(score(x), nan=-np.inf)
            ahead = to_go(scores, probability)
            size = runs if ahead <= 1 else int(runs / (ahead + 0.3))
            threshold = np.quantile(scores, 0.9, method="lower")
            beyond = np.flatnonzero((scores > threshold) & (weights > 0))
            if ahead <= 0 or size < _LEAST_LEVEL or len(beyond) < 10:
                return
            probability = float(weights[beyond].sum())
            weights[beyond] = 0.0
            # Relatives sit together, so the ensemble's two halves are nearly unrelated.
            beyond = beyond[np.argsort(groups[beyond], kind="stable")]
            count = min(size // _CHAIN, 10 * self._block)
            seeds = beyond[
                ((np.arange(count) + self._rng.random()) * len(beyond) / count).astype(int)
            ]
            steps, before = size // count, self.remaining
            x, states = self._level(fetch(seeds), x[seeds], score, threshold, steps)
            runs -= before - self.remaining
            groups, weights = np.tile(groups[seeds], steps), np.full(len(x), probability / len(x))
            self._levels.append(CheapSample(x, weights, groups))
            fetch = states

    def _level(
        self,
        points: Floats,
        x: Floats,
        score: Callable[[Floats], Floats],
        threshold: float,
        steps: int,
    ) -> tuple[Floats, Callable[[Ints], Floats]]:
        """The states' cheap outputs, and a way to get the points of the best tenth of them."""
        known = dict(zip(score(x).tolist(), x, strict=True))

        def respond(proposed: Floats, needed: Floats) -> Floats:
            found = self._run(proposed)
            scores = np.nan_to_num(score(found), nan=-np.inf)
            known.update(zip(scores.tolist(), found, strict=True))
            return scores

        def inside(scores: Floats) -> Floats:
            return np.where(scores > threshold, 0.0, -np.inf)

        ensemble = Ensemble("conditional", self._space, self._rng)
        ensemble.fit(points[None], 0.5)
        chains = Chains.at(points, self._space.log_density(points))
        chains.outputs = score(x)
        outputs: list[Floats] = []
        kept: dict[int, Floats] = {}
        for step in range(steps):
            ensemble.step(chains, adapt=True, weight=inside, respond=respond)
            outputs.append(np.array([known[value] for value in chains.outputs.tolist()]))
            scores = score(np.concatenate(outputs))
            # The tenth that will seed the next level is among these, whatever comes later.
            floor = np.sort(scores)[max(0, len(scores) - steps * len(points) // 10 - 2)]
            kept = {row: point for row, point in kept.items() if scores[row] >= floor}
            for chain in np.flatnonzero(scores[-len(points) :] >= floor).tolist():
                kept[step * len(points) + chain] = chains.points[chain].copy()
        self._offer(chains.points, outputs[-1])
        return np.concatenate(outputs), lambda rows: np.array([kept[int(row)] for row in rows])

    def _run(self, points: Floats) -> Floats:
        return np.column_stack([evaluator(points) for evaluator in self._evaluators])

    def _offer(self, block: Floats | tuple[int, int], x: Floats) -> None:
        self._blocks.append(block)
        self.available = np.vstack([self.available, x])
        self._starts.append(len(self.available))

    def _points(self, block: Floats | tuple[int, int]) -> Floats:
        if not isinstance(block, tuple):
            return block
        return self._space.draw(block[1], np.random.Generator(np.random.SFC64(block[0])))
