"""Randomised quasi-Monte Carlo draws from a mixture."""

import numpy as np
from numpy.random import Generator
from scipy import special

from fartail.arrays import Floats
from fartail.sampling.designs import sobol
from fartail.sampling.mixture import Mixture

# Later coordinates of a short Sobol sequence are no better than random ones.
_MOST_COORDINATES = 24


def quasi_draws(mixture: Mixture, count: int, rng: Generator) -> Floats:
    """One scrambled Sobol set. Each point has exactly the mixture's law.

    The first coordinate picks the component, and the second runs along its first axis.
    """
    dimension = mixture.means.shape[1]
    used = min(dimension, _MOST_COORDINATES)
    uniform = sobol(count, used + 1, rng)
    which = mixture.pick(uniform[:, 0])
    noise = np.hstack(
        [special.ndtri(uniform[:, 1:]), rng.standard_normal((count, dimension - used))]
    )
    if mixture.axes.shape[1]:
        # A reflection keeps the standard normal, and takes the first coordinate to that axis.
        mirrors = mixture.axes[:, 0] + np.copysign(np.eye(dimension)[0], mixture.axes[:, 0, :1])
        mirrors = (mirrors / np.linalg.norm(mirrors, axis=1, keepdims=True))[which]
        noise -= 2 * np.einsum("nd,nd->n", noise, mirrors)[:, None] * mirrors
    return mixture.place(which, noise)
