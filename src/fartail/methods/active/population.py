"""Importance sampling on the surrogate, from a mixture that follows it as it is refined."""

import numpy as np
from numpy.random import Generator
from scipy import special

from fartail.arrays import Floats
from fartail.inputs.space import Space, log_normal
from fartail.methods.active.aims import Target
from fartail.methods.active.cloud import Cloud
from fartail.methods.importance.fitting import effective_size, tempered
from fartail.methods.subset.levels import Descent
from fartail.results.event import Event
from fartail.sampling.mixture import Mixture
from fartail.sampling.mixture_fit import fit_mixture, nearest_of_random
from fartail.sampling.quasi import quasi_draws

_MOST_ROUNDS = 8


class Population:
    """For a `whole` distribution, or one event. `reach` is how many deviations out the answer is
    decided."""

    def __init__(self, space: Space, rng: Generator, *, whole: bool) -> None:
        self._whole = whole
        self._space, self._rng, self._dimension = space, rng, space.dimension
        self.size = 4096 if space.dimension < 40 else 8192
        self.reach = 3.5
        self._fitted: Mixture | None = None
        self._mixture = self._defended()

    def draw(self, count: int) -> tuple[Floats, Floats]:
        """A scrambled Sobol set, with weights that sum to about 1."""
        points = quasi_draws(self._mixture, count, self._rng)
        return points, np.exp(log_normal(points) - self._mixture.log_density(points)) / count

    def cloud(self, target: Target, count: int) -> Cloud:
        return Cloud.of(target.standin, *self.draw(count))

    def follow(self, target: Target, caution: float, rounds: int = 1) -> tuple[Cloud, Floats]:
        """Refit, `rounds` times or until the sample serves. Returns the last sample with its
        deviations, which are the surrogate's own times `caution`."""
        for done in range(1, _MOST_ROUNDS + 1):
            points, weights = self.draw(self.size)
            mean, deviation = target.standin.surrogate.predict(points)
            deviation *= caution
            cloud = Cloud(points, weights, mean, *target.standin.crashes(points))
            wanted = self._wanted(target, cloud, deviation)
            enough = wanted.any() and effective_size(wanted / wanted.max()) > self.size / 25
            if target.event is not None and not enough and done == 2:
                self._descend(target)
            elif wanted.any():
                self._fit(points, wanted, mean)
            if done >= rounds and (enough or (done >= 4 and target.event is not None)):
                break
        return cloud, deviation

    def _wanted(self, target: Target, cloud: Cloud, deviation: Floats) -> Floats:
        """Weights that make the cloud a sample of the best density to draw from."""
        parts = []
        if target.event is None:
            parts.append(target.flattening(cloud))
            smallest = max(min(target.depths(cloud)), 1e-12)
        else:
            depth = target.depth(cloud.mean)
            spread = np.hypot(deviation, target.standin.noise)
            parts += [(depth > 0).astype(float), special.ndtr(depth / spread)]
            smallest = target.probability(cloud) or 1e-5
        if cloud.crashed.any():
            parts.append(cloud.crash_doubt + cloud.crashed)
        self.reach = float(np.clip(-special.ndtri(min(smallest, 0.5)), 2, 12))
        masses = [part * cloud.weights for part in parts]
        return np.asarray(sum(mass / (mass.sum() + 1e-300) for mass in masses))

    def _descend(self, target: Target) -> None:
        """Subset simulation finds an event that is too far or too small for the wide draws."""

        def depth(points: Floats) -> Floats:
            return target.depth(target.standin.surrogate.mean(points))

        size = 300 + 10 * self._dimension
        settings = {"runs": 25 * size, "kernel": "conditional", "size": size, "p0": 0.1}
        last = Descent(Event(None, 0), self._space, depth, self._rng, **settings).descend()[-1]  # type: ignore[arg-type]
        if np.count_nonzero(last.beyond) > 3:
            points = last.points[last.beyond]
            self._fit(points, np.ones(len(points)), last.scores[last.beyond])

    def _fit(self, points: Floats, weights: Floats, level: Floats) -> None:
        dimension, rng = self._dimension, self._rng
        points, level = points[weights > 0], level[weights > 0]
        weights = tempered(np.log(weights[weights > 0]), 30 + 3 * dimension)
        most = (600 + 20 * dimension) * (1 + self._whole)
        spokes = (np.arange(most) + rng.random()) / most
        picks, repeats = np.unique(
            np.cumsum(weights[:-1]).searchsorted(spokes * weights.sum()), return_counts=True
        )
        count = int(
            np.clip(
                effective_size(repeats.astype(float)) / (4 * dimension + 20), 1, 8 + 8 * self._whole
            )
        )
        # At high dimension, levels differ only in radius, so clusters start apart in level too.
        position = np.argsort(np.argsort(level[picks])) / len(picks)
        features = np.column_stack(
            [points[picks], (2 + 4 * self._whole) * np.sqrt(dimension) * position]
        )
        labels = nearest_of_random(features, count, rng)
        self._fitted = fit_mixture(points[picks], repeats.astype(float), labels, rounds=3)
        self._mixture = self._defended()

    def _defended(self) -> Mixture:
        wide = Mixture.centred(self._dimension, [1.0, max(1.5, self.reach / 1.6)])
        if self._fitted is None:
            return wide
        close = self._fitted.widened(1 + 0.3 / self._dimension)
        return Mixture.blend([(0.45, close), (0.3, self._fitted.broadened()), (0.25, wide)])
