"""Models that behave as solvers do: peaks over time, yielding, cliffs and many outputs.

Each takes rows of inputs and returns its responses, a column each or a flat array for one. It fails
when any response is over the limit.
"""

from fartail.problems.engineering import (
    building,
    crack,
    hysteretic,
    memory_cell,
    portal,
    rastrigin,
    slope,
    two_oscillators,
    water,
)

BUILDERS = {
    "two_oscillators": two_oscillators.build,
    "rastrigin": rastrigin.build,
    "building": building.build,
    "hysteretic": hysteretic.build,
    "slope": slope.build,
    "memory_cell": memory_cell.build,
    "crack": crack.build,
    "portal": portal.build,
    "water": water.build,
}
NAMES = tuple(BUILDERS)
