"""The surrogate's own law, from a large sample."""

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats
from fartail.inputs.space import GROUPS
from fartail.methods.active.aims import Target
from fartail.methods.active.population import Population
from fartail.results.cells import Weighted, leave_one_out, weigh
from fartail.results.law import Law


class Sample:
    """Independent Sobol sets of predicted outputs, in groups."""

    def __init__(self, population: Population, target: Target, rng: Generator) -> None:
        self._population, self._standin, self._rng = population, target.standin, rng
        self._parts: list[Weighted] = []
        self.size = 0

    def add(self, each: int) -> None:
        standin = self._standin
        for group in range(GROUPS):
            points, weights = self._population.draw(each)
            latent = standin.surrogate.mean(points)
            latent += standin.noise * self._rng.standard_normal(each)
            outputs = np.where(standin.crashes(points)[0], np.nan, standin.outputs(latent))
            self._parts.append(Weighted(outputs, weights * each, np.full(each, group)))
        self.size += GROUPS * each

    def law(self, cuts: Floats) -> Law:
        cells = weigh(self._parts, GROUPS, cuts)
        mass = leave_one_out(cells.counts[0]) / self.size
        mass[1:] *= GROUPS / (GROUPS - 1)
        # The weights' total is 1 only on average. The bulk takes up the difference, so that its
        # noise does not reach the tails, which are known far better.
        under, over = np.cumsum(mass[0]), np.cumsum(mass[0, ::-1])[::-1]
        slack = mass[0] * np.minimum(np.minimum(under, over), 0.02)
        mass = np.maximum(
            mass + (1 - mass.sum(axis=1, keepdims=True)) * slack / slack.sum(), mass / 2
        )
        return cells.law(mass / mass.sum(axis=1, keepdims=True))
