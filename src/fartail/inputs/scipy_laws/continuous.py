"""A continuous law, checked against its own density, and mended where it fails."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.marginal import (
    Marginal,
    from_tails,
    nearer_tail,
)
from fartail.inputs.piecewise import inverse_of
from fartail.inputs.scipy_laws.integration import Integrated
from fartail.inputs.scipy_laws.interface import MASS_ERROR, functions_of, has_own, label_of

# A quantile function is tested at these scores. Its slope over this step must match the density,
# and the distribution function must undo it, each to its own relative error.
_PROBES, _STEP, _SLOPE_ERROR, _RETURN_ERROR = np.arange(0.13, 12, 0.125), 1e-4, 1e-4, 1e-6
# A density that integrates to more than this is periodic, as von Mises's is.
_PERIODS = 100


class SciPyMarginal(Marginal):
    """A continuous law. Its quantile function serves as far out as that agrees with its density.
    Further out, and throughout if it is a mere search, a table of the density's integral does."""

    def __init__(self, law: Any) -> None:
        self._law = law
        self._tails = _Tail(law, -1), _Tail(law, 1)
        searches = not has_own(law, "ppf", "icdf")
        reaches = [0.0 if searches else tail.reach(law) for tail in self._tails]
        if min(reaches) < np.inf:
            integral = _integral(law)
            table = inverse_of(integral.score, integral.knots)
            for tail, reach in zip(self._tails, reaches, strict=True):
                tail._mend = reach, table, integral.score

    def from_normal(self, u: Floats) -> Floats:
        u = np.asarray(u, dtype=float)
        if self._tabulated and (table := self._tails[0]._mend):
            return table[1](u)
        x: Floats = np.empty_like(u)
        for tail, side in zip(self._tails, (u <= 0, ~(u <= 0)), strict=True):
            x[side] = tail.value(u[side])
        return x

    def to_normal(self, x: Floats) -> Floats:
        x = np.asarray(x, dtype=float)
        low, high = (tail._mend for tail in self._tails)
        if not (low and high):
            return from_tails(*(np.asarray(tail._forward(x)) for tail in self._tails))
        u = low[2](x)
        if (own := (-low[0] < u) & (u < high[0])).any():
            u[own] = from_tails(*(np.asarray(tail._forward(x[own])) for tail in self._tails))
        lower, upper = self._law.support()
        return np.select([np.isnan(x), x < lower, x > upper], [np.nan, -np.inf, np.inf], u)

    @property
    def _tabulated(self) -> bool:
        return all(tail._mend and not tail._mend[0] for tail in self._tails)

    def __repr__(self) -> str:
        return label_of(self._law)


class _Tail:
    """`_mend` is the score up to which the law's own functions serve, and the two maps beyond.

    A model that refers to a law is identified in a store by that law's `__dict__`. So `_mend` is
    kept out of it, and `_table`, which stores of version 1 saw there, stays in.
    """

    __slots__ = ("__dict__", "_mend")

    def __init__(self, law: Any, side: int) -> None:
        self._inverse, self._forward = functions_of(law)[side + 1 : side + 3]
        self._side, self._table = side, None
        self._mend: tuple[float, Callable[[Floats], Floats], Callable[[Floats], Floats]] | None
        self._mend = None

    def value(self, u: Floats) -> Floats:
        if self._mend is None:
            return np.asarray(self._inverse(nearer_tail(u)[0]))
        x, own = self._mend[1](u), np.abs(u) < self._mend[0]
        x[own] = self._inverse(nearer_tail(u[own])[0])
        return x

    def reach(self, law: Any) -> float:
        """The last score up to which every test passes, or infinity."""
        scores = _PROBES + _STEP * np.array([[-1], [0], [1]])
        try:
            inner, x, outer = self._inverse(special.ndtr(-scores).ravel()).reshape(scores.shape)
            tails, density = self._forward(x), law.pdf(x)
        except (ValueError, RuntimeError, OverflowError):  # SciPy's root search gave up
            return 0.0
        # Beside a bound, floats are too coarse to show a slope, or to give back a probability.
        coarse = 8 * np.spacing(np.abs(x)) * density
        mass, wanted = 2 * _STEP * stats.norm.pdf(_PROBES), special.ndtr(-_PROBES)
        right = np.abs(self._side * (outer - inner) * density - mass) < _SLOPE_ERROR * mass + coarse
        right &= np.abs(tails - wanted) < _RETURN_ERROR * wanted + coarse
        bound = law.support()[self._side > 0]
        right |= (np.abs(x - bound) < 1e-13 * abs(bound)) & (wanted < _RETURN_ERROR)
        return np.inf if right.all() else float(np.append([0, 0], _PROBES)[right.argmin()])


def _integral(law: Any) -> Integrated:
    quartiles = np.array([float(functions_of(law)[0](p)) for p in (0.25, 0.5, 0.75)])
    if not (np.diff(quartiles) > 0).all():
        raise InputError(f"{label_of(law)} has no proper quartiles: {quartiles.tolist()}.")
    density = law.pdf if _has_density(law) else partial(_slope, law, quartiles)
    integral = Integrated(density, law.support(), quartiles)
    if integral.total > _PERIODS and np.isinf(law.support()).all():
        ends = functions_of(law)[0](np.array([1e-14, 1 - 1e-14]))
        integral = Integrated(density, (ends[0], ends[1]), quartiles)
    if not abs(integral.total - 1) < MASS_ERROR:
        raise InputError(
            f"The density of {label_of(law)} integrates to {integral.total:.6g}, not to 1. "
            "Check it, and the limits of its support."
        )
    shares = special.ndtr(integral.score(quartiles)) - functions_of(law)[1](quartiles)
    if not np.abs(shares).max() < MASS_ERROR:
        raise InputError(
            f"The density of {label_of(law)} contradicts its distribution function, by "
            f"{np.abs(shares).max():.2g} at a quartile. Correct one of them."
        )
    return integral


def _slope(law: Any, quartiles: Floats, x: Floats) -> Floats:
    """In place of a density, the slope of the nearer tail."""
    lower, upper = law.support()
    step = 1e-4 * np.minimum(np.ptp(quartiles) + abs(x - quartiles[1]), x - lower)
    step, rise = np.minimum(step, 1e-4 * (upper - x)), np.empty(len(x))
    for side, tail in ((x < quartiles[1], law.cdf), (x >= quartiles[1], law.sf)):
        rise[side] = np.abs(tail((x + step)[side]) - tail((x - step)[side]))
    return np.asarray(rise / (2 * step))


def _has_density(law: Any) -> bool:
    return not hasattr(law, "dist") or has_own(law, "pdf", "pdf")
