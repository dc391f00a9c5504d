"""The inputs as methods and models see them, whatever kind the user gave."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.joint import Inputs

Columns = Mapping[str, int | slice]


@dataclass(frozen=True)
class Space:
    """Methods move points of `dimension` coordinates; `values` gives the rows that models get."""

    dimension: int
    columns: Columns
    values: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    description: Mapping[str, str]

    @property
    def width(self) -> int:
        return sum(c.stop - c.start if isinstance(c, slice) else 1 for c in self.columns.values())

    def describe_row(self, row: Floats, most: int = 12) -> str:
        parts = [
            f"{name} = " + ("(a field)" if isinstance(column, slice) else f"{row[column]:.9g}")
            for name, column in self.columns.items()
        ]
        return ", ".join(parts[:most]) + (", ..." if parts[most:] else "")


def as_space(inputs: Any) -> Space:
    if not isinstance(inputs, Inputs):
        raise InputError(
            f"inputs must be an ft.Inputs, not {type(inputs).__name__}. "
            'Write ft.Inputs({"load": ft.Normal(mean=5, std=1)}).'
        )
    return Space(
        inputs.dimension, inputs._columns, inputs.from_normal, log_normal, inputs._describe()
    )


def log_normal(points: Floats) -> Floats:
    """The standard normal log density, up to a constant."""
    return np.asarray(-0.5 * np.einsum("ij,ij->i", points, points))
