"""Checks on user-supplied values, with messages that name the value."""

import difflib
import math
import secrets
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError


def number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    if (checked := number(name, value)) <= 0:
        raise InputError(f"{name} must be greater than 0, not {value!r}.")
    return checked


def fraction(name: str, value: object, *, closed: bool = False) -> float:
    checked = number(name, value)
    if not (0 <= checked <= 1 if closed else 0 < checked < 1):
        raise InputError(
            f"{name} must lie {'' if closed else 'strictly '}between 0 and 1, not {value!r}."
        )
    return checked


def whole(name: str, value: object, least: int = 1) -> int:
    """Whole floats pass, so that `budget=1e6` works."""
    checked = number(name, value)
    if not checked.is_integer() or checked < least:
        raise InputError(f"{name} must be a whole number, {least:,} or more, not {value!r}.")
    return value if isinstance(value, int) else int(checked)


def some_seed(seed: object) -> int:
    return secrets.randbits(32) if seed is None else whole("seed", seed, 0)


def numbers(name: str, values: object) -> Floats:
    """A fresh array of finite floats."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold only finite numbers.")
    return array


def named(what: str, table: object) -> dict[str, Any]:
    if not isinstance(table, Mapping) or not table or not all(isinstance(k, str) for k in table):
        raise InputError(f"The {what} must be a table with one name or more, not {table!r}.")
    return dict(table)


def distinct(what: str, names: object) -> tuple[str, ...]:
    listed = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if not isinstance(names, list | tuple) or not listed or not 0 < len(names) == len(set(names)):
        raise InputError(f"{what} must be a list of different names, not {names!r}.")
    return tuple(names)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f'"{value}" is not a known {name}. {suggest(str(value), choices)}')
    return value


def closest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(word: str, choices: Collection[str]) -> str:
    """The sentence that follows a report of an unknown name."""
    if match := closest(word, choices):
        return f'Did you mean "{match}"?'
    return f"The choices are: {listing(choices)}." if choices else "There are none to choose."


def listing(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
