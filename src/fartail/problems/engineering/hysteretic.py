"""A Bouc-Wen oscillator under band-limited noise, whose 60 Fourier coefficients are the inputs."""

import numpy as np

from fartail.arrays import Floats
from fartail.compiled import compiled
from fartail.inputs.families import Normal
from fartail.inputs.joint import Inputs
from fartail.problems.engineering.definition import with_reference
from fartail.problems.problem import Problem

_FREQUENCIES, _SPACING, _AMPLITUDE = 30, 0.7, 0.2
_TIMES, _DT, _SUBSTEPS = 200, 0.04, 4
# Per unit mass. The hardening is the stiffness after yield, as a share of that before.
_STIFFNESS, _DAMPING, _HARDENING, _YIELD = 83.0, 0.9, 0.1, 0.04


@compiled
def _integrate(force: Floats) -> Floats:
    history, h = np.empty(force.shape), _DT / _SUBSTEPS
    for run in range(len(force)):
        x = v = z = 0.0
        for step in range(_TIMES):
            for _ in range(_SUBSTEPS):
                spring = _STIFFNESS * (_HARDENING * x + (1 - _HARDENING) * _YIELD * z)
                v += h * (force[run, step] - _DAMPING * v - spring)
                z += h * (v - 0.5 * abs(v) * z**3 - 0.5 * v * abs(z) ** 3) / _YIELD
                x += h * v
            history[run, step] = x
    return history


def displacements(x: Floats) -> Floats:
    """The signed displacement at each of 200 times."""
    angles = np.outer((np.arange(_FREQUENCIES) + 0.5) * _SPACING, np.arange(_TIMES) * _DT)
    return _integrate(_AMPLITUDE * x @ np.vstack([np.cos(angles), np.sin(angles)]))


def excursions(x: Floats) -> Floats:
    """The distance from rest at each of 200 times."""
    return np.abs(displacements(x))


def build() -> Problem:
    unit = Normal(mean=0, std=1)
    inputs = {f"{wave}_{i + 1}": unit for wave in ("cosine", "sine") for i in range(_FREQUENCIES)}
    return with_reference("hysteretic", excursions, Inputs(inputs), "Our own definition.")
