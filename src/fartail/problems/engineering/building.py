"""A shear building of four yielding storeys, shaken by one earthquake record of random size."""

from functools import cache

import numpy as np

from fartail.arrays import Floats
from fartail.compiled import compiled
from fartail.inputs.joint import Inputs
from fartail.problems.engineering.definition import lognormal, with_reference
from fartail.problems.problem import Problem

_STOREYS, _STEPS, _DT = 4, 800, 0.01
# The stiffness after yield, as a share of that before.
_HARDENING = 0.03


@cache
def _record() -> Floats:
    """A ground acceleration with a Kanai-Tajimi spectrum, an envelope and a peak of 1."""
    t, omega = np.arange(_STEPS) * _DT, np.linspace(1, 60, 240)
    r = (omega / 15) ** 2
    power = (1 + 1.44 * r) / ((1 - r) ** 2 + 1.44 * r)
    # The reference belongs to these phases, and NumPy keeps only RandomState's stream fixed.
    phase = np.random.RandomState(3).uniform(0, 2 * np.pi, len(omega))
    record = np.cos(t[:, None] * omega + phase) @ np.sqrt(power) * (t / 2 * np.exp(1 - t / 2))
    return np.asarray(record / np.abs(record).max())


@compiled
def _shake(rows: Floats, record: Floats) -> Floats:
    """Semi-implicit Euler steps, with bilinear storeys and a damping of 1 per unit mass."""
    peak = np.zeros((len(rows), _STOREYS))
    for run, row in enumerate(rows):
        stiffness, strength = row[:_STOREYS], row[_STOREYS : 2 * _STOREYS]
        mass, peak_ground = row[-2], row[-1]
        yield_drift = strength / stiffness
        x, v, plastic = np.zeros(_STOREYS), np.zeros(_STOREYS), np.zeros(_STOREYS)
        shear = np.zeros(_STOREYS + 1)
        for ground in record:
            for j in range(_STOREYS):
                drift = x[j] - (x[j - 1] if j else 0.0)
                plastic[j] = min(max(plastic[j], drift - yield_drift[j]), drift + yield_drift[j])
                shear[j] = stiffness[j] * (drift - (1 - _HARDENING) * plastic[j])
                peak[run, j] = max(peak[run, j], abs(drift))
            for j in range(_STOREYS):
                v[j] += _DT * ((shear[j + 1] - shear[j]) / mass - v[j] - peak_ground * ground)
                x[j] += _DT * v[j]
    return peak


def peak_drifts(x: Floats) -> Floats:
    """The largest drift of each storey, from the ground up."""
    return _shake(np.ascontiguousarray(x, dtype=float), _record())


def build() -> Problem:
    stiffnesses, strengths = (1300, 1150, 950, 650), (11, 9.8, 7.8, 4.6)
    inputs = {
        **{f"stiffness_{i}": lognormal(mean, 0.15) for i, mean in enumerate(stiffnesses, 1)},
        **{f"strength_{i}": lognormal(mean, 0.15) for i, mean in enumerate(strengths, 1)},
        "mass": lognormal(1, 0.1),
        "peak_ground": lognormal(3, 0.25),
    }
    return with_reference("building", peak_drifts, Inputs(inputs), "Our own definition.")
