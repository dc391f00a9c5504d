"""A day in EPANET's first example network, with random demands and pipe roughness."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.joint import Inputs
from fartail.problems.engineering.definition import lognormal, with_reference
from fartail.problems.problem import Problem

# The toolkit's indices of the junctions that have a demand, and of the pipes in two groups.
_JUNCTIONS, _PIPE_GROUPS = range(2, 10), (range(1, 7), range(7, 13))
# The toolkit's codes.
_BASE_DEMAND, _ROUGHNESS, _PRESSURE, _RESET_FLOWS = 1, 2, 11, 10
# EPANET's parser is not safe on several threads.
_LOCK = Lock()


@contextmanager
def _network() -> Iterator[Any]:
    try:
        solver = import_module("wntr.epanet.toolkit").ENepanet()
    except ImportError as error:
        raise InputError(
            f'The problem "water" runs EPANET through wntr, which did not load ({error}). '
            "Install it with: pip install wntr six"
        ) from None
    network = files("wntr") / "library" / "networks" / "Net1.inp"
    with _LOCK, TemporaryDirectory() as folder:
        solver.ENopen(str(network), str(Path(folder) / "report"), "")
        try:
            solver.ENopenH()
            yield solver
            solver.ENcloseH()
        finally:
            solver.ENclose()


def _least_pressures(solver: Any, demands: Floats, roughnesses: Floats) -> Floats:
    for junction, demand in zip(_JUNCTIONS, demands, strict=True):
        solver.ENsetnodevalue(junction, _BASE_DEMAND, demand)
    for pipes, roughness in zip(_PIPE_GROUPS, roughnesses, strict=True):
        for pipe in pipes:
            solver.ENsetlinkvalue(pipe, _ROUGHNESS, roughness)
    solver.ENinitH(_RESET_FLOWS)
    pressures = []
    while True:
        solver.ENrunH()
        pressures.append([solver.ENgetnodevalue(junction, _PRESSURE) for junction in _JUNCTIONS])
        if solver.ENnextH() <= 0:
            return np.asarray(np.min(pressures, axis=0))


def negated_pressures(x: Floats) -> Floats:
    """Minus the day's least pressure at each of eight junctions."""
    count = len(_JUNCTIONS)
    with _network() as solver:
        return -np.array([_least_pressures(solver, row[:count], row[count:]) for row in x])


def build() -> Problem:
    demands = (150, 150, 100, 150, 200, 150, 100, 100)
    inputs = {
        **{f"demand_{i}": lognormal(mean, 0.3) for i, mean in enumerate(demands, 1)},
        **{f"roughness_{group}": lognormal(100, 0.12) for group in (1, 2)},
    }
    origin = "EPANET's first example, with our own distributions."
    return with_reference("water", negated_pressures, Inputs(inputs), origin)
