"""Stationary correlation functions (Rasmussen & Williams 2006, section 4.2), compiled."""

import math

import numpy as np

from fartail.arrays import Floats
from fartail.compiled import compiled, decay

SHAPES = MATERN_32, MATERN_52, GAUSSIAN = range(3)
SHAPE_NAMES = ("Matern 3/2", "Matern 5/2", "Gaussian")


def squared_distances(points: Floats, others: Floats) -> Floats:
    """As one matrix product, which is several times faster than taking differences."""
    return np.asarray(
        _lifted(np.ascontiguousarray(points), False) @ _lifted(np.ascontiguousarray(others), True).T
    )


def correlations(points: Floats, others: Floats, shape: int) -> Floats:
    found = squared_distances(points, others)
    _correlate(found.reshape(-1), shape)
    return found


def slopes(points: Floats, shape: int, correlation: Floats) -> Floats:
    """The g for which the gradient of correlation(a, b) in a is -g (a - b)."""
    if shape == GAUSSIAN:
        return correlation
    found = squared_distances(points, points)
    _slope(found.reshape(-1), shape, correlation.reshape(-1))
    return found


@compiled
def _lifted(points: Floats, right: bool) -> Floats:
    count, dimension = points.shape
    out = np.ones((count, dimension + 2))
    for n in range(count):
        total = 0.0
        for i in range(dimension):
            total += points[n, i] ** 2
            out[n, i] = -2 * points[n, i] if right else points[n, i]
        out[n, dimension + right] = total
    return out


@compiled
def _correlate(squares: Floats, shape: int) -> None:
    if shape == GAUSSIAN:
        for i in range(len(squares)):
            squares[i] = decay(0.5 * abs(squares[i]))
    else:
        for i in range(len(squares)):
            r = math.sqrt(abs(squares[i]))
            squares[i] = (1 + r + shape / 3 * r * r) * decay(r)


@compiled
def _slope(squares: Floats, shape: int, correlation: Floats) -> None:
    for i in range(len(squares)):
        r = math.sqrt(abs(squares[i]))
        squares[i] = correlation[i] * ((1 + r) / (3 + 3 * r + r * r) if shape else 1 / (1 + r))
