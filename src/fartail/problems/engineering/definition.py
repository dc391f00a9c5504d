"""What the definitions of the engineering problems share."""

from collections.abc import Callable

from fartail.arrays import Floats
from fartail.inputs.families import LogNormal
from fartail.inputs.joint import Inputs
from fartail.problems.problem import Problem, references


def lognormal(mean: float, variation: float) -> LogNormal:
    """From the mean and the coefficient of variation."""
    return LogNormal(mean=mean, std=variation * mean)


def with_reference(
    name: str, model: Callable[[Floats], Floats], inputs: Inputs, origin: str
) -> Problem:
    """The problem of any response passing the limit that engineering.json has for `name`."""
    entry = references("engineering")[name]
    return Problem(
        name=name,
        model=model,
        inputs=inputs,
        source=(
            f"{origin} The reference has a relative standard error of "
            f"{entry['relative_error']:.2%}. A direct sample had {entry['direct_hits']:,} failures "
            f"in {entry['direct_draws']:,} draws."
        ),
        of="max(y)",
        above=float(entry["limit"]),
        probability=entry["probability"],
    )
