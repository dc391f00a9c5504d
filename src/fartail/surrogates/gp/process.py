"""A Gaussian process, conditioned on runs. Everything here is on the latent scale."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from fartail.arrays import Floats
from fartail.surrogates.gp.correlation import weighted_correlations
from fartail.surrogates.gp.form import CONSTANT, JITTER, Fit

# Blocks of this many covariances stay in the cache.
_BLOCK = 30_000


class Process:
    def __init__(self, fit: Fit, z: Floats, latent: Floats) -> None:
        self.fit, self.z, self.latent = fit, z, latent
        matrix = fit.covariance(z, z)
        diagonal, jitter = matrix.diagonal().copy(), JITTER
        while True:
            matrix.flat[:: len(z) + 1] = diagonal * (1 + jitter) + fit.variances[4]
            self._root, failed = lapack.dpotrf(matrix, lower=True)
            if not failed:
                break
            jitter *= 100
        self._weights = lapack.dpotrs(self._root, latent, lower=True)[0]

    def mean(self, z: Floats) -> Floats:
        fit = self.fit
        features, constant, slope, hessian = self._terms
        total = weighted_correlations(fit.features(z), features, fit.form.shape, self._weights)
        total *= fit.variances[3]
        total += constant + np.einsum("nd,nd->n", z @ hessian + slope, z)
        return total

    def deviation(self, z: Floats) -> Floats:
        """Of the function itself, without the noise."""
        prior = self.fit.variance(z)
        variance, block = prior.copy(), max(128, _BLOCK // len(self.z))
        for start in range(0, len(z), block):
            known = self._explained(z[start : start + block])
            variance[start : start + block] -= np.einsum("kn,kn->n", known, known)
        return np.sqrt(np.maximum(variance, 0) + JITTER * prior)

    def covariance(self, z: Floats) -> Floats:
        known = self._explained(z)
        matrix = self.fit.covariance(z, z)
        matrix.flat[:: len(z) + 1] *= 1 + JITTER
        matrix -= known.T @ known
        return matrix

    def left_out(self) -> tuple[Floats, Floats]:
        """Each run's mean and deviation, noise included, as the other runs predict it."""
        precision = np.einsum("kn,kn->n", self._inverse_root, self._inverse_root)
        return self.latent - self._weights / precision, precision**-0.5

    def _explained(self, z: Floats) -> Floats:
        across = self.fit.covariance(z, self.z).T
        return np.asarray(blas.dtrmm(1.0, self._inverse_root, across, lower=True, overwrite_b=True))

    @cached_property
    def _inverse_root(self) -> Floats:
        return np.asarray(lapack.dtrtri(self._root, lower=True)[0])

    @cached_property
    def _terms(self) -> tuple[Floats, float, Floats, Floats]:
        """The trend as an explicit quadratic, which costs nothing for each run."""
        z, weights, dimension = self.z, self._weights, self.z.shape[1]
        linear, squares, products = self.fit.variances[:3] / dimension
        hessian = products / dimension * (z.T * weights) @ z + np.diag(squares * weights @ z**2)
        return self.fit.features(z), CONSTANT * weights.sum(), linear * weights @ z, hessian
