"""The named distributions. `mean` and `std` are always the variable's own."""

import inspect
import math
from abc import ABCMeta
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from fartail.arrays import Floats, Mask
from fartail.errors import InputError
from fartail.inputs.marginal import NORMAL_LIMIT, Marginal, as_marginal, from_tails
from fartail.validation import closest, number, positive

_POSITIVE = {"std", "log_std", "scale", "shape", "rate", "alpha", "beta"}


class _Checked(ABCMeta):
    """Checks keywords before `__init__`, whose own TypeError would not name the way out."""

    def __call__(cls, *positional: Any, **given: Any) -> Any:
        family: Any = cls
        name = cls.__name__.lower()
        known = list(inspect.signature(family.__init__).parameters)[1:]
        usage = "Give " + ", or ".join(" and ".join(form) for form in family.forms) + "."
        if positional:
            raise InputError(f"{name} takes its parameters by name. {usage}")
        for key in given:
            if key not in known:
                match = closest(key, known, 0.7)
                hint = f'Did you mean "{match}"?' if match else usage
                raise InputError(f'"{key}" is not a parameter of {name}. {hint}')
        given = {
            key: (positive if key in _POSITIVE else number)(key, value)
            for key, value in given.items()
            if value is not None
        }
        if set(given) - set(family.optional) not in map(set, family.forms):
            raise InputError(f"{name} was given {', '.join(given) or 'no parameters'}. {usage}")
        instance = super().__call__(**given)
        instance.parameters = given
        return instance


class Family(Marginal, metaclass=_Checked):
    """`forms` lists the sets of parameters, any one of which defines the distribution."""

    forms: ClassVar[tuple[tuple[str, ...], ...]]
    optional: ClassVar[tuple[str, ...]] = ()
    parameters: dict[str, float]

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value:.12g}" for key, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"


# The metaclass has made sure that one whole form is present, so an absent value is never read.
_ABSENT: Any = None


class Normal(Family):
    """The normal distribution."""

    forms = (("mean", "std"),)

    def __init__(self, *, mean: float, std: float) -> None:
        self._mean, self._std = mean, std

    def from_normal(self, u: Floats) -> Floats:
        return self._mean + self._std * np.asarray(u)

    def to_normal(self, x: Floats) -> Floats:
        return (np.asarray(x) - self._mean) / self._std


class LogNormal(Family):
    """From the variable's `mean` and `std`, or its logarithm's `log_mean` and `log_std`."""

    forms = (("mean", "std"), ("log_mean", "log_std"))

    def __init__(
        self,
        *,
        mean: float = _ABSENT,
        std: float = _ABSENT,
        log_mean: float = _ABSENT,
        log_std: float = _ABSENT,
    ) -> None:
        if mean is not None:
            log_std = math.sqrt(math.log1p((std / positive("mean", mean)) ** 2))
            log_mean = math.log(mean) - log_std**2 / 2
        self._log_mean, self._log_std = log_mean, log_std

    def from_normal(self, u: Floats) -> Floats:
        return np.exp(self._log_mean + self._log_std * np.asarray(u))

    def to_normal(self, x: Floats) -> Floats:
        return (np.log(x) - self._log_mean) / self._log_std


class Gumbel(Family):
    """The Gumbel distribution of maxima."""

    forms = (("mean", "std"), ("location", "scale"))

    def __init__(
        self,
        *,
        mean: float = _ABSENT,
        std: float = _ABSENT,
        location: float = _ABSENT,
        scale: float = _ABSENT,
    ) -> None:
        if mean is not None:
            scale = std * math.sqrt(6) / math.pi
            location = mean - np.euler_gamma * scale
        self._location, self._scale = location, scale

    def from_normal(self, u: Floats) -> Floats:
        return self._location - self._scale * np.log(_exponential(-np.asarray(u)))

    def to_normal(self, x: Floats) -> Floats:
        return -_exponential_to_normal(np.exp((self._location - np.asarray(x)) / self._scale))


class Weibull(Family):
    """The two-parameter Weibull distribution."""

    forms = (("mean", "std"), ("shape", "scale"))

    def __init__(
        self,
        *,
        mean: float = _ABSENT,
        std: float = _ABSENT,
        shape: float = _ABSENT,
        scale: float = _ABSENT,
    ) -> None:
        if mean is not None:
            variation = std / positive("mean", mean)
            if not 1e-5 < variation < 1e5:
                raise InputError("A Weibull's std must be between 1e-5 and 1e5 times its mean.")
            target = math.log1p(variation**2)
            inverse = optimize.brentq(
                lambda t: math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - target, 1e-6, 50
            )
            shape, scale = 1 / inverse, mean / math.gamma(1 + inverse)
        self._shape, self._scale = shape, scale

    def from_normal(self, u: Floats) -> Floats:
        return self._scale * _exponential(u) ** (1 / self._shape)

    def to_normal(self, x: Floats) -> Floats:
        return _exponential_to_normal((np.maximum(x, 0) / self._scale) ** self._shape)


class Exponential(Family):
    """Starts at 0, or at `mean - std` when both are given."""

    forms = (("mean",), ("rate",), ("mean", "std"))

    def __init__(
        self, *, mean: float = _ABSENT, rate: float = _ABSENT, std: float = _ABSENT
    ) -> None:
        if std is not None:
            self._start, self._scale = mean - std, std
        else:
            self._start, self._scale = 0.0, 1 / rate if mean is None else positive("mean", mean)

    def from_normal(self, u: Floats) -> Floats:
        return self._start + self._scale * _exponential(u)

    def to_normal(self, x: Floats) -> Floats:
        return _exponential_to_normal((np.asarray(x) - self._start) / self._scale)


class Gamma(Family):
    """The gamma distribution."""

    forms = (("mean", "std"), ("shape", "scale"))

    def __init__(
        self,
        *,
        mean: float = _ABSENT,
        std: float = _ABSENT,
        shape: float = _ABSENT,
        scale: float = _ABSENT,
    ) -> None:
        if mean is not None:
            shape, scale = (positive("mean", mean) / std) ** 2, std**2 / mean
        self._shape, self._scale = shape, scale

    def from_normal(self, u: Floats) -> Floats:
        tail, upper = _nearer_tail(u)
        x: Floats = np.empty_like(tail)
        x[upper] = special.gammainccinv(self._shape, tail[upper])
        x[~upper] = special.gammaincinv(self._shape, tail[~upper])
        return self._scale * x

    def to_normal(self, x: Floats) -> Floats:
        z = np.asarray(x) / self._scale
        return from_tails(special.gammainc(self._shape, z), special.gammaincc(self._shape, z))


class Uniform(Family):
    """The uniform distribution."""

    forms = (("lower", "upper"),)

    def __init__(self, *, lower: float, upper: float) -> None:
        self._lower, self._upper, self._width = lower, upper, _width(lower, upper)

    def from_normal(self, u: Floats) -> Floats:
        tail, upper = _nearer_tail(u)
        step = self._width * tail
        return np.asarray(np.where(upper, self._upper - step, self._lower + step))

    def to_normal(self, x: Floats) -> Floats:
        x = np.asarray(x)
        return from_tails((x - self._lower) / self._width, (self._upper - x) / self._width)


class Beta(Family):
    """The beta distribution, on 0 to 1 unless `lower` and `upper` say otherwise."""

    forms = (("mean", "std"), ("alpha", "beta"))
    optional = ("lower", "upper")

    def __init__(
        self,
        *,
        mean: float = _ABSENT,
        std: float = _ABSENT,
        alpha: float = _ABSENT,
        beta: float = _ABSENT,
        lower: float = 0.0,
        upper: float = 1.0,
    ) -> None:
        width = _width(lower, upper)
        if mean is not None:
            room = (mean - lower) * (upper - mean)
            if room <= std**2:
                raise InputError(
                    f"No beta distribution on {lower:g} to {upper:g} has mean {mean:g} and std "
                    f"{std:g}. Set lower and upper around the mean, or reduce std."
                )
            total = room / std**2 - 1
            alpha, beta = total * (mean - lower) / width, total * (upper - mean) / width
        self._alpha, self._beta = alpha, beta
        self._lower, self._upper, self._width = lower, upper, width

    def from_normal(self, u: Floats) -> Floats:
        tail, upper = _nearer_tail(u)
        near, far = (np.where(side, self._alpha, self._beta) for side in (~upper, upper))
        step = special.betaincinv(near, far, tail)
        # SciPy gives up extremely far out, where the series' first term is exact.
        first_term = np.exp((np.log(tail * near) + special.betaln(near, far)) / near)
        step = self._width * np.where(np.isnan(step), first_term, step)
        return np.asarray(np.where(upper, self._upper - step, self._lower + step))

    def to_normal(self, x: Floats) -> Floats:
        x = np.asarray(x)
        return from_tails(
            special.betainc(self._alpha, self._beta, (x - self._lower) / self._width),
            special.betainc(self._beta, self._alpha, (self._upper - x) / self._width),
        )


class Truncated(Marginal):
    """Any distribution cut at `lower`, `upper` or both. Its parameters are those before the cut."""

    def __init__(
        self, distribution: Any, *, lower: float | None = None, upper: float | None = None
    ) -> None:
        if lower is None and upper is None:
            raise InputError("A truncated distribution needs lower, upper or both.")
        self._parent = as_marginal(distribution)
        self._lower = -math.inf if lower is None else number("lower", lower)
        self._upper = math.inf if upper is None else number("upper", upper)
        _width(self._lower, self._upper)
        self._start, self._end = self._cut(self._lower), self._cut(self._upper)
        self._mass = float(_normal_mass(self._start, self._end))
        if not self._mass > 0:
            raise InputError(
                f"{self._parent!r} has no probability between {self._lower:g} and "
                f"{self._upper:g}. Move the limits."
            )

    def from_normal(self, u: Floats) -> Floats:
        tail, upper = _nearer_tail(u)
        cut = np.where(upper, self._end, self._start)
        step = np.where(upper, -self._mass, self._mass) * tail
        parent = from_tails(special.ndtr(cut) + step, special.ndtr(-cut) - step)
        return np.clip(self._parent.from_normal(parent), self._lower, self._upper)

    def to_normal(self, x: Floats) -> Floats:
        u = self._parent.to_normal(x)
        return from_tails(
            _normal_mass(self._start, u) / self._mass, _normal_mass(u, self._end) / self._mass
        )

    def _plausible(self, count: int, rng: Generator) -> list[Marginal]:
        limits = {"lower": self._lower, "upper": self._upper}
        given = {key: limit for key, limit in limits.items() if math.isfinite(limit)}
        return [Truncated(member, **given) for member in self._parent._plausible(count, rng)]

    def _cautions(self) -> tuple[str, ...]:
        return self._parent._cautions()

    def _cut(self, limit: float) -> float:
        if math.isinf(limit):
            return limit
        with np.errstate(all="ignore"):
            u = float(self._parent.to_normal(np.array([limit]))[0])
        if math.isnan(u):  # outside the parent's support
            return math.copysign(math.inf, limit - self._parent.from_normal(np.zeros(1))[0])
        return u

    def __repr__(self) -> str:
        return f"Truncated({self._parent!r}, lower={self._lower:.12g}, upper={self._upper:.12g})"


FAMILIES: dict[str, type[Family]] = {
    family.__name__.lower(): family
    for family in (Normal, LogNormal, Gumbel, Weibull, Uniform, Exponential, Gamma, Beta)
}


def _width(lower: float, upper: float) -> float:
    if lower >= upper:
        raise InputError(f"lower ({lower:g}) must be less than upper ({upper:g}).")
    return upper - lower


def _nearer_tail(u: Floats) -> tuple[Floats, Mask]:
    u = np.asarray(u, dtype=float)
    return np.asarray(special.ndtr(-np.minimum(np.abs(u), NORMAL_LIMIT))), np.asarray(u > 0)


def _normal_mass(start: Floats | float, end: Floats | float) -> Floats:
    cdf = special.ndtr
    return np.asarray(np.where(start > 0, cdf(-start) - cdf(-end), cdf(end) - cdf(start)))


def _exponential(u: Floats) -> Floats:
    return np.asarray(-special.log_ndtr(-np.maximum(u, -NORMAL_LIMIT)))


def _exponential_to_normal(x: Floats) -> Floats:
    return np.asarray(-special.ndtri_exp(-x))
