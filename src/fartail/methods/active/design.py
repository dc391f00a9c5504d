"""True runs that do not rest on the surrogate's own sense of doubt."""

import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.spatial.distance import cdist

from fartail.arrays import Floats
from fartail.inputs.space import Space, positions
from fartail.surrogates.gp.regression import Coordinates


def first_size(dimension: int, budget: int) -> int:
    return min(max(12, 2 * dimension + 4), max(budget // 2, dimension + 2))


def wide_design(dimension: int, size: int, spread: float, rng: Generator) -> Floats:
    """The most even of some Latin hypercubes, `spread` times as wide as the inputs."""
    designs = []
    for _ in range(20 if size <= 100 else 1):
        strata = rng.permuted(np.tile(np.arange(size), (dimension, 1)), axis=1).T
        designs.append((strata + rng.uniform(0.25, 0.75, strata.shape)) / size)
    best = max(designs, key=lambda design: (cdist(design, design) + np.eye(size)).min())
    return np.asarray(spread * special.ndtri(best))


def shell(dimension: int, reach: float, rng: Generator) -> Floats:
    """Points from which a failure region `reach` deviations out could show itself.

    A random direction lines up with a given one less and less as the dimension grows, so the
    radius grows to make up for that, though never that of a single input.
    """
    points = rng.standard_normal((600, dimension))
    radius = max(reach, min(1.6 * reach, 0.55 * reach * np.sqrt(dimension)), np.sqrt(dimension))
    points *= (
        radius
        * rng.uniform(0.75, 1, (len(points), 1)) ** 0.5
        / np.linalg.norm(points, axis=1, keepdims=True)
    )
    return points.clip(-reach, reach)


def least_known(options: Floats, promise: Floats, runs: Floats, count: int) -> Floats:
    """The options furthest from every run and from each other, times their `promise`."""
    gaps, chosen = cdist(options, runs).min(axis=1), []
    for _ in range(min(count, len(options))):
        chosen.append(int((gaps * promise).argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(options - options[chosen[-1]], axis=1))
    return options[chosen]


def physical_coordinates(space: Space) -> Coordinates | None:
    """The inputs in the user's units, scaled. Many models are simpler in those than in standard
    normal space. None where the two differ only linearly, or where fields make them too many."""
    identity = np.eye(space.dimension)
    centre = space.values(np.zeros((1, space.dimension)))[0]
    ahead, behind = space.values(2 * identity) - centre, space.values(-2 * identity) - centre
    scale = np.linalg.norm(ahead - behind, axis=0) / 4
    scale[positions(space.columns, space.derived)] = 0
    varies = np.flatnonzero(scale > 0)
    near = (space.values(identity) - centre)[:, varies]
    straight = np.allclose(near, ahead[:, varies] / 2, atol=1e-6 * scale[varies])
    if straight or len(varies) != space.dimension:
        return None
    return lambda points: (space.values(points) - centre)[:, varies] / scale[varies]
