"""What defines a process: its discrete choices, and the numbers that are fitted for them."""

from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats
from fartail.surrogates.gp.correlation import correlations
from fartail.surrogates.gp.warps import Warp

# The prior variance of the constant, and the share of each part that keeps it positive definite.
CONSTANT, JITTER = 9.0, 1e-11


@dataclass(frozen=True)
class Form:
    """`physical` takes the inputs in the user's units, not as standard normals. With a `rank`,
    that many directions get a length of their own; without, each input does."""

    physical: bool = False
    warp: str = "none"
    shape: int = 1
    rank: int = 0


@dataclass(frozen=True)
class Fit:
    """`variances` are those of the linear terms, the squares, the products, the stationary part
    and the noise. The process is fitted to (warp(y) - shift) / scale. `loss` is minus the log
    evidence for the outputs themselves, so it compares across warps."""

    form: Form
    variances: Floats
    rates: Floats
    ridges: Floats
    warp: Warp | None = None
    shift: float = 0.0
    scale: float = 1.0
    loss: float = np.inf

    @classmethod
    def first(cls, form: Form, dimension: int) -> "Fit":
        variances = np.array([0.3, 0.03, 0.01, 0.3, 1e-6])
        rates = np.full(dimension, 0.5 / np.sqrt(dimension))
        return cls(form, variances, rates, np.empty((dimension, 0)))

    def features(self, z: Floats) -> Floats:
        """The coordinates in which the stationary part has unit length."""
        return np.hstack([z * self.rates, z @ self.ridges]) if self.form.rank else z * self.rates

    def covariance(self, z: Floats, others: Floats) -> Floats:
        linear, squares, products, stationary, _ = self.variances
        dimension = z.shape[1]
        total = correlations(self.features(z), self.features(others), self.form.shape)
        total *= stationary
        inner = z @ others.T / dimension
        total += CONSTANT + inner * (linear + products * inner)
        total += (z**2 * (squares / dimension)) @ (others**2).T
        return total

    def variance(self, z: Floats) -> Floats:
        inner = (z**2).mean(axis=1)
        parts = np.column_stack([inner, ((z**2) ** 2).mean(axis=1), inner**2, np.ones(len(z))])
        return np.asarray(CONSTANT + parts @ self.variances[:4])

    def latent(self, outputs: Floats) -> Floats:
        assert self.warp is not None
        return (self.warp.forward(outputs) - self.shift) / self.scale

    def outputs(self, latent: Floats) -> Floats:
        assert self.warp is not None
        return self.warp.inverse(self.shift + self.scale * latent)
