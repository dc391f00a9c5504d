"""Koutsourelakis's (2008) first example: a cohesive interface with random strength and energy.

The output is the work of the traction. The paper's probability of 1e-3 belongs to a threshold of
5.7991e-4, not to the 5.601e-4 that it prints.
"""

import math

import numpy as np

from fartail.arrays import Floats
from fartail.compiled import compiled, decay
from fartail.inputs.joint import Inputs
from fartail.problems.problem import Problem

_ELEMENTS, _BLOCKS, _OPENING = 1000, 10, 0.5e-3
_MEMORY = math.exp(-0.01)


@compiled
def _uniform(h: float) -> float:
    """2 Phi(h) - 1, to 2e-7 (Abramowitz & Stegun 7.1.26), in a form that vectorises."""
    t = 1 / (1 + 0.3275911 * abs(h) / math.sqrt(2))
    series = 1.421413741 + t * (-1.453152027 + t * 1.061405429)
    return math.copysign(
        1 - t * (0.254829592 + t * (-0.284496736 + t * series)) * decay(h * h / 2), h
    )


@compiled
def _fill(normals: Floats, strength: Floats, energy: Floats) -> None:
    for run in range(len(normals)):
        row, field, energies = normals[run], strength[run], energy[run]
        field[0] = last = row[0]
        for i in range(1, _ELEMENTS):
            field[i] = last = _MEMORY * last + math.sqrt(1 - _MEMORY**2) * row[i]
        for i in range(_ELEMENTS):
            smooth = _uniform(field[i])
            field[i] = 1 + 0.5 * smooth
            energies[i] = 1e-3 + 0.5e-3 * (0.9 * smooth + _uniform(row[_ELEMENTS + i]))


def _properties(normals: Floats) -> tuple[Floats, Floats]:
    strength, energy = np.empty((2, len(normals), _ELEMENTS))
    _fill(np.ascontiguousarray(normals), strength, energy)
    return strength, energy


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
        source="Koutsourelakis (2008), example 1. Reference by its characteristic function.",
        above=5.799061604757327e-4,
        probability=1e-3,
    )
