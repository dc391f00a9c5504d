"""Picks the batch of true runs that most reduces the error of the answer."""

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats, Ints
from fartail.surrogates.surrogate import Surrogate


def resample(weights: Floats, count: int, rng: Generator) -> tuple[Ints, Floats]:
    """About `count` different indices, and the expected number of times that each was drawn,
    over the number of times that it was."""
    rate = count * weights / weights.sum()
    drawn = np.floor(np.cumsum(rate) + rng.random())
    picks = np.flatnonzero(np.diff(drawn, prepend=0))
    return picks, np.minimum(rate[picks], 1.0)


def most_telling(
    surrogate: Surrogate, points: Floats, doubt: Floats, count: int, rng: Generator
) -> Floats:
    """`doubt` is each point's part in the answer's error. A run removes from each the share of
    the deviation that it explains; each pick allows for those before it."""
    if not doubt.any():
        return points[:0]
    picks, chance = resample(doubt, 250 + 3 * count, rng)
    points, stakes = points[picks], doubt[picks] / chance
    covariance = surrogate.covariance(points)
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-30))
    covariance = (covariance / scale / scale[:, None]).clip(-1, 1)
    noise = (surrogate.noise / scale) ** 2 + 1e-6
    chosen: list[int] = []
    for _ in range(min(count, len(points))):
        left = np.maximum(covariance.diagonal(), 1e-6)
        gain = covariance**2 @ (stakes / np.sqrt(left)) / (left + noise)
        gain[chosen] = -1
        chosen.append(pick := int(gain.argmax()))
        covariance = covariance - np.outer(
            covariance[pick], covariance[pick] / (left + noise)[pick]
        )
    return points[chosen]
