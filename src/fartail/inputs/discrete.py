"""Inputs that take separate values: choices, counts and seeds."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from fartail.arrays import Floats, Ints
from fartail.errors import InputError
from fartail.formulas.texts import code_of
from fartail.inputs import variates
from fartail.inputs.conditional import Conditioning
from fartail.inputs.family import parameter
from fartail.inputs.marginal import NORMAL_LIMIT, Marginal, Stepped, from_tails, require
from fartail.inputs.piecewise import Steps
from fartail.validation import number

# Probabilities may miss a sum of 1 by this much, as 0.3333333 three times does.
_SLACK = 1e-6
# A value is hidden if some on each side of it are likelier by the inverse of this.
_HIDDEN = 0.1
# The largest seed that all common solvers take. LAMMPS's limit is the lowest.
MOST_SEED = 900_000_000


class Atoms(Stepped):
    """`chances` has a row for each of the `values`, which rise; perhaps with an entry a draw."""

    def __init__(self, values: Floats, chances: Floats) -> None:
        self._values, chances = values, chances / chances.sum(axis=0)
        self._own = chances
        zero = np.zeros_like(chances[:1])
        below = np.concatenate([zero, chances.cumsum(axis=0)])
        above = np.concatenate([chances[::-1].cumsum(axis=0)[::-1], zero])
        # The scores between one value and the next.
        self._edges = from_tails(below, above)

    def from_normal(self, u: Floats) -> Floats:
        if self._edges.ndim == 1:
            return self._steps(np.clip(u, -NORMAL_LIMIT, NORMAL_LIMIT))
        return np.asarray(self._values[(self._edges[1:-1] < u).sum(axis=0)])

    def _score(self, x: Floats) -> Floats:
        place = self._values.searchsorted(x, "right")
        if self._edges.ndim == 1:
            return self._edges[place]
        return self._edges[place, np.arange(self._edges.shape[1])]

    def _landmarks(self) -> Floats:
        return self._values

    def _arranged(self, *, freely: bool) -> Marginal:
        """A rare value between common ones is a thin slab of the normal axis, which methods would
        lose. So if the order is free, the values then go from the rarest, in the tail, upwards."""
        if self._edges.ndim > 1:
            return self
        order = self._values.searchsorted(list(self._texts) or self._values)
        chances = self._own[order]
        sides = np.maximum.accumulate(chances), np.maximum.accumulate(chances[::-1])[::-1]
        hidden = ((chances > 0) & (chances < _HIDDEN * np.minimum(*sides))).any()
        if not (hidden or self._texts):
            return self
        order = order[chances.argsort(kind="stable")] if hidden and freely else order
        return _Arranged(self, order, hidden=bool(hidden and not freely))

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self._edges.clip(-NORMAL_LIMIT - 1, NORMAL_LIMIT + 1), self._values)


class _Arranged(Marginal):
    """The `law`'s values, in this `order` along the normal axis."""

    _stepped = True

    def __init__(self, law: Atoms, order: Ints, *, hidden: bool) -> None:
        self._law, self._order, self._hidden = law, order, hidden
        self._places = Atoms(np.arange(len(order), dtype=float), law._own[order])
        self._whole, self._texts = law._whole, dict(law._texts)

    def from_normal(self, u: Floats) -> Floats:
        places = np.nan_to_num(self._places.from_normal(u)).astype(int)
        return np.asarray(self._law._values[self._order][places])

    def to_normal(self, x: Floats) -> Floats:
        known = self._law._values
        ranks = known.searchsorted(x).clip(max=len(known) - 1)
        return self._places.to_normal(self._order.argsort()[ranks].astype(float))

    def _arranged(self, *, freely: bool) -> Marginal:
        return self._law._arranged(freely=freely)

    def _cautions(self) -> tuple[str, ...]:
        return (
            "A rare value lies between common ones, in an order that its dependence fixes, so a "
            "failure that needs that value may be missed. Make it a choice of its own.",
        ) * self._hidden

    def __repr__(self) -> str:
        return repr(self._law)


class Choice(Atoms, metaclass=Conditioning):
    """One of a few numbers, or of a few texts, as `{value: probability}`."""

    @staticmethod
    def _require_form(options: Any = None, *positional: Any, **named: Any) -> None:
        if not isinstance(options, Mapping) or not options:
            raise InputError(
                f"A choice is a table of value: probability, as {{235: 0.2, 355: 0.8}}, not "
                f"{options!r}."
            )

    def __init__(self, options: Mapping[Any, Any]) -> None:
        self._options = dict(options)
        if all(isinstance(key, str) for key in options):
            if odd := [text for text in options if not (text and text.isprintable())]:
                raise InputError(f"A choice's text must be one line, and not empty: {odd[0]!r}.")
            self._texts = {code_of(text): text for text in options}
            values = np.array(list(self._texts))
        elif any(isinstance(key, str) for key in options):
            raise InputError("A choice is among numbers or among texts, and not both.")
        else:
            keys = [int(key) if isinstance(key, bool) else key for key in options]
            values = np.array([number("A choice's value", key) for key in keys])
            self._whole = all(isinstance(key, Integral) for key in keys)
        self._chances = chances_of(options.values())
        with np.errstate(all="ignore"):
            super().__init__(np.sort(values), self._chances[values.argsort()])

    def _require_sound(self) -> None:
        require_chances(self._chances)

    def __repr__(self) -> str:
        return f"Choice({self._options})"


class Seed(Marginal):
    """A whole number from 1 to 900,000,000, for a solver that has randomness of its own."""

    _stepped = _whole = True

    def from_normal(self, u: Floats) -> Floats:
        share = np.exp(-np.exp(-variates.gumbel(u)))
        return np.asarray(np.maximum(np.ceil(MOST_SEED * share), 1))

    def to_normal(self, x: Floats) -> Floats:
        return np.asarray(special.ndtri((np.asarray(x) - 0.5) / MOST_SEED))

    def __repr__(self) -> str:
        return "Seed()"


def chances_of(given: Any) -> Floats:
    return np.array(np.broadcast_arrays(*(parameter("A probability", own) for own in given)))


def require_chances(chances: Floats) -> None:
    least, total = chances.min(axis=0), chances.sum(axis=0)
    require(least >= 0, lambda: f"A probability cannot be negative, as {least:g} is.")
    require(
        np.abs(total - 1) <= _SLACK,
        lambda: f"The probabilities sum to {total:.9g}. They must sum to 1.",
    )
