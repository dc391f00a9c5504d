"""A light oscillator on a heavy one, under white noise (Der Kiureghian & De Stefano 1990)."""

import numpy as np

from fartail.arrays import Floats
from fartail.inputs.joint import Inputs
from fartail.problems.engineering.definition import lognormal, with_reference
from fartail.problems.problem import Problem

_PEAK_FACTOR = 3


def excess_force(x: Floats) -> Floats:
    """The peak force in the tuned secondary spring, less its capacity."""
    mp, ms, kp, ks, zp, zs, intensity, capacity = x.T
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    detuning = (wp - ws) / wa
    alone = np.pi * intensity / (4 * zs * ws**3)
    coupling = za * zs / (zp * zs * (4 * za**2 + detuning**2) + ms / mp * za**2)
    mean_square = alone * coupling * (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
    return np.asarray(_PEAK_FACTOR * ks * np.sqrt(mean_square) - capacity)


def build() -> Problem:
    inputs = {
        "primary_mass": lognormal(1.5, 0.1),
        "secondary_mass": lognormal(0.01, 0.1),
        "primary_stiffness": lognormal(1, 0.2),
        "secondary_stiffness": lognormal(0.01, 0.2),
        "primary_damping": lognormal(0.05, 0.4),
        "secondary_damping": lognormal(0.02, 0.5),
        "intensity": lognormal(100, 0.1),
        "capacity": lognormal(21.5, 0.1),
    }
    origin = "Der Kiureghian & De Stefano (1990)."
    return with_reference("two_oscillators", excess_force, Inputs(inputs), origin)
