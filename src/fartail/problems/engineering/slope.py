"""A clay slope whose strength is a lognormal field, checked along a family of slip circles.

The slope is 5 m high and falls from x = 0 to x = 10 m. The field lives on a grid of cells that
starts 20 m behind the crest and 5 m below the toe.
"""

from functools import cache
from itertools import product

import numpy as np

from fartail.arrays import Floats
from fartail.inputs.families import Normal
from fartail.inputs.joint import Inputs
from fartail.problems.engineering.definition import with_reference
from fartail.problems.problem import Problem

# Cells are 1 m wide and 0.5 m high.
_COLUMNS, _LAYERS = 50, 20
_WAVES = tuple(product(range(4), range(5)))
_MEDIAN_STRENGTH, _LOG_STD, _UNIT_WEIGHT = 28.7, 0.29, 20
_ARC_POINTS, _FEWEST_IN_SOIL = 600, 20


@cache
def _modes() -> Floats:
    """Cosine modes of the log strength, a row each, with a variance of 1 in every cell."""
    centres = ((np.arange(count) + 0.5) / count for count in (_COLUMNS, _LAYERS))
    across, up = (np.pi * grid.ravel() for grid in np.meshgrid(*centres))
    modes = np.array(
        [np.cos(i * across) * np.cos(j * up) * np.exp(-(i**2) / 8 - j**2 / 16) for i, j in _WAVES]
    )
    return np.asarray(modes / np.linalg.norm(modes, axis=0))


@cache
def _circles() -> Floats:
    """For each slip circle, what a unit of strength in each cell adds to its safety factor."""
    circles, angle = [], np.linspace(-1.5, 1.5, _ARC_POINTS)
    centres, bases = product(np.arange(2, 9, 1.5), (7, 9, 12)), np.arange(-4.75, 2.5, 0.5)
    for (centre_x, centre_z), base in product(centres, bases):
        radius = centre_z - base
        x, z = centre_x + radius * np.sin(angle), centre_z - radius * np.cos(angle)
        depth, arc = np.clip(5 - x / 2, 0, 5) - z, radius * np.ptp(angle) / (_ARC_POINTS - 1)
        driving = _UNIT_WEIGHT * (depth.clip(0) * arc * np.cos(angle) * (centre_x - x)).sum()
        if (depth > 0).sum() >= _FEWEST_IN_SOIL and driving > 0:
            layer = ((z + 5) // 0.5).astype(int).clip(0, _LAYERS - 1)
            cell = layer * _COLUMNS + (x + 20).astype(int).clip(0, _COLUMNS - 1)
            lengths = arc * np.bincount(cell[depth > 0], minlength=_LAYERS * _COLUMNS)
            circles.append(lengths * radius / driving)
    return np.array(circles)


def utilisations(x: Floats) -> Floats:
    """One over the safety factor of each slip circle."""
    strength = _MEDIAN_STRENGTH * np.exp(_LOG_STD * x @ _modes())
    return np.asarray(1 / (strength @ _circles().T))


def build() -> Problem:
    inputs = {f"mode_{i}_{j}": Normal(mean=0, std=1) for i, j in _WAVES}
    return with_reference("slope", utilisations, Inputs(inputs), "Our own definition.")
