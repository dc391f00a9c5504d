"""Compiled search, fit and prediction for local Gaussian processes.

A patch is universal kriging on n points with a quadratic trend of m terms. With K the points'
correlations and F the trend's terms, all of it comes from one factorisation, without pivoting:

    [K   F]
    [F'  0] = L D L'

For b = [k(x); f(x)], the variance is 1 - sum((L^-1 b)^2 / D). Row j of the packed factor holds
L[j, :j] and then 1 / D[j]. Plain loops stand in for LAPACK, whose own threads would compete with
ours, and whose calls cost more than a small patch does. Kernels take a range, `first` to `last`,
so that threads can share a batch.
"""

import math
from typing import NamedTuple

from fartail.arrays import Floats, Ints
from fartail.compiled import compiled, decay

# These keep the factorisation defined with repeated points and with too few distinct ones.
NUGGET = 1e-9
RIDGE = 1e-10


class Table(NamedTuple):
    """One row for each patch. Coordinates are scaled so that every correlation length is 1."""

    sites: Floats  # (patches, d, n)
    middle: Floats  # (patches, d); the trend uses (x - middle) * stretch
    stretch: Floats  # (patches, d)
    factor: Floats  # (patches, (n + m) (n + m + 1) / 2)
    coefficients: Floats  # (patches, n + m)
    level: Floats  # (patches,), the mean output
    amplitude: Floats  # (patches,)


@compiled
def _distances(columns: Floats, count: int, point: Floats, out: Floats) -> None:
    for j in range(count):
        out[j] = 0.0
    for i in range(len(point)):
        column, value = columns[i], point[i]
        for j in range(count):
            out[j] += (column[j] - value) * (column[j] - value)


@compiled
def nearest(
    first: int, last: int, work: Floats, columns: Floats, count: int, points: Floats, out: Ints
) -> None:
    """The nearest of the first `count` columns to each point."""
    for q in range(first, last):
        _distances(columns, count, points[q], work)
        best, least = 0, work[0]
        for j in range(1, count):
            if work[j] < least:
                best, least = j, work[j]
        out[q] = best


@compiled
def neighbours(
    first: int,
    last: int,
    work: Floats,
    columns: Floats,
    count: int,
    points: Floats,
    out: Ints,
    reach: Floats,
) -> None:
    """As many nearest columns as `out` has room for, and the squared distance to the farthest."""
    size = out.shape[1]
    for q in range(first, last):
        _distances(columns, count, points[q], work)
        heap = out[q]
        work[count] = math.inf
        for j in range(size):
            heap[j] = count
        for j in range(count):
            if work[j] >= work[heap[0]]:
                continue
            hole = 0
            while 2 * hole + 1 < size:
                child = 2 * hole + 1
                if child + 1 < size and work[heap[child + 1]] > work[heap[child]]:
                    child += 1
                if work[heap[child]] <= work[j]:
                    break
                heap[hole], hole = heap[child], child
            heap[hole] = j
        reach[q] = work[heap[0]]


@compiled
def _correlations(sites: Floats, count: int, point: Floats, power: int, out: Floats) -> None:
    if power == 2:
        _distances(sites, count, point, out)
    else:
        for j in range(count):
            out[j] = 0.0
        for i in range(len(point)):
            column, value = sites[i], point[i]
            for j in range(count):
                out[j] += abs(column[j] - value)
    for j in range(count):
        out[j] = decay(out[j])


@compiled
def _trend(point: Floats, middle: Floats, stretch: Floats, out: Floats) -> None:
    dimension = len(point)
    out[0] = 1.0
    for i in range(dimension):
        out[1 + i] = (point[i] - middle[i]) * stretch[i]
    term = 1 + dimension
    for i in range(dimension):
        for j in range(i + 1):
            out[term] = out[1 + i] * out[1 + j]
            term += 1


@compiled
def _eliminate(factor: Floats, first: int, last: int, vector: Floats) -> None:
    """Entries `first` to `last` of the solution of L t = vector, in place."""
    for j in range(first, last):
        row = factor[j * (j + 1) // 2 :]
        total = 0.0
        for k in range(j):
            total += row[k] * vector[k]
        vector[j] -= total


@compiled
def _eliminate_four(factor: Floats, last: int, a: Floats, b: Floats, c: Floats, d: Floats) -> None:
    """The same for four vectors at once, which reads the factor a quarter as often."""
    for j in range(last):
        row = factor[j * (j + 1) // 2 :]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for k in range(j):
            sum_a += row[k] * a[k]
            sum_b += row[k] * b[k]
            sum_c += row[k] * c[k]
            sum_d += row[k] * d[k]
        a[j] -= sum_a
        b[j] -= sum_b
        c[j] -= sum_c
        d[j] -= sum_d


@compiled
def _factorise(factor: Floats, size: int, n: int, work: Floats) -> None:
    """Overwrite the packed lower triangle with its factor."""
    for top in range(0, size, 4):
        rows = min(4, size - top)
        for r in range(4):
            i = top + min(r, rows - 1)
            for j in range(i):
                work[r * size + j] = factor[i * (i + 1) // 2 + j]
        _eliminate_four(factor, top, work, work[size:], work[2 * size :], work[3 * size :])
        for r in range(rows):
            i, solved = top + r, work[r * size :]
            _eliminate(factor, top, i, solved)
            row = factor[i * (i + 1) // 2 :]
            pivot, magnitude = row[i], 0.0
            for j in range(i):
                row[j] = solved[j] * factor[j * (j + 3) // 2]
                pivot -= row[j] * solved[j]
                magnitude += abs(row[j] * solved[j])
            row[i] = 1 / (max(pivot, NUGGET) if i < n else min(pivot, -RIDGE - 1e-14 * magnitude))


@compiled
def fit(
    first: int,
    last: int,
    work: Floats,
    table: Table,
    patches: Ints,
    members: Ints,
    points: Floats,
    outputs: Floats,
    power: int,
) -> None:
    """Fit each of `patches` to the rows `members` of the data."""
    dimension, n = table.sites.shape[1:]
    size = table.coefficients.shape[1]
    for q in range(first, last):
        patch, rows = patches[q], members[q]
        sites, middle, stretch = table.sites[patch], table.middle[patch], table.stretch[patch]
        factor, solved = table.factor[patch], table.coefficients[patch]
        for i in range(dimension):
            total = squares = 0.0
            for j in range(n):
                sites[i, j] = points[rows[j], i]
                total += sites[i, j]
            middle[i] = total / n
            for j in range(n):
                squares += (sites[i, j] - middle[i]) * (sites[i, j] - middle[i])
            stretch[i] = 1 / math.sqrt(squares / n + 1e-20)

        level = 0.0
        for j in range(n):
            level += outputs[rows[j]] / n
            row = factor[j * (j + 1) // 2 :]
            _correlations(sites, j, points[rows[j]], power, row)
            row[j] = 1 + NUGGET
            _trend(points[rows[j]], middle, stretch, work)
            for i in range(n, size):
                factor[i * (i + 1) // 2 + j] = work[i - n]
        for i in range(n, size):
            for j in range(n, i + 1):
                factor[i * (i + 1) // 2 + j] = -RIDGE if i == j else 0.0
        _factorise(factor, size, n, work)

        for j in range(size):
            solved[j] = outputs[rows[j]] - level if j < n else 0.0
        _eliminate(factor, 0, size, solved)
        misfit = 0.0
        for j in range(size):
            misfit += solved[j] * solved[j] * factor[j * (j + 3) // 2]
            solved[j] *= factor[j * (j + 3) // 2]
        for j in range(size - 1, 0, -1):
            row, value = factor[j * (j + 1) // 2 :], solved[j]
            for k in range(j):
                solved[k] -= row[k] * value
        table.level[patch] = level
        # Empirical Bayes: the amplitude that maximises the likelihood, given a flat trend prior.
        table.amplitude[patch] = abs(misfit) / (2 * n - size)


@compiled
def predict(
    first: int,
    last: int,
    work: Floats,
    table: Table,
    order: Ints,
    patches: Ints,
    points: Floats,
    power: int,
    mean: Floats,
    deviation: Floats,
) -> None:
    """Predict the points `order[first:last]`. An empty `deviation` asks for the mean alone."""
    n, size = table.sites.shape[2], table.coefficients.shape[1]
    terms = work[n:]
    for index in range(first, last):
        q = order[index]
        patch, point = patches[q], points[q]
        _correlations(table.sites[patch], n, point, power, work)
        _trend(point, table.middle[patch], table.stretch[patch], terms)
        coefficients, total = table.coefficients[patch], 0.0
        for j in range(size):
            total += coefficients[j] * work[j]
        mean[q] = table.level[patch] + total
        if len(deviation):
            factor, variance = table.factor[patch], 1.0
            _eliminate(factor, 0, size, work)
            for j in range(size):
                variance -= work[j] * work[j] * factor[j * (j + 3) // 2]
            deviation[q] = math.sqrt(table.amplitude[patch] * max(variance, 0.0))
