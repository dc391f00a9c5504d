"""From what a user's function returned to named outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fartail.arrays import Floats
from fartail.errors import ModelError
from fartail.models.model import SOLE, Outputs


class ShapeError(Exception):
    """What was returned, which is neither a number nor a row of numbers for each run."""


def of_batch(returned: Any, count: int) -> Outputs:
    if not isinstance(returned, Mapping):
        y = _as_numbers(returned)
        if y.shape in ((count,), (count, 1)) or y.size == count == 1:
            return {SOLE: y.reshape(-1)}
        return {SOLE: _checked(y, count, "")}
    outputs = _named(returned)
    for name, values in outputs.items():
        if not values.ndim and count > 1 and not np.isnan(values):
            raise ModelError(
                f"The model returned one number as {name} for {count:,} runs, but must return one "
                "a run. Give a reduction its axis, as np.max(..., axis=1), and make a constant "
                "an input."
            )
        # A batch of one run may have lost its axis.
        if not values.ndim or (count == 1 and len(values) != 1):
            values = np.repeat(values[None], count, axis=0)
        outputs[name] = _checked(values, count, f" for {name}")
    return outputs


def of_one(returned: Any) -> Outputs:
    if isinstance(returned, float):
        return {SOLE: np.array([returned])}
    if isinstance(returned, Mapping):
        found = _named(returned).items()
        return {name: _checked(values[None], 1, f" for {name}") for name, values in found}
    y = _as_numbers(returned)
    return {SOLE: y.reshape(1) if y.size == 1 else _checked(y[None], 1, "")}


def _checked(values: Floats, count: int, where: str) -> Floats:
    if values.ndim not in (1, 2) or len(values) != count or not values.size:
        raise ShapeError(f"shape {values.shape}{where}")
    return values


def _named(returned: Mapping[Any, Any]) -> Outputs:
    if not returned or not all(isinstance(name, str) for name in returned):
        raise ModelError(
            f"The model returned a mapping with the keys {list(returned)[:8]}. It must name its "
            'outputs, as {"stress": ..., "drift": ...}.'
        )
    # A remark in text is no output, and None is one that is missing.
    outputs = {
        name: _as_numbers(np.nan if values is None else values, f" for {name}")
        for name, values in returned.items()
        if not isinstance(values, str)
    }
    return outputs or {SOLE: np.array(np.nan)}


def _as_numbers(returned: Any, where: str = "") -> Floats:
    try:
        array = np.asarray(returned)
    except ValueError:
        raise ModelError(
            f"The model returned rows of different lengths{where}. Reduce each to one number in "
            "the model, as with max(), or return the same length for every run."
        ) from None
    if array.dtype.kind not in "biuf":
        what = f"{array.dtype} values" if array.ndim else repr(returned)[:60]
        raise ModelError(f"The model returned {what}{where}. It must return real numbers.")
    if np.ma.isMaskedArray(returned):
        return np.asarray(np.ma.filled(returned.astype(float), np.nan))
    return array.astype(float)
