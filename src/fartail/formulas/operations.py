"""What formulas can do.

A number is an array with one entry a run. A vector has the runs on its last axis, so that the two
broadcast. NaN stands for "undefined", and a truth value is 1 or 0.
"""

import ast
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

CONSTANTS = {"pi": np.pi, "e": np.e, "True": 1.0, "False": 0.0}


class Apply(NamedTuple):
    """An `arity` of 0 stands for one argument or more."""

    function: Callable[..., Any]
    arity: int


class ShapeError(Exception):
    """An operation met a vector where it cannot take one, or the reverse."""


def _compare(test: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    return np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, yes, no))


def _not(value: Any) -> Any:
    return _compare(np.equal, value, 0)


def _and(left: Any, right: Any) -> Any:
    """Kleene's logic: one false side settles it, even if the other is undefined."""
    return np.where((left == 0) | (right == 0), 0.0, _compare(np.logical_and, left, right))


def _or(left: Any, right: Any) -> Any:
    return _not(_and(_not(left), _not(right)))


def _combine(operation: np.ufunc, *values: Any) -> Any:
    """Over the entries of one vector, or else entry by entry over several arguments."""
    if len(values) > 1 or np.ndim(values[0]) < 2:
        return reduce(operation, values)
    # A run's entries are laid side by side, so that its sum does not depend on its batch.
    return operation.reduce(np.ascontiguousarray(values[0].T), axis=1)


def _quantify(operation: np.ufunc, truths: Any) -> Any:
    return _combine(operation, _compare(np.not_equal, truths, 0))


def _mean(*values: Any) -> Any:
    one_vector = len(values) == 1 and np.ndim(values[0]) == 2
    return _combine(np.add, *values) / len(values[0] if one_vector else values)


def pick(at: int | slice, shown: str, vector: Any) -> Any:
    if np.ndim(vector) < 2:
        raise ShapeError(f"{shown} takes an entry of a single number")
    entries = range(len(vector))
    if not (entries[at] if isinstance(at, slice) else -len(entries) <= at < len(entries)):
        raise ShapeError(f"{shown} is past the vector's {len(entries):,} entries, counted from 0")
    return vector[at]


_ONE_ARGUMENT = "abs sqrt cbrt exp expm1 log log2 log10 log1p sin cos tan sinh cosh tanh"
FUNCTIONS: dict[str, Apply] = {
    **{n: Apply(getattr(np, n), 1) for n in f"{_ONE_ARGUMENT} floor ceil round sign".split()},
    **{f"a{n}": Apply(getattr(np, f"arc{n}"), 1) for n in ("sin", "cos", "tan")},
    "erf": Apply(special.erf, 1),
    "erfc": Apply(special.erfc, 1),
    "atan2": Apply(np.arctan2, 2),
    "hypot": Apply(np.hypot, 2),
    "where": Apply(_where, 3),
    "min": Apply(partial(_combine, np.minimum), 0),
    "max": Apply(partial(_combine, np.maximum), 0),
    "sum": Apply(partial(_combine, np.add), 0),
    "mean": Apply(_mean, 0),
    "any": Apply(partial(_quantify, np.maximum), 1),
    "all": Apply(partial(_quantify, np.minimum), 1),
}
OPERATORS: dict[type[ast.AST], Apply] = {
    ast.Add: Apply(np.add, 2),
    ast.Sub: Apply(np.subtract, 2),
    ast.Mult: Apply(np.multiply, 2),
    ast.Div: Apply(np.divide, 2),
    ast.Mod: Apply(np.mod, 2),
    ast.Pow: Apply(np.power, 2),
    ast.USub: Apply(np.negative, 1),
    ast.UAdd: Apply(np.positive, 1),
    ast.Lt: Apply(partial(_compare, np.less), 2),
    ast.LtE: Apply(partial(_compare, np.less_equal), 2),
    ast.Gt: Apply(partial(_compare, np.greater), 2),
    ast.GtE: Apply(partial(_compare, np.greater_equal), 2),
    ast.Eq: Apply(partial(_compare, np.equal), 2),
    ast.NotEq: Apply(partial(_compare, np.not_equal), 2),
    ast.And: Apply(_and, 2),
    ast.Or: Apply(_or, 2),
    ast.Not: Apply(_not, 1),
}
