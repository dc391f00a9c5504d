"""The two-parameter families, in coordinates that suit censored values.

A node is the logarithm of the spread, and the arcsinh of the location in spreads from the exact
values' mean. Heavy censoring ties the location to the spread, but leaves these two nearly
independent. The prior is that of `candidates`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from fartail.arrays import Floats
from fartail.inputs.families import Family, Gamma, Gumbel, LogNormal, Normal, Weibull
from fartail.inputs.fitting.observations import Observations

# Past this, the exponential of a location or a spread on the log scale is about to overflow.
_LARGEST_LOG = 600.0
# From this shape on, Stirling's series is more exact than the difference that it replaces.
_STIRLING_FROM = 1e3

Term = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Standard:
    """A law's log density, and the logs of its chances below and above. Each takes a value in
    spreads from the location, and the spread."""

    density: Term
    below: Term
    above: Term


def log_exponential_cdf(y: Floats) -> Floats:
    return np.asarray(np.log(-np.expm1(-y)))


def _log_gamma_density(z: Floats, spread: Floats) -> Floats:
    shape, gap = spread**-2.0, z * spread
    exact = (shape - 0.5) * np.log(shape) - shape - special.gammaln(shape)
    constant = np.where(shape < _STIRLING_FROM, exact, -np.log(2 * np.pi) / 2 - 1 / (12 * shape))
    return np.asarray(shape * (gap - np.expm1(gap)) + constant)


_NORMAL = Standard(
    lambda z, s: -(z**2 + np.log(2 * np.pi)) / 2,
    lambda z, s: special.log_ndtr(z),
    lambda z, s: special.log_ndtr(-z),
)
_LARGEST = Standard(
    lambda z, s: -z - np.exp(-z),
    lambda z, s: -np.exp(-z),
    lambda z, s: log_exponential_cdf(np.exp(-z)),
)
_SMALLEST = Standard(
    lambda z, s: z - np.exp(z),
    lambda z, s: log_exponential_cdf(np.exp(z)),
    lambda z, s: -np.exp(z),
)
_LOG_GAMMA = Standard(
    _log_gamma_density,
    lambda z, s: np.log(special.gammainc(s**-2.0, np.exp(z * s) / s**2)),
    lambda z, s: np.log(special.gammaincc(s**-2.0, np.exp(z * s) / s**2)),
)
_KINDS: dict[str, tuple[type[Family], Standard, Callable[[Floats, Floats], dict[str, Floats]]]] = {
    "normal": (Normal, _NORMAL, lambda m, s: {"mean": m, "std": s}),
    "lognormal": (LogNormal, _NORMAL, lambda m, s: {"log_mean": m, "log_std": s}),
    "gumbel": (Gumbel, _LARGEST, lambda m, s: {"location": m, "scale": s}),
    "weibull": (Weibull, _SMALLEST, lambda m, s: {"shape": 1 / s, "scale": np.exp(m)}),
    "gamma": (Gamma, _LOG_GAMMA, lambda m, s: {"shape": s**-2.0, "scale": np.exp(m) * s**2}),
}


class LocationScale:
    """A family of the values, or with `logs` of their logarithms."""

    def __init__(self, name: str, logs: bool, data: Observations) -> None:
        self.family, self._standard, self._named = _KINDS[name]
        self._logs = logs
        exact = self._scaled(data.exact)
        self._anchor, self._unit = float(exact.mean()), float(exact.std())
        self._range = float(np.ptp(self._scaled(np.array(data.span))))

    def trials(self) -> Floats:
        spreads = np.linspace(-2, np.log(self._range / self._unit) + 2, 15)
        return np.stack(np.meshgrid(spreads, np.linspace(-2, 2, 9)), axis=-1).reshape(-1, 2)

    def log_prior(self, nodes: Floats) -> Floats:
        location, spread = self._natural(nodes)
        logs = np.log(spread * np.cosh(nodes[:, 1]))
        if not self._logs:
            return np.asarray(logs)
        # A step in a logarithm is worth the geometric mean times that step in the value.
        usable = np.maximum(np.abs(location), spread) < _LARGEST_LOG
        return np.where(usable, logs + self._anchor, -np.inf)

    def parameters(self, nodes: Floats) -> dict[str, Floats]:
        return self._named(*self._natural(nodes))

    def log_density(self, nodes: Floats, x: Floats) -> Floats:
        z, spread = self._standardised(nodes, x)
        stretch = np.log(x) if self._logs else 0.0
        return np.asarray(self._standard.density(z, spread) - np.log(spread) - stretch)

    def log_below(self, nodes: Floats, x: Floats) -> Floats:
        return self._standard.below(*self._standardised(nodes, x))

    def log_above(self, nodes: Floats, x: Floats) -> Floats:
        return self._standard.above(*self._standardised(nodes, x))

    def _natural(self, nodes: Floats) -> tuple[Floats, Floats]:
        spread = self._unit * np.exp(nodes[:, 0])
        return self._anchor + spread * np.sinh(nodes[:, 1]), spread

    def _standardised(self, nodes: Floats, x: Floats) -> tuple[Floats, Floats]:
        spread = self._unit * np.exp(nodes[:, :1])
        return (self._scaled(x) - self._anchor) / spread - np.sinh(nodes[:, 1:]), spread

    def _scaled(self, x: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(x, 0))) if self._logs else x
