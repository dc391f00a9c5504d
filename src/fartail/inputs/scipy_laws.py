"""SciPy's distributions, frozen or of the newer kind, and users' own subclasses of them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.conditional import Conditional, has_formula
from fartail.inputs.discrete import Atoms
from fartail.inputs.integration import Integrated
from fartail.inputs.marginal import (
    NORMAL_LIMIT,
    Marginal,
    Stepped,
    from_tails,
    least_reaching,
    nearer_tail,
    require,
)
from fartail.inputs.piecewise import inverse_of

# A quantile function is tested at these scores. Its slope over this step must match the density,
# and the distribution function must undo it, each to its own relative error.
_PROBES, _STEP, _SLOPE_ERROR, _RETURN_ERROR = np.arange(0.13, 12, 0.125), 1e-4, 1e-4, 1e-6
# A density must integrate to 1, and to a quarter between quartiles, within this.
_MASS_ERROR = 1e-4
# One that integrates to more than this is periodic, as von Mises's is, and one period is meant.
_PERIODS = 100
# A table of a discrete law holds at most this many values, and may then end at such a chance.
_MOST_VALUES, _NEGLIGIBLE = 2**19, 1e-40
# If nothing can carry it further, it may leave out this much, which its last value then takes.
_MOST_LEFT_OUT = 1e-10
# Found by search, a value's score is right to this.
_SCORE_ERROR = 1e-8
_LARGEST_WHOLE = 2.0**53


def from_scipy(value: Any) -> Marginal:
    if isinstance(value, list | tuple | np.ndarray) or hasattr(value, "to_numpy"):
        raise InputError("Measured values are not a distribution. Pass ft.fit(values).")
    if not type(value).__module__.startswith("scipy.") and not hasattr(value, "ppf"):
        raise InputError(
            f"{value!r} is not a distribution. Use one such as ft.Normal(mean=0, std=1), "
            "a SciPy distribution, or a number for a constant."
        )
    if getattr(value, "numargs", 0):
        raise InputError(f"Give {value.name} its parameters: {value.name}({value.shapes}).")
    if not hasattr(value, "support") or isinstance(value, type):
        raise InputError(f"{value!r} is not the distribution of a single variable.")
    law = value() if hasattr(value, "numargs") else value
    if has_formula(law):
        return with_formulas(law.dist, law.args, law.kwds)
    lower, upper = law.support()
    if np.ndim(lower) or not lower <= upper or (lower == upper and not _is_discrete(law)):
        raise InputError(_invalid(law))
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return _discrete(law) if _is_discrete(law) else SciPyMarginal(law)
    except InputError:
        raise
    except Exception as error:  # a user's own class may raise anything
        raise InputError(
            f"{_label(law)} raised {type(error).__name__}: {error}. A distribution of your own "
            "needs a density that takes arrays."
        ) from error


def with_formulas(family: Any, positional: Any, named: Any) -> Conditional:
    return Conditional(family.name, partial(_varying, family), positional, named)


class SciPyMarginal(Marginal):
    """A continuous law. Its quantile function serves as far out as that agrees with its density.
    Further out, and throughout if it is a mere search, a table of the density's integral does."""

    def __init__(self, law: Any) -> None:
        self._law = law
        self._tails = _Tail(law, -1), _Tail(law, 1)
        searches = not _has_formula(law, "ppf", "icdf")
        reaches = [0.0 if searches else tail.reach(law) for tail in self._tails]
        if min(reaches) < np.inf:
            integral = _integral(law)
            table = inverse_of(integral.score, integral.knots)
            for tail, reach in zip(self._tails, reaches, strict=True):
                tail._table = reach, table, integral.score

    def from_normal(self, u: Floats) -> Floats:
        u = np.asarray(u, dtype=float)
        if self._tabulated and (table := self._tails[0]._table):
            return table[1](u)
        x: Floats = np.empty_like(u)
        for tail, side in zip(self._tails, (u <= 0, ~(u <= 0)), strict=True):
            x[side] = tail.value(u[side])
        return x

    def to_normal(self, x: Floats) -> Floats:
        x = np.asarray(x, dtype=float)
        low, high = (tail._table for tail in self._tails)
        if not (low and high):
            return from_tails(*(np.asarray(tail._forward(x)) for tail in self._tails))
        u = low[2](x)
        if (own := (-low[0] < u) & (u < high[0])).any():
            u[own] = from_tails(*(np.asarray(tail._forward(x[own])) for tail in self._tails))
        lower, upper = self._law.support()
        return np.select([np.isnan(x), x < lower, x > upper], [np.nan, -np.inf, np.inf], u)

    @property
    def _tabulated(self) -> bool:
        return all(tail._table and not tail._table[0] for tail in self._tails)

    def __repr__(self) -> str:
        return _label(self._law)


class _Tail:
    """`_table` is the score up to which the law's own functions serve, and the two maps beyond."""

    def __init__(self, law: Any, side: int) -> None:
        self._inverse, self._forward = _functions(law)[side + 1 : side + 3]
        self._side = side
        self._table: tuple[float, Callable[[Floats], Floats], Callable[[Floats], Floats]] | None
        self._table = None

    def value(self, u: Floats) -> Floats:
        if self._table is None:
            return np.asarray(self._inverse(nearer_tail(u)[0]))
        x, own = self._table[1](u), np.abs(u) < self._table[0]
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
    quartiles = np.array([float(_functions(law)[0](p)) for p in (0.25, 0.5, 0.75)])
    if not (np.diff(quartiles) > 0).all():
        raise InputError(f"{_label(law)} has no proper quartiles: {quartiles.tolist()}.")
    density = law.pdf if _has_density(law) else partial(_slope, law, quartiles)
    integral = Integrated(density, tuple(map(float, law.support())), quartiles)
    if integral.total > _PERIODS and np.isinf(law.support()).all():
        ends = _functions(law)[0](np.array([1e-14, 1 - 1e-14]))
        integral = Integrated(density, tuple(ends), quartiles)
    if not abs(integral.total - 1) < _MASS_ERROR:
        raise InputError(
            f"The density of {_label(law)} integrates to {integral.total:.6g}, not to 1. Check it, "
            "and the limits of its support."
        )
    shares = special.ndtr(integral.score(quartiles)) - _functions(law)[1](quartiles)
    if not np.abs(shares).max() < _MASS_ERROR:
        raise InputError(
            f"The density of {_label(law)} contradicts its distribution function, by "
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


class _Listed(Atoms):
    def __init__(self, law: Any, values: Floats, chances: Floats) -> None:
        super().__init__(values[chances > 0], chances[chances > 0])
        self._label, self._whole = _label(law), bool((values % 1 == 0).all())

    def __repr__(self) -> str:
        return self._label


def _discrete(law: Any) -> Marginal:
    """A table of the chances themselves, since SciPy takes many upper tails as 1 - cdf."""
    if hasattr(family := getattr(law, "dist", None), "xk"):
        return _Listed(law, family.xk + (law.support()[0] - family.xk[0]) + 0.0, family.pk)
    (lower, upper), centre, reach = law.support(), float(_functions(law)[0](0.5)), 64
    while reach < _MOST_VALUES:
        values = np.arange(max(lower, centre - reach), min(upper, centre + reach) + 0.5)
        chances = np.nan_to_num(law.pmf(values))
        reach *= 2
        least = _NEGLIGIBLE if reach >= _MOST_VALUES else np.finfo(float).tiny
        ends = (values[[0, -1]] == (lower, upper)) | (chances[[0, -1]] < least)
        if ends.all() and abs(chances.sum() - 1) < _MASS_ERROR:
            return _Listed(law, values, chances)
    if not ends.all() and (_has_formula(law, "cdf", "cdf") or _has_formula(law, "sf", "ccdf")):
        return _Searched(law)
    if not abs(rest := 1 - chances.sum()) < _MOST_LEFT_OUT:
        raise InputError(
            f"The probabilities of {_label(law)} sum to {chances.sum():.12g} over {len(values):,} "
            "values, and not to 1. Correct them; or if the tail is that long, give it a _cdf."
        )
    chances[-1] += rest * (rest > 1e-14)
    return _Listed(law, values, chances)


class _Searched(Stepped):
    """A law that no table can hold: it has too many values, or parameters for each draw. Each of
    its own quantiles is tested by its distribution function, and sought there if it fails."""

    def __init__(self, law: Any) -> None:
        self._law, self._stepped = law, _is_discrete(law)
        self._whole = self._stepped and bool(np.all(_functions(law)[0](0.5) % 1 == 0))

    def from_normal(self, u: Floats) -> Floats:
        u = np.clip(u, -NORMAL_LIMIT, NORMAL_LIMIT)
        (tail, upper), (low, _, high, _) = nearer_tail(u), _functions(self._law)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            x = np.where(upper, high(tail.clip(1e-15)), low(tail.clip(1e-15)))
            if self._stepped:
                right = (self._score(x - 1) < u) & (u <= self._score(x))
            else:
                right = np.abs(self._score(x) - u) < _SCORE_ERROR
            if not right.all():
                own = self._of(wrong := ~right)
                most = _LARGEST_WHOLE if self._stepped else 1e300
                x[wrong] = least_reaching(
                    own._score, u[wrong], *np.clip(own._law.support(), -most, most)
                )
        return x.round() if self._whole else x

    def _score(self, x: Floats) -> Floats:
        _, below, _, above = _functions(self._law)
        x = np.floor(x) if self._whole else x
        return from_tails(below(x), above(x))

    @property
    def _tabulated(self) -> bool:
        return False

    def _landmarks(self) -> Floats:
        raise InputError(f"{self!r} has too many values to be part of a mixture.")

    def _of(self, draws: Any) -> "_Searched":
        law = self._law
        if not hasattr(law, "dist"):
            return self
        positional = [own[draws] if np.ndim(own) else own for own in law.args]
        named = {key: own[draws] if np.ndim(own) else own for key, own in law.kwds.items()}
        return _Searched(law.dist(*positional, **named))

    def __repr__(self) -> str:
        return _label(self._law)


def _varying(family: Any, *positional: Any, **named: Any) -> Marginal:
    law = family(*map(np.asarray, positional), **{k: np.asarray(v) for k, v in named.items()})
    require(~np.isnan(law.support()[0]), lambda: _invalid(law))
    return _Searched(law)


def _functions(law: Any) -> list[Any]:
    """The quantile function and the distribution function, of the lower and of the upper tail."""
    names = "ppf cdf isf sf" if hasattr(law, "ppf") else "icdf cdf iccdf ccdf"
    return [getattr(law, name) for name in names.split()]


def _has_formula(law: Any, frozen: str, newer: str) -> bool:
    """Whether the method of these two names is the law's own, and not SciPy's generic search."""
    if hasattr(law, "ppf"):
        kind = type(getattr(law, "dist", law))
        generic = stats.rv_discrete if _is_discrete(law) else stats.rv_continuous
        names = frozen, f"_{frozen}"
        return any(getattr(kind, name, None) is not getattr(generic, name) for name in names)
    try:
        getattr(law, newer)(0.25, method="formula")
    except NotImplementedError:
        return False
    return True


def _has_density(law: Any) -> bool:
    return not hasattr(law, "dist") or _has_formula(law, "pdf", "pdf")


def _is_discrete(law: Any) -> bool:
    return any("discrete" in kind.__name__.lower() for kind in type(law).__mro__)


def _label(law: Any) -> str:
    if not hasattr(law, "dist"):
        return str(law)
    arguments = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    return f"{law.dist.name or type(law.dist).__name__}({', '.join(arguments)})"


def _invalid(law: Any) -> str:
    return (
        f"{_label(law)} has invalid parameters. Give one number for each, within the range that "
        "SciPy documents."
    )
