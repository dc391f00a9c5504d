"""Tries inputs out on some draws, so that their mistakes show before any run."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from fartail.arrays import Floats
from fartail.errors import InputError, at
from fartail.inputs.conditional import Conditional
from fartail.inputs.marginal import Marginal
from fartail.validation import listing

if TYPE_CHECKING:
    from fartail.inputs.joint import Inputs

_DRAWS, _VALUES = 1000, 100_000
# A parameter that is impossible this many standard deviations out is refused. Up to the last, it
# gets a warning.
_REFUSED, _WARNED = 4.5, (5.0, 5.5, 6.0, 6.5, 7.0)
# No value may be larger than this, at these scores. Much larger ones overflow at once in a model.
_LARGEST, _SCORES = 1e200, np.array([-8.0, 0.0, 8.0])


def require_finite(variable: Marginal) -> None:
    if isinstance(variable, Conditional):
        return
    with np.errstate(all="ignore"):
        values = variable.from_normal(_SCORES)
    if not (np.abs(values) < _LARGEST).all():
        hint = "Check its parameters."
        if "log_mean" in getattr(variable, "parameters", ()):
            hint = "log_mean and log_std are its logarithm's. For its own, give mean and std."
        raise InputError(f"{variable!r} has values too large to compute with. {hint}")


def require_defined(inputs: "Inputs") -> None:
    """Every formula must have a value, and give possible parameters."""
    u = _draws(inputs)
    x, far = inputs.from_normal(u), inputs.from_normal(_shell(u, _REFUSED))
    for name, variable in inputs._later.items():
        column = inputs._columns[name]
        rows = np.vstack([x, far]) if isinstance(variable, Conditional) else x
        if len(wrong := rows[~np.isfinite(rows[:, column])]):
            raise InputError(f"{name}: {_fault(inputs, name, wrong[:1])}")
        if isinstance(variable, Conditional):
            variable.take_kind(inputs._arguments(variable.names, x[:1]))


def far_faults(inputs: "Inputs") -> list[str]:
    """Warnings of parameters that are impossible only far out."""
    found: dict[str, str] = {}
    names = [name for name, own in inputs._variables.items() if isinstance(own, Conditional)]
    for radius in _WARNED if names else ():
        x = inputs.from_normal(_shell(_draws(inputs), radius))
        for name in names:
            if name not in found and len(wrong := x[~np.isfinite(x[:, inputs._columns[name]])]):
                found[name] = (
                    f"{name}: with a probability of about {special.ndtr(-radius):.0e}, "
                    f"{_fault(inputs, name, wrong[:1])} Such points count as failed runs."
                )
    return list(found.values())


def _draws(inputs: "Inputs") -> Floats:
    count = int(np.clip(_VALUES // inputs._width, 2, _DRAWS))
    return np.random.default_rng(0).standard_normal((count, inputs.dimension))


def _shell(draws: Floats, radius: float) -> Floats:
    """Points at this radius: on the axes, and in the directions of the draws."""
    axes = np.eye(min(draws.shape[1], _DRAWS), draws.shape[1])
    return radius * np.vstack([axes, -axes, draws / np.linalg.norm(draws, axis=1, keepdims=True)])


def _fault(inputs: "Inputs", name: str, row: Floats) -> str:
    variable = inputs._later[name]
    used = inputs._arguments(variable.names, row)
    where = listing(f"{n} = {values[0]:.6g}" for n, values in used.items() if values.ndim == 1)
    text = f"{variable!r} is undefined{where and ' at '}{where}."
    if isinstance(variable, Conditional):
        try:
            with at(f"{variable!r} is impossible{where and ' at '}{where}"):
                variable.given(used)
        except InputError as error:
            text = str(error)
    return f"{text} Truncate the inputs, or guard the formula with max() or where()."
