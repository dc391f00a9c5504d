"""Three engineering models that are held out of development.

They show how a finished method does on models that it was not tuned on. Do not read on, or run a
method on them, while that method may still change.
"""

import math

import numpy as np

import fartail as ft
from benchmarks.models.definition import Definition
from fartail.arrays import Floats
from fartail.compiled import compiled
from fartail.problems.engineering.definition import lognormal

# In kelvin and hours.
_BATCH_STEPS, _BATCH_DT, _REFERENCE_TEMPERATURE = 120, 0.025, 340.0
_ALARM, _EMERGENCY_COOLING = 365.0, 1.25


@compiled
def reactor(x: Floats) -> Floats:
    """The peak temperature of an exothermic batch, whose jacket cools harder past an alarm.

    Where that is not enough the batch runs away, and the peak leaps to near the adiabatic one.
    """
    peak = np.empty(len(x))
    for run in range(len(x)):
        rate, activation, adiabatic_rise, cooling, coolant = x[run]
        temperature = peak[run] = coolant
        left = 1.0
        for _ in range(_BATCH_STEPS):
            speed = rate * math.exp(activation * (1 / _REFERENCE_TEMPERATURE - 1 / temperature))
            # Implicit in the concentration and in the cooling, so that a runaway stays stable.
            converted = left * speed * _BATCH_DT / (1 + speed * _BATCH_DT)
            left -= converted
            jacket = cooling * (_EMERGENCY_COOLING if peak[run] > _ALARM else 1.0)
            excess = temperature - coolant + adiabatic_rise * converted
            temperature = coolant + excess / (1 + jacket * _BATCH_DT)
            peak[run] = max(peak[run], temperature)
    return peak


_REACTOR = {
    "rate": lognormal(0.2, 0.2),
    "activation_temperature": ft.Normal(mean=10_000, std=500),
    "adiabatic_rise": lognormal(160, 0.08),
    "cooling": lognormal(8, 0.15),
    "coolant": ft.Normal(mean=340, std=2),
}

_TIMES, _SUBSTEPS, _FLIGHT_DT, _GUSTS = 100, 3, 0.04, 12
_GAIN, _RATE_GAIN, _TRAVEL, _SERVO_LAG = 2.0, 0.9, 0.35, 0.08
_FLIGHT_TIME = np.arange(_TIMES * _SUBSTEPS) * _FLIGHT_DT
# Overlapping bumps, one a second.
_GUST_SHAPES = np.exp(-2 * (_FLIGHT_TIME - np.arange(_GUSTS)[:, None] - 0.5) ** 2)


@compiled
def _fly(x: Floats, gusts: Floats) -> Floats:
    errors = np.empty((len(x), _TIMES))
    for run in range(len(x)):
        stiffness, damping, authority, slew, trim, intensity = x[run, :6]
        pitch = rate = elevator = 0.0
        for step in range(_TIMES * _SUBSTEPS):
            command = min(max(-_GAIN * pitch - _RATE_GAIN * rate, -_TRAVEL), _TRAVEL)
            elevator += _FLIGHT_DT * min(max((command - elevator) / _SERVO_LAG, -slew), slew)
            moment = authority * elevator + trim + intensity * gusts[run, step]
            rate += _FLIGHT_DT * (moment - stiffness * pitch - damping * rate)
            pitch += _FLIGHT_DT * rate
            errors[run, step // _SUBSTEPS] = abs(pitch)
    return errors


def autopilot(x: Floats) -> Floats:
    """The pitch error at 100 times in gusts, with an elevator of limited travel and speed.

    At its speed limit the elevator lags, and the loop can lock into a large oscillation.
    """
    return _fly(x, x[:, 6:] @ _GUST_SHAPES)


_AUTOPILOT = {
    "pitch_stiffness": lognormal(1.5, 0.2),
    "pitch_damping": lognormal(0.6, 0.25),
    "authority": lognormal(4, 0.12),
    "slew_rate": lognormal(0.4, 0.15),
    "trim_error": ft.Normal(mean=0, std=0.1),
    "gust_intensity": lognormal(0.25, 0.2),
    **{f"gust_{i + 1}": ft.Normal(mean=0, std=1) for i in range(_GUSTS)},
}

# In millimetres and kilonewtons.
_PADS, _PAD_STIFFNESS, _GASKET_STIFFNESS, _NEWTON_STEPS = 8, 100.0, 5.0, 50
_POSITIONS = np.linspace(-1, 1, _PADS)


@compiled
def bearing(x: Floats) -> Floats:
    """The force on each of eight pads under a rigid girder, which must close a gap to reach each.

    A soft gasket beside each pad always bears. Newton's method finds the pads that are in contact.
    """
    forces = np.empty((len(x), _PADS))
    for run in range(len(x)):
        load, eccentricity, stiffening = x[run, :3]
        gaps, pad = x[run, 3:], _PAD_STIFFNESS * stiffening
        sinking, tilt = gaps.max() + 1, 0.0
        for _ in range(_NEWTON_STEPS):
            force, moment, k0, k1, k2 = load, load * eccentricity, 0.0, 0.0, 0.0
            for i, position in enumerate(_POSITIONS):
                travel = sinking + tilt * position
                forces[run, i] = pad * max(travel - gaps[i], 0.0)
                reaction = forces[run, i] + _GASKET_STIFFNESS * travel
                force, moment = force - reaction, moment - reaction * position
                k = _GASKET_STIFFNESS + (pad if travel > gaps[i] else 0.0)
                k0, k1, k2 = k0 + k, k1 + k * position, k2 + k * position**2
            if abs(force) + abs(moment) < 1e-9 * load:
                break
            sinking += (k2 * force - k1 * moment) / (k0 * k2 - k1**2)
            tilt += (k0 * moment - k1 * force) / (k0 * k2 - k1**2)
        else:
            forces[run] = np.nan
    return forces


_BEARING = {
    "load": ft.Gumbel(mean=300, std=30),
    "eccentricity": ft.Normal(mean=0.03, std=0.12),
    "pad_stiffening": lognormal(1, 0.2),
    **{f"gap_{i + 1}": lognormal(1, 0.5) for i in range(_PADS)},
}

MODELS = {
    definition.name: definition
    for definition in (
        Definition("reactor", reactor, ft.Inputs(_REACTOR), limit=400.0),
        Definition("autopilot", autopilot, ft.Inputs(_AUTOPILOT), limit=0.4),
        Definition("bearing", bearing, ft.Inputs(_BEARING), limit=160.0),
    )
}
