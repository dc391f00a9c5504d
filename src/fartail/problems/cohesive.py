"""Koutsourelakis's (2008) first example: a cohesive interface with random strength and energy.

The output is the work of the traction. The paper's probability of 1e-3 belongs to a threshold of
5.7991e-4, not to the 5.601e-4 that it prints.
"""

import numpy as np
from scipy import special

from fartail.arrays import Floats
from fartail.inputs.joint import Inputs
from fartail.problems.problem import Problem

_ELEMENTS, _BLOCKS, _OPENING = 1000, 10, 0.5e-3
_MEMORY = np.exp(-0.01)


def _properties(normals: Floats) -> tuple[Floats, Floats]:
    from scipy.signal import lfilter

    shocks = normals[:, :_ELEMENTS] * np.sqrt(1 - _MEMORY**2)
    shocks[:, 0] = normals[:, 0]
    smooth = special.erf(lfilter([0.5**0.5], [1, -_MEMORY], shocks))
    white = special.erf(normals[:, _ELEMENTS:] * 0.5**0.5)
    return 1 + 0.5 * smooth, 1e-3 + 0.5e-3 * (0.9 * smooth + white)


def _work(strength: Floats, energy: Floats) -> Floats:
    """The area under the linear softening law, averaged over the elements."""
    pull = np.minimum(strength * _OPENING, 2 * energy)
    return np.asarray((pull - pull**2 / (4 * energy)).mean(axis=1))


def fine_interface(normals: Floats) -> Floats:
    return _work(*_properties(normals))


def coarse_interface(normals: Floats) -> Floats:
    strength, energy = (
        values.reshape(len(normals), _BLOCKS, -1) for values in _properties(normals)
    )
    return _work(strength.min(axis=2), energy.mean(axis=2))


def build() -> Problem:
    return Problem(
        name="koutsourelakis_1",
        model=fine_interface,
        cheap=(coarse_interface,),
        inputs=Inputs.standard_normal(2 * _ELEMENTS),
        source="Koutsourelakis (2008), example 1. Reference by inverting the characteristic function.",
        above=5.799061604757327e-4,
        probability=1e-3,
    )
