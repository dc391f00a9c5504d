"""A law that is known only by its slowly computed tails, as a table against the standard normal."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator

from fartail.arrays import Floats
from fartail.inputs.marginal import Marginal, from_tails

_REACH, _STEP = 9.5, 0.08


class Tabulated(Marginal):
    """`tails` gives the chances below and above some values. `typical` values set the scale."""

    def __init__(self, tails: Callable[[Floats], Floats], typical: Floats, positive: bool) -> None:
        self._positive = positive
        self._centre, self._width = float(np.median(typical)), float(typical.std())
        if positive:
            self._width = float(np.log(typical).std())

        def scores(v: Floats) -> Floats:
            return from_tails(*tails(self._value(v))).clip(-40, 40)

        # The ends stay where values and their squares are finite.
        end = np.arcsinh(100 / self._width) if positive else 100.0
        knots = np.linspace(-end, end, 21)
        u = scores(knots)
        for _ in range(40):
            coarse = (np.diff(u) > _STEP) & (u[1:] > -_REACH) & (u[:-1] < _REACH)
            if not len(at := np.flatnonzero(coarse)):
                break
            middles = (knots[at] + knots[at + 1]) / 2
            knots, u = np.insert(knots, at + 1, middles), np.insert(u, at + 1, scores(middles))
        kept = (np.abs(u) < _REACH + 1) & (u > np.append(-np.inf, np.maximum.accumulate(u)[:-1]))
        # So fine a table can be read linearly both ways, which makes the maps exact inverses.
        self._u = np.linspace(u[kept][0], u[kept][-1], 20_001)
        self._v = np.asarray(PchipInterpolator(u[kept], knots[kept])(self._u))

    def from_normal(self, u: Floats) -> Floats:
        return self._value(np.interp(u, self._u, self._v))

    def to_normal(self, x: Floats) -> Floats:
        x = np.asarray(x, dtype=float)
        gap = np.log(np.maximum(x / self._centre, 1e-300)) if self._positive else x - self._centre
        return np.asarray(np.interp(np.arcsinh(gap / self._width), self._v, self._u))

    def _value(self, v: Floats) -> Floats:
        gap = self._width * np.sinh(v)
        return np.asarray(self._centre * np.exp(gap) if self._positive else self._centre + gap)
