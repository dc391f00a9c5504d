"""The law of one variable, as a monotone map from a standard normal."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from fartail.arrays import Floats
from fartail.errors import InputError

# Past this many standard deviations a tail probability underflows.
NORMAL_LIMIT = 37.5


class Marginal(ABC):
    """Both maps work from the nearer tail, so that neither loses digits far out."""

    @abstractmethod
    def from_normal(self, u: Floats) -> Floats:
        """The values with the same tail probabilities as the standard normal values `u`."""

    @abstractmethod
    def to_normal(self, x: Floats) -> Floats:
        """The inverse of `from_normal`."""

    def _plausible(self, count: int, rng: Generator) -> list["Marginal"]:
        """If this is the average of laws that data leave open, some draws of those."""
        return []

    def _cautions(self) -> tuple[str, ...]:
        return ()


class SciPyMarginal(Marginal):
    """A continuous SciPy distribution, frozen or of the newer random-variable kind."""

    def __init__(self, law: Any) -> None:
        self._law = law
        lower, upper = law.support()
        if np.ndim(lower) or not lower < upper:
            raise InputError(
                f"{self!r} has invalid parameters. Give one number for each, within the range "
                "that SciPy documents."
            )

    def from_normal(self, u: Floats) -> Floats:
        u = np.clip(np.asarray(u, dtype=float), -NORMAL_LIMIT, NORMAL_LIMIT)
        x: Floats = np.empty_like(u)
        for tail, side in zip(self._tails, (u <= 0, u > 0), strict=True):
            x[side] = tail.value(special.ndtr(-np.abs(u[side])))
        return x

    def to_normal(self, x: Floats) -> Floats:
        below, above = (tail.probability(np.asarray(x, dtype=float)) for tail in self._tails)
        return from_tails(below, above)

    @cached_property
    def _tails(self) -> tuple["_Tail", "_Tail"]:
        return _Tail(self._law, -1), _Tail(self._law, 1)

    def __repr__(self) -> str:
        law = self._law
        if not hasattr(law, "dist"):
            return str(law)
        arguments = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
        return f"{law.dist.name or type(law.dist).__name__}({', '.join(arguments)})"


class _Tail:
    """One tail of a SciPy distribution.

    Many distributions get their upper tail as 1 - cdf, which is noise below 1e-16. Where a round
    trip shows that, the far tail comes from integrating the density instead.
    """

    _SWITCH = 1e-6

    def __init__(self, law: Any, side: int) -> None:
        names = ("ppf", "cdf", "isf", "sf")
        if not hasattr(law, "ppf"):
            names = ("icdf", "cdf", "iccdf", "ccdf")
        self._inverse, self._forward = (getattr(law, n) for n in names[side + 1 : side + 3])
        self._side = side
        self._table: tuple[Floats, Floats] | None = None
        if np.isinf(law.support()[side > 0]) and not self._is_exact():
            self._table = self._integrate(law)

    def value(self, probability: Floats) -> Floats:
        if self._table is None:
            return np.asarray(self._inverse(probability))
        distance, log_tail = self._table
        far = probability < self._SWITCH
        x = np.asarray(self._inverse(np.where(far, self._SWITCH, probability)))
        x[far] += self._side * np.interp(-np.log(probability[far]), -log_tail, distance)
        return x

    def probability(self, x: Floats) -> Floats:
        if self._table is None:
            return np.asarray(self._forward(x))
        start = self._inverse(self._SWITCH)
        beyond = self._side * (x - start)
        near = self._forward(np.where(beyond > 0, start, x))
        return np.asarray(np.where(beyond > 0, np.exp(np.interp(beyond, *self._table)), near))

    def _is_exact(self) -> bool:
        probes = np.array([1e-14, 1e-30])
        try:
            with np.errstate(all="ignore"):
                return bool(np.allclose(self._forward(self._inverse(probes)), probes, 1e-6, 0))
        except (ValueError, RuntimeError, OverflowError):  # SciPy's root search gave up
            return False

    def _integrate(self, law: Any) -> tuple[Floats, Floats]:
        start = self._inverse(self._SWITCH)
        distance = self._SWITCH / law.pdf(start) * np.sinh(np.linspace(0, 90, 180_001))
        with np.errstate(all="ignore"):
            log_density = law.logpdf(start + self._side * (distance[1:] + distance[:-1]) / 2)
        pieces = np.where(np.isfinite(log_density), log_density, -np.inf)
        pieces += np.log(np.diff(distance))
        log_tail = np.logaddexp.accumulate(pieces[::-1])[::-1]
        usable = np.isfinite(log_tail)
        return distance[:-1][usable], log_tail[usable] - log_tail[0] + np.log(self._SWITCH)


def from_tails(below: Floats, above: Floats) -> Floats:
    """The standard normal value with these two tail probabilities, from the smaller one."""
    return np.asarray(np.where(below <= above, special.ndtri(below), -special.ndtri(above)))


def as_marginal(value: Any) -> Marginal:
    if isinstance(value, Marginal):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        raise InputError("Measured values are not a distribution. Pass ft.fit(values).")
    if not type(value).__module__.startswith("scipy.") and not hasattr(value, "ppf"):
        raise InputError(
            f"{value!r} is not a distribution. Use one such as ft.Normal(mean=0, std=1), "
            "a continuous SciPy distribution, or a number for a constant."
        )
    if any("discrete" in kind.__name__.lower() for kind in type(value).__mro__):
        raise InputError(
            "Discrete distributions are not supported. Sample a continuous input and round it "
            "inside the model."
        )
    if getattr(value, "numargs", 0):
        raise InputError(f"Give {value.name} its parameters: {value.name}({value.shapes}).")
    if not hasattr(value, "support"):
        raise InputError(f"{value!r} is not the distribution of a single continuous variable.")
    return SciPyMarginal(value() if hasattr(value, "numargs") else value)
