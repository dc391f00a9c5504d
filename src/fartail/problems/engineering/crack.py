"""A fatigue crack in a wall, growing by Paris's law. If it is found at half life it is repaired."""

import numpy as np

from fartail.arrays import Floats
from fartail.inputs.joint import Inputs
from fartail.problems.engineering.definition import lognormal, with_reference
from fartail.problems.problem import Problem

_BLOCKS, _CYCLES_IN_BLOCK = 40, 4e4
# The final load, over the range of a cycle.
_OVERLOAD = 3


def _intensity(depth: Floats, stress: Floats, wall: Floats) -> Floats:
    """The stress intensity of an edge crack, with the secant correction for a finite wall."""
    correction = np.cos(np.minimum(depth / wall, 0.95) * np.pi / 2)
    return np.asarray(1.12 * stress * np.sqrt(np.pi * depth / correction))


def fracture_ratio(x: Floats) -> Floats:
    """Stress intensity over toughness, under an overload at the end of life."""
    initial, paris, stress, toughness, wall, detectable = x.T
    depth = initial
    for block in range(1, _BLOCKS + 1):
        growth = _CYCLES_IN_BLOCK * paris * _intensity(depth, stress, wall) ** 3
        depth = np.minimum(depth + growth, wall)
        if block == _BLOCKS // 2:
            depth = np.where(depth > detectable, initial, depth)
    return np.asarray(_OVERLOAD * _intensity(depth, stress, wall) / toughness)


def build() -> Problem:
    inputs = {
        "initial_depth": lognormal(1, 0.6),
        "paris_constant": lognormal(0.45e-13, 0.45),
        "stress_range": lognormal(60, 0.18),
        "toughness": lognormal(2200, 0.15),
        "wall": lognormal(30, 0.04),
        "detectable_depth": lognormal(4, 0.4),
    }
    return with_reference("crack", fracture_ratio, Inputs(inputs), "Our own definition.")
