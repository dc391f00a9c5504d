"""Proposals. Each moves many chains at once and leaves acceptance to `chains.advance`."""

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats
from fartail.sampling.chains import Proposal
from fartail.sampling.mixture import Mixture


def crank_nicolson(points: Floats, size: Floats | float, rng: Generator) -> Proposal:
    """Keeps the standard normal law at any dimension. A `size` of 1 is a fresh draw."""
    return Proposal(np.sqrt(1 - size**2) * points + size * rng.standard_normal(points.shape))


def independent(points: Floats, mixture: Mixture, rng: Generator) -> Proposal:
    """A fresh draw from `mixture`, which lets a chain cross between separate regions."""
    drawn = mixture.draw(len(points), rng)
    old, new = mixture.log_density(np.concatenate([points, drawn])).reshape(2, -1)
    return Proposal(drawn, old - new)


def slide(points: Floats, direction: Floats, rng: Generator) -> Proposal:
    """A symmetric step along one line, which can be long whatever the dimension."""
    steps = rng.standard_normal(len(points)) * np.exp(rng.uniform(-0.7, 1.2, len(points)))
    return Proposal(points + steps[:, None] * direction, np.zeros(len(points)))
