"""A weighted sample of the inputs with the surrogate's predictions, and its tail masses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fartail.arrays import Floats, Ints, Mask
from fartail.methods.active.standin import StandIn


@dataclass(frozen=True)
class Cloud:
    """`weights` sum to about 1. `mean` is on the surrogate's latent scale."""

    points: Floats
    weights: Floats
    mean: Floats
    crashed: Mask
    crash_doubt: Floats

    @classmethod
    def of(cls, standin: StandIn, points: Floats, weights: Floats) -> "Cloud":
        return cls(points, weights, standin.surrogate.mean(points), *standin.crashes(points))

    @cached_property
    def live(self) -> Floats:
        """The weights of the points whose runs would give an output."""
        return self.weights * ~self.crashed

    def beyond(self, levels: Floats) -> tuple[Floats, Floats]:
        """The mass at or below each level, and that above it."""
        order, under, over = self._sorted
        rank = self.mean[order].searchsorted(levels, "right")
        return under[rank], over[rank]

    def tail(self, levels: Floats) -> Floats:
        return np.minimum(*self.beyond(levels))

    def level(self, tails: Floats, upper: Mask | bool) -> Floats:
        """The latent value with each of these masses beyond it, within the sample's range."""
        order, under, over = self._sorted
        rank = np.where(upper, (-over[1:]).searchsorted(-tails), under[1:].searchsorted(tails))
        return self.mean[order[np.minimum(rank, len(order) - 1)]]

    def fold(self, levels: Floats) -> Floats:
        """The latent distance over which the tail's mass changes by a factor of e."""
        under, over = self.beyond(levels)
        tail, upper = np.minimum(under, over), over < under
        return np.abs(self.level(1.5 * tail, upper) - self.level(tail / 1.5, upper)) / 0.81

    @cached_property
    def _sorted(self) -> tuple[Ints, Floats, Floats]:
        order = np.argsort(self.mean)
        weights = self.live[order]
        return order, np.append(0, weights.cumsum()), np.append(weights[::-1].cumsum()[::-1], 0)
