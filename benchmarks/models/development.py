"""Three engineering models on which methods may be tuned.

`cold_room` is rough because a thermostat cycles, `reservoir` has an input that switches a gate
off, and `shield` is a solver with randomness of its own.
"""

import math

import numpy as np

import fartail as ft
from benchmarks.models.definition import Definition
from fartail.arrays import Floats
from fartail.compiled import compiled
from fartail.problems.engineering.definition import lognormal

_HOURS, _STEPS_IN_HOUR = 24, 30
_HOUR = np.arange(_HOURS * _STEPS_IN_HOUR) / _STEPS_IN_HOUR
_DAILY_CYCLE = np.cos(2 * np.pi * (_HOUR - 15) / 24)
# In degrees Celsius, hours, kW and kWh.
_DEADBAND, _COMPRESSOR_REST, _DOOR_OPEN = 1.5, 0.3, 0.4
_AIR_CAPACITY, _GOODS_CONDUCTANCE = 0.5, 0.5


@compiled
def cold_room(x: Floats) -> Floats:
    """The warmest air in each hour of a day, in a room of chilled goods with one delivery.

    The compressor must rest after it stops, so much depends on where in its cycle the door opens.
    """
    warmest, dt = np.full((len(x), _HOURS), -np.inf), 1 / _STEPS_IN_HOUR
    for run in range(len(x)):
        outside, swing, walls, door, cooling, goods_capacity, set_point, delivery = x[run]
        air = goods = set_point
        running, stopped = False, -_COMPRESSOR_REST
        for step, t in enumerate(_HOUR):
            if running and air < set_point - _DEADBAND:
                running, stopped = False, t
            elif air > set_point + _DEADBAND and t - stopped > _COMPRESSOR_REST - dt / 2:
                running = True
            ambient = outside + swing * _DAILY_CYCLE[step]
            open_share = max(min(t + dt, delivery + _DOOR_OPEN) - max(t, delivery), 0.0) / dt
            leak = (walls + open_share * door) * (ambient - air)
            stored = _GOODS_CONDUCTANCE * (air - goods)
            removed = cooling * (1 - 0.015 * (ambient - 25)) if running else 0.0
            air += dt / _AIR_CAPACITY * (leak - stored - removed)
            goods += dt / goods_capacity * stored
            hour = step // _STEPS_IN_HOUR
            warmest[run, hour] = max(warmest[run, hour], air)
    return warmest


_COLD_ROOM = {
    "outside": ft.Normal(mean=22, std=3),
    "daily_swing": lognormal(5, 0.3),
    "wall_conductance": lognormal(0.09, 0.15),
    "door_conductance": lognormal(0.2, 0.3),
    "cooling": lognormal(6, 0.1),
    "goods_capacity": lognormal(4, 0.4),
    "set_point": ft.Normal(mean=3, std=0.3),
    "delivery_hour": ft.Uniform(lower=6, upper=18),
}

_RAIN_HOURS, _FLOOD_HOURS = 24, 48
_STORM_SHAPE = np.sin(np.pi * (np.arange(_RAIN_HOURS) + 0.5) / _RAIN_HOURS) ** 2 / (_RAIN_HOURS / 2)
# Levels are in metres over the gates' sill, and flows in cubic metres a second.
_MAIN_OPENS, _SIDE_OPENS, _SPILLWAY_CREST, _JAM_CHANCE = 2.5, 3.2, 5.0, 0.03
# Discharge coefficients.
_MAIN_GATE, _SIDE_GATE, _SPILLWAY = 110.0, 25.0, 30.0
_FLOW_PER_MM_AN_HOUR, _LAKE_AREA = 55.0, 2.5e6


@compiled
def reservoir(x: Floats) -> Floats:
    """The highest level of a lake in a storm, routed through two gates and a free spillway.

    Rain runs off once the soil is full. Each gate opens at its own level, but the main one may jam.
    """
    highest = np.empty(len(x))
    for run in range(len(x)):
        depth, soil, lag, level, discharge, gate_state = x[run, :6]
        bursts, highest[run] = x[run, 6:], level
        upland = inflow = 0.0
        lag_share = 1 - math.exp(-1 / lag)
        for hour in range(_FLOOD_HOURS):
            rain = depth * _STORM_SHAPE[hour] * bursts[hour] if hour < _RAIN_HOURS else 0.0
            absorbed = min(rain, soil)
            soil -= absorbed
            upland += lag_share * (_FLOW_PER_MM_AN_HOUR * (rain - absorbed) - upland)
            inflow += lag_share * (upland - inflow)
            gates = _SIDE_GATE if highest[run] > _SIDE_OPENS else 0.0
            if highest[run] > _MAIN_OPENS and gate_state > _JAM_CHANCE:
                gates += _MAIN_GATE
            head = max(level - _SPILLWAY_CREST, 0.0)
            outflow = gates * math.sqrt(max(level, 0.0)) + _SPILLWAY * head * math.sqrt(head)
            level += 3600 / _LAKE_AREA * (inflow - discharge * outflow)
            highest[run] = max(highest[run], level)
    return highest


_RESERVOIR = {
    "storm_depth": ft.Gumbel(mean=80, std=16),
    "soil_storage": lognormal(30, 0.4),
    "catchment_lag": lognormal(3, 0.25),
    "initial_level": ft.Uniform(lower=0.5, upper=2.5),
    "discharge_factor": lognormal(1, 0.08),
    "gate_state": ft.Uniform(lower=0, upper=1),
    **{f"burst_{hour + 1}": lognormal(1, 0.5) for hour in range(_RAIN_HOURS)},
}

_PARTICLES = 200


@compiled
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def _uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state of SplitMix64, and a draw from (0, 1]."""
    state += np.uint64(0x9E3779B97F4A7C15)
    return state, (float(_mix(state) >> np.uint64(11)) + 1) / 2.0**53


@compiled
def _transport(x: Floats, bits: np.ndarray) -> Floats:
    dose = np.empty(len(x))
    for run in range(len(x)):
        source, steel, steel_section, steel_albedo, concrete, section, albedo = x[run]
        # Depths are in mean free paths.
        interface = steel * steel_section
        back = interface + concrete * section
        state, escaped = np.uint64(0), 0
        for word in bits[run]:
            state = _mix(state ^ word)
        for _ in range(_PARTICLES):
            depth, cosine = 0.0, 1.0
            while True:
                state, flight = _uniform(state)
                depth -= cosine * math.log(flight)
                state, fate = _uniform(state)
                scatters = steel_albedo if depth < interface else albedo
                if not 0 <= depth <= back or fate > scatters:
                    break
                cosine = 2 * fate / scatters - 1
            escaped += depth > back
        dose[run] = source * escaped / _PARTICLES
    return dose


def shield(x: Floats) -> Floats:
    """The dose behind steel and concrete, from a Monte Carlo transport of 200 particles.

    The random stream starts from a hash of the inputs: a run repeats, but its neighbours differ.
    """
    rows = np.ascontiguousarray(x, dtype=float)
    return _transport(rows, rows.view(np.uint64))


_SHIELD = {
    "source": lognormal(100, 0.15),
    "steel_thickness": lognormal(3, 0.1),
    "steel_cross_section": lognormal(0.4, 0.1),
    "steel_albedo": ft.Uniform(lower=0.4, upper=0.6),
    "concrete_thickness": lognormal(15, 0.1),
    "concrete_cross_section": lognormal(0.12, 0.2),
    "concrete_albedo": ft.Uniform(lower=0.5, upper=0.8),
}

MODELS = {
    definition.name: definition
    for definition in (
        Definition("cold_room", cold_room, ft.Inputs(_COLD_ROOM), limit=8.0),
        Definition("reservoir", reservoir, ft.Inputs(_RESERVOIR), limit=7.8),
        Definition("shield", shield, ft.Inputs(_SHIELD), limit=23.0),
    )
}
