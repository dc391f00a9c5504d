"""Measured values, some of them known only by a bound."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.frames import columns_of
from fartail.validation import listing, numbers

LEAST_VALUES, MOST_VALUES = 5, 100_000
# With fewer, the bounds leave a family's spread all but free.
LEAST_EXACT = 3
_MOST_ROUNDS, _SETTLED = 5000, 1e-6


@dataclass(frozen=True)
class Observations:
    """Exact values, and the bounds of those that are censored on the right and on the left."""

    exact: Floats
    at_least: Floats
    at_most: Floats

    def __len__(self) -> int:
        return len(self.exact) + self.censored

    @property
    def censored(self) -> int:
        return len(self.at_least) + len(self.at_most)

    @property
    def kinds(self) -> tuple[Floats, Floats, Floats]:
        return self.exact, self.at_least, self.at_most

    @property
    def span(self) -> tuple[float, float]:
        """The range that a law must reach across to have given these."""
        lowest, highest = np.append(self.exact, self.at_most), np.append(self.exact, self.at_least)
        return float(lowest.min()), float(highest.max())

    def positions(self) -> list[Floats]:
        """For each kind, the probability below each value, by the self-consistent estimate of
        Turnbull (1974). With bounds on one side only, that is Kaplan and Meier's."""
        values, count = np.concatenate(self.kinds), len(self)
        sizes = [len(kind) for kind in self.kinds]
        # At a tie, a censored value lies beyond the exact one.
        side = np.repeat([0, 1, -1], sizes)
        order = np.lexsort((side, values))
        side = side[order]
        # Between exact values, only a lower bound that meets an upper one leaves mass behind.
        mass = ((side == 0) | ((side == 1) & (np.append(side[1:], -1) == -1))).astype(float)
        mass[0] += side[0] == -1
        mass /= mass.sum()
        for _ in range(_MOST_ROUNDS):
            below, above = np.cumsum(mass), np.cumsum(mass[::-1])[::-1]
            from_left = np.divide(1, above, out=np.zeros(count), where=side == 1)
            from_right = np.divide(1, below, out=np.zeros(count), where=side == -1)
            claims = np.cumsum(from_left) + np.cumsum(from_right[::-1])[::-1]
            mass, before = ((side == 0) + mass * claims) / count, mass
            if np.abs(mass - before).sum() < _SETTLED * len(self.exact) / count:
                break
        shares = np.empty(count)
        shares[order] = np.cumsum(mass) - mass * (1 + side) / 2
        # Blom's positions, where nothing is censored.
        return np.split((count * shares + 0.125) / (count + 0.25), np.cumsum(sizes)[:-1])


def checked(values: Any, at_least: Any, at_most: Any) -> Observations:
    """In the order given, so that a later message can name a value's place."""
    data = Observations(
        _column("values", values),
        np.zeros(0) if at_least is None else _column("at_least", at_least),
        np.zeros(0) if at_most is None else _column("at_most", at_most),
    )
    exact = data.exact
    if data.censored and len(exact) < LEAST_EXACT:
        raise InputError(
            f"A fit needs {LEAST_EXACT} or more exact values beside the censored ones, not "
            f"{len(exact)}. Otherwise, choose a distribution and its parameters yourself."
        )
    if not LEAST_VALUES <= len(data) <= MOST_VALUES:
        raise InputError(
            f"A fit needs from {LEAST_VALUES} to {MOST_VALUES:,} values, not {len(data):,}. "
            "Otherwise, choose a distribution and its parameters yourself."
        )
    if len(np.unique(exact)) < LEAST_EXACT or exact.std() < 1e-12 * np.abs(exact).max():
        raise InputError(
            f"The {'exact ' * bool(data.censored)}values hardly differ, so no continuous law fits "
            "them. Give more digits, or make this input a constant."
        )
    return data


def _column(name: str, values: Any) -> Floats:
    of = "" if name == "values" else f" of {name}"
    if isinstance(values, str | PathLike):
        raise InputError(f"fit takes the values{of} themselves, as a list or an array.")
    if (columns := columns_of(values)) is not None:
        if len(columns) != 1:
            raise InputError(
                f"{name} has {len(columns)} columns ({listing(columns)}). Fit one column at a time."
            )
        (values,) = columns.values()
    elif hasattr(values, "to_numpy"):
        values = np.asarray(values.to_numpy())
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, np.ndarray) and values.dtype.kind in "bmMO":
        values = values.tolist()
    if isinstance(values, list | tuple):
        for place, value in enumerate(values, 1):
            if isinstance(value, str | bool | np.bool_ | None):
                raise InputError(
                    f"Value {place}{of} is {value!r}, which is not a number.{_hint(value)}"
                )
    try:
        data = np.atleast_1d(np.array(values, dtype=float).squeeze())
    except (TypeError, ValueError):
        data = numbers(name, values)
    if data.ndim > 1 and data.size:
        raise InputError(f"{name} has shape {data.shape}. Fit one column at a time.")
    if len(bad := np.flatnonzero(~np.isfinite(data))):
        raise InputError(
            f"Value {bad[0] + 1}{of} is {data[bad[0]]}, and {name} must hold only finite numbers. "
            "Leave out those that are missing."
        )
    return data.ravel()


def _hint(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return " Give each censored test's bound, not a flag."
    if isinstance(value, str) and value.lstrip().startswith((">", "<")):
        return " Give bounds as numbers, in at_least or at_most."
    return ""
