"""A local Gaussian process, fitted afresh for each point with plain SciPy.

It is the compiled kernels' oracle, and the baseline of their speed benchmark.
"""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from fartail.surrogates.patch_kernels import NUGGET
from fartail.surrogates.patches import neighbour_count


def predict(points, outputs, kernel, x, around=None):
    """Mean and standard deviation at `x`, from the neighbours of `around`, or of `x` itself."""
    dimension = len(x)
    z, target = points @ kernel.axes, x @ kernel.axes
    centre = target if around is None else around @ kernel.axes
    n = neighbour_count(dimension)
    near = np.argpartition(cdist([centre], z)[0], n - 1)[:n]
    sites, y = np.vstack([z[near], target]) / kernel.lengths, outputs[near]

    metric = "cityblock" if kernel.power == 1 else "sqeuclidean"
    correlation = np.exp(-cdist(sites, sites[:n], metric))
    unit = (sites - sites[:n].mean(axis=0)) / sites[:n].std(axis=0)
    i, j = np.triu_indices(dimension)
    trend = np.column_stack([np.ones(n + 1), unit, unit[:, i] * unit[:, j]])

    root = linalg.cholesky(correlation[:n] + NUGGET * np.eye(n), lower=True)
    design, values, reach = (
        linalg.solve_triangular(root, part, lower=True) for part in (trend[:n], y, correlation[n])
    )
    q, r = linalg.qr(design, mode="economic")
    coefficients = linalg.solve_triangular(r, q.T @ values)
    residual = values - design @ coefficients
    amplitude = residual @ residual / (n - len(coefficients))
    gap = linalg.solve_triangular(r, trend[n] - design.T @ reach, trans="T")
    variance = amplitude * (1 - reach @ reach + gap @ gap)
    return trend[n] @ coefficients + reach @ residual, np.sqrt(max(variance, 0))
