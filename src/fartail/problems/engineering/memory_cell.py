"""A six-transistor memory cell while it is read, with a random threshold for each transistor."""

import numpy as np

from fartail.arrays import Floats
from fartail.inputs.families import Normal
from fartail.inputs.joint import Inputs
from fartail.problems.engineering.definition import with_reference
from fartail.problems.problem import Problem

_SUPPLY, _BISECTIONS = 0.8, 18
_SWEEP = np.linspace(0, _SUPPLY, 31)
# Where the lobes of the butterfly plot lie along its diagonal, clear of the curves' crossings.
_LOBE_START, _LOBE_END = 0.05, 0.6


def _current(
    gate: Floats | float, drain: Floats | float, source: Floats | float, threshold: Floats
) -> Floats:
    """Through a transistor of unit width, from weak to strong inversion."""
    pinch = gate - threshold + 0.08 * (drain - source)
    forward, reverse = (np.log1p(np.exp((pinch - 1.3 * v) / 0.0676)) ** 2 for v in (source, drain))
    return np.asarray(forward - reverse)


def _transfer_curves(thresholds: Floats) -> Floats:
    """The voltage at which one half of the cell draws no net current, along the sweep."""
    down, up, access = thresholds.T[:, :, None]
    v, step = np.full((len(thresholds), len(_SWEEP)), _SUPPLY / 2), _SUPPLY / 4
    for _ in range(_BISECTIONS):
        pull_up = 0.5 * _current(_SUPPLY - _SWEEP, _SUPPLY - v, 0, up)
        pull_down = 1.8 * _current(_SWEEP, v, 0, down)
        v += step * np.sign(pull_up + _current(_SUPPLY, _SUPPLY, v, access) - pull_down)
        step /= 2
    return v


def _noise_margins(left: Floats, right: Floats) -> tuple[float, float]:
    """The side of the largest square in each lobe of the butterfly plot."""
    along = _SWEEP - left
    mirrored = np.interp(along, (right - _SWEEP)[::-1], (_SWEEP + right)[::-1])
    side = (_SWEEP + left - mirrored) / 2
    lobes = (np.abs(along) > _LOBE_START) & (np.abs(along) < _LOBE_END)
    return side[lobes & (along < 0)].max(), -side[lobes & (along > 0)].min()


def negated_margins(x: Floats) -> Floats:
    """Minus the read noise margin of each of the two states, in volts."""
    halves = _transfer_curves(x[:, :3]), _transfer_curves(x[:, 3:])
    return -np.array([_noise_margins(left, right) for left, right in zip(*halves, strict=True)])


def build() -> Problem:
    inputs = {
        f"{side}_{transistor}": Normal(mean=0.36, std=std)
        for side in ("left", "right")
        for transistor, std in (("pull_down", 0.028), ("pull_up", 0.038), ("access", 0.034))
    }
    return with_reference("memory_cell", negated_margins, Inputs(inputs), "Our own definition.")
