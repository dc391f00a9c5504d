"""Stationary correlation functions, compiled so that their loops vectorise."""

import math

import numpy as np

from fartail.arrays import Floats
from fartail.compiled import compiled, decay

SHAPES = ("matern32", "matern52", "gaussian")


@compiled
def _row(point: Floats, columns: Floats, shape: int, out: Floats) -> None:
    count = columns.shape[1]
    for j in range(count):
        out[j] = 0.0
    for i in range(len(point)):
        value, column = point[i], columns[i]
        for j in range(count):
            out[j] += (column[j] - value) * (column[j] - value)
    if shape == 2:
        for j in range(count):
            out[j] = decay(0.5 * out[j])
    else:
        third = shape / 3
        for j in range(count):
            r = math.sqrt(out[j])
            out[j] = (1 + r + third * out[j]) * decay(r)


@compiled
def _matrix(points: Floats, columns: Floats, shape: int, out: Floats) -> None:
    for n in range(len(points)):
        _row(points[n], columns, shape, out[n])


@compiled
def _sums(
    points: Floats, columns: Floats, shape: int, weights: Floats, row: Floats, out: Floats
) -> None:
    for n in range(len(points)):
        _row(points[n], columns, shape, row)
        total = 0.0
        for j in range(len(row)):
            total += row[j] * weights[j]
        out[n] = total


@compiled
def _slopes(columns: Floats, shape: int, correlation: Floats, out: Floats) -> None:
    count = columns.shape[1]
    for n in range(count):
        row, values = out[n], correlation[n]
        for j in range(count):
            row[j] = 0.0
        for i in range(len(columns)):
            value, column = columns[i, n], columns[i]
            for j in range(count):
                row[j] += (column[j] - value) * (column[j] - value)
        for j in range(count):
            r = math.sqrt(row[j])
            row[j] = values[j] * ((1 + r) / (3 + 3 * r + row[j]) if shape else 1 / (1 + r))


def correlations(points: Floats, others: Floats, shape: int) -> Floats:
    out = np.empty((len(points), len(others)))
    _matrix(np.ascontiguousarray(points), others.T.copy(), shape, out)
    return out


def weighted_correlations(points: Floats, others: Floats, shape: int, weights: Floats) -> Floats:
    """`correlations(...) @ weights`, without the matrix."""
    out = np.empty(len(points))
    _sums(np.ascontiguousarray(points), others.T.copy(), shape, weights, np.empty(len(others)), out)
    return out


def slopes(points: Floats, shape: int, correlation: Floats) -> Floats:
    """The g for which the gradient of correlation(a, b) in a is -g (a - b)."""
    if shape == 2:
        return correlation
    out = np.empty(correlation.shape)
    _slopes(points.T.copy(), shape, correlation, out)
    return out
