"""A model, its inputs and the true answer."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from fartail.arrays import Floats
from fartail.inputs.density import Density
from fartail.inputs.joint import Inputs
from fartail.inputs.sampler import Sampler


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """`probability` is that of an output over `above`, or without that, of one of 0 or less.
    Where `of` is given, that formula in the outputs takes the output's place. `cheap` holds any
    cheap models.

    `probabilities` are the true unconditional probabilities of the bins `edges`. `moments` holds
    the mean, then central moments from the second up. `source` says where the problem comes from
    and how the reference was computed.
    """

    name: str
    model: Any
    inputs: Inputs | Density | Sampler
    source: str
    cheap: tuple[Any, ...] = ()
    of: str | None = None
    above: float | None = None
    probability: float | None = None
    edges: Floats | None = None
    probabilities: Floats | None = None
    moments: tuple[float, ...] = ()


@cache
def references(file: str) -> dict[str, Any]:
    return dict(json.loads((files("fartail.problems") / f"{file}.json").read_text("utf-8")))
