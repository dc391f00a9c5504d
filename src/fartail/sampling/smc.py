"""The steps of adaptive sequential Monte Carlo that do not depend on what is sampled."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats, Ints


def normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def effective_size(log_weights: Floats) -> float:
    weights = normalised(log_weights)
    return float(1 / (weights @ weights))


def next_power(
    log_weights: Floats, gain: Callable[[float], Floats], power: float, keep: float
) -> float:
    """The highest power, up to 1, that keeps the share `keep` of the effective sample size.
    `gain` gives the change in the log weights on moving to a power."""
    wanted, step = keep * effective_size(log_weights), 1 - power
    if effective_size(log_weights + gain(1.0)) >= wanted:
        return 1.0
    low, high = np.log(step) - 40, np.log(step)
    for _ in range(9):
        middle = (low + high) / 2
        if effective_size(log_weights + gain(power + np.exp(middle))) >= wanted:
            low = middle
        else:
            high = middle
    return float(min(1.0, max(power + np.exp(low), power * (1 + 1e-9))))


def systematic(log_weights: Floats, count: int, rng: Generator) -> Ints:
    spokes = (np.arange(count) + rng.random()) / count
    return np.cumsum(normalised(log_weights)[:-1]).searchsorted(spokes)
