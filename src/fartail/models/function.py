"""Python functions as models."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError, ModelError
from fartail.inputs.space import Space
from fartail.models.model import Batch, Model
from fartail.validation import closest, listing, suggest

_ONE_AT_A_TIME = "If it takes one point at a time, wrap it: ft.Function(f, vectorized=False)."


@dataclass(frozen=True)
class Function(Model):
    """A function as a model. With `vectorized=False` it is called once for each point.

    A function whose parameters are names of inputs gets one argument each. Any other gets one
    array, with a column for each input in order, constants included.
    """

    function: Callable[..., Any]
    vectorized: bool = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"The model must be a function or a model such as ft.Expression, not "
                f"{self.function!r}."
            )

    def _bind(self, space: Space) -> Batch:
        call = _Call(self.function, space, *_parameters(self.function, list(space.columns)))
        if self.vectorized:
            return partial(_run_batch, call)
        if len(call.positional + call.named) == 1 < len(space.columns):
            raise InputError(
                f'The model\'s one parameter, "{(call.positional + call.named)[0]}", could mean '
                "that input or the whole point. Rename it to get the whole point, or add "
                "**others to get that input."
            )
        return partial(_run_each, call)

    def _cautions(self, space: Space) -> list[str]:
        passed = [name for part in _parameters(self.function, list(space.columns)) for name in part]
        ignored = [name for name in space.columns if name not in passed]
        if not passed or not ignored:
            return []
        defaults = set(inspect.signature(self.function).parameters) - set(passed)
        if not defaults:
            return []
        return [
            f"The model was not given {listing(ignored)}, and kept its defaults for "
            f"{listing(sorted(defaults))}. If one is meant for the other, give them the same name."
        ]

    def __str__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return "the model's output" if name == "<lambda>" else name


def as_model(model: Any) -> Model:
    return model if isinstance(model, Model) else Function(model)


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    space: Space
    positional: list[str]
    named: list[str]

    def __call__(self, x: Floats) -> Any:
        """`x` is a batch of rows or a single row."""
        if not self.positional and not self.named:
            return self.function(x.copy())
        values = {n: x.T[self.space.columns[n]].T.copy() for n in self.positional + self.named}
        first = [values.pop(name) for name in self.positional]
        return self.function(*first, **values)

    def describe(self, x: Floats) -> str:
        if names := self.positional + self.named:
            return f"an array of {len(x):,} values for each of {listing(names)}"
        return f"one array of shape {x.shape}, a row a run"


def _parameters(function: Callable[..., Any], names: list[str]) -> tuple[list[str], list[str]]:
    """The inputs to pass by position and by keyword; neither, if the function takes one array."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled functions may have no signature
        return [], []
    single = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    matched = [p for p in single if p.name in names]
    missing = [p for p in single if p.default is p.empty and p.name not in names]
    unused = [name for name in names if name not in {p.name for p in single}]
    if len(missing) == 1 and missing[0] is single[0] and not matched:
        return [], []
    if missing:
        name = missing[0].name
        raise InputError(
            f'The model\'s parameter "{name}" is not one of the inputs. {suggest(name, names)}'
        )
    takes_rest = any(p.kind is p.VAR_KEYWORD for p in parameters)
    if not matched and any(p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD) for p in parameters):
        return [], []
    if not matched and not takes_rest:
        raise InputError(f"The model takes none of the inputs ({listing(names)}).")
    for parameter in single:
        if parameter not in matched and (meant := closest(parameter.name, unused, 0.8)):
            raise InputError(
                f'The model would ignore the input "{meant}" and keep its default for '
                f'"{parameter.name}". Give the two the same name, or clearly different ones.'
            )
    return (
        [p.name for p in matched if p.kind is p.POSITIONAL_ONLY],
        [p.name for p in matched if p.kind is not p.POSITIONAL_ONLY]
        + (unused if takes_rest else []),
    )


def _run_batch(call: _Call, x: Floats) -> Floats:
    try:
        returned = call(x)
    except (Exception, SystemExit) as error:
        hint = f" {_ONE_AT_A_TIME}" if isinstance(error, TypeError | ValueError) else ""
        raise ModelError(
            f"The model raised {type(error).__name__}: {error}. "
            f"It was given {call.describe(x)}.{hint}"
        ) from error
    y = _as_numbers(returned)
    if y.shape not in ((len(x),), (len(x), 1)) and not y.size == len(x) == 1:
        raise ModelError(
            f"The model returned shape {y.shape} for {len(x):,} runs, but must return one number "
            f"a run: shape ({len(x)},). It was given {call.describe(x)}. {_ONE_AT_A_TIME}"
        )
    return y.reshape(-1)


def _run_each(call: _Call, x: Floats) -> Floats:
    y = np.empty(len(x))
    for index, row in enumerate(x):
        try:
            returned = call(row)
        except (Exception, SystemExit) as error:
            raise ModelError(
                f"The model raised {type(error).__name__}: {error}. "
                f"The inputs were {call.space.describe_row(row)}."
            ) from error
        value = _as_numbers(returned)
        if value.size != 1:
            raise ModelError(
                f"The model returned shape {value.shape} for one point. Return a single number."
            )
        y[index] = value.item()
    return y


def _as_numbers(returned: Any) -> Floats:
    try:
        array = np.asarray(returned)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        what = f"{array.dtype} values" if array.ndim else repr(returned)[:60]
        raise ModelError(f"The model returned {what}. It must return real numbers, one a run.")
    if np.ma.isMaskedArray(returned):
        return np.asarray(np.ma.filled(returned.astype(float), np.nan))
    return array.astype(float)
