"""A law's tails from its density alone."""

from collections.abc import Callable

import numpy as np

from fartail.arrays import Floats, Mask
from fartail.inputs.marginal import TABLE_LIMIT, from_tails

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A panel serves when its halves change its integral by this share of the tail beyond it.
_TOLERANCE = 1e-12
# With more panels than this to halve, the density is noisy, and the tolerance grows.
_MOST_HALVED, _LOOSENING, _MOST_ROUNDS = 1000, 30, 60
# The first panels grow by this factor, as a power of 2, away from the centre and from each bound.
_GROWTH = 0.5
# This close to a bound, relative to its size, floats are too coarse for quadrature.
_NEAREST = 2.0**-48
# A density that has fallen under this has ended. Further out, a formula for it may go wild.
_VANISHED = 1e-305


class Integrated:
    """Adaptive Gauss-Legendre panels, summed from each end so that both tails keep their digits.

    `quartiles` need only be rough. `total` is the integral of the density.
    """

    def __init__(
        self, density: Callable[[Floats], Floats], support: tuple[float, float], quartiles: Floats
    ) -> None:
        self._density = density
        knots = self._first_knots(support, quartiles)
        masses = self._masses(knots[:-1], knots[1:])
        rest = [self._rest(support[0], knots[0]), self._rest(support[1], knots[-1])]
        unsettled, tolerance = np.arange(len(masses)), _TOLERANCE
        for _ in range(_MOST_ROUNDS):
            if not len(unsettled):
                break
            lower, upper = knots[unsettled], knots[unsettled + 1]
            middle = lower + (upper - lower) / 2
            left, right = self._masses(lower, middle), self._masses(middle, upper)
            tails = np.minimum(masses.cumsum() + rest[0], masses[::-1].cumsum()[::-1] + rest[1])
            # Rounding the nodes alone changes the integral by about the second term.
            noise = tolerance + 4 * np.spacing(np.abs(middle)) / (upper - lower)
            off = np.abs(left + right - masses[unsettled]) > noise * tails[unsettled] + _VANISHED
            at, masses[unsettled[off]] = unsettled[off] + 1, left[off]
            knots, masses = np.insert(knots, at, middle[off]), np.insert(masses, at, right[off])
            unsettled = (at + np.arange(len(at)) + np.array([[-1], [0]])).T.ravel()
            tolerance *= _LOOSENING if len(at) > _MOST_HALVED else 1
        self.knots = knots
        self._below = np.append(rest[0], masses).cumsum()
        self._above = np.append(masses, rest[1])[::-1].cumsum()[::-1]
        self.total = float(self._below[-1] + rest[1])

    def score(self, x: Floats) -> Floats:
        """The normal score of each value's probability."""
        flat = np.ravel(x).clip(self.knots[0], self.knots[-1])
        panel = self.knots[1:-1].searchsorted(flat)
        upper = self._below[panel] > self._above[panel + 1]
        part = np.abs(self._masses(self.knots[panel + upper], flat))
        tail = (np.where(upper, self._above[panel + 1], self._below[panel]) + part) / self.total
        found = from_tails(*np.where(upper, [1 - tail, tail], [tail, 1 - tail]))
        return found.clip(-TABLE_LIMIT, TABLE_LIMIT).reshape(np.shape(x))

    def _at(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = np.asarray(self._density(x), dtype=float)
        return np.where(np.isfinite(found) & (found > 0), found, 0.0)

    def _masses(self, lower: Floats, upper: Floats) -> Floats:
        half = (upper - lower) / 2
        nodes = (lower + half)[:, None] + half[:, None] * _NODES
        return np.asarray((self._at(nodes.ravel()).reshape(nodes.shape) * _WEIGHTS).sum(1) * half)

    def _first_knots(self, support: tuple[float, float], quartiles: Floats) -> Floats:
        centre, spread = quartiles[1], quartiles[2] - quartiles[0]
        parts = [quartiles[1:2]]
        for side, bound in zip((-1, 1), support, strict=True):
            with np.errstate(over="ignore"):
                knots = centre + side * spread * 2.0 ** np.arange(-4, 900, _GROWTH)
            knots = knots[np.abs(knots) < 1e300]
            if np.isfinite(bound):
                gaps = abs(bound - centre) * 2.0 ** -np.arange(1, 1000, _GROWTH)
                gaps = gaps[gaps > max(_NEAREST * abs(bound), 1e-300)]
                knots = np.append(knots[side * (bound - knots) > gaps[0]], bound - side * gaps)
            parts.append(self._until_vanished(knots, np.abs(knots - centre) > 8 * spread, bound))
        return np.unique(np.concatenate(parts))

    def _until_vanished(self, knots: Floats, far: Mask, bound: float) -> Floats:
        """The knots, outwards, up to where the density has ended."""
        for end in range(16, len(knots) + 16, 16):
            heights = self._at(knots[end - 16 : end])
            if (ended := (heights < _VANISHED) & far[end - 16 : end]).any() and np.isinf(bound):
                return knots[: end - 15 + ended.argmax()]
        return knots

    def _rest(self, bound: float, last: float) -> float:
        """The mass between the last knot and the bound, where the density goes as a power."""
        if np.isinf(bound):
            return 0.0
        near, further = self._at(bound + (last - bound) * np.array([1.0, 2.0]))
        power = 1 + np.log2(further / near) if near > 0 < further else 0
        return float(near * abs(last - bound) / power) if power > 0 else 0.0
