"""What a method hands back for a system."""

from dataclasses import dataclass

from fartail.arrays import Floats
from fartail.methods.method import Outcome
from fartail.results.estimate import Estimate


@dataclass(frozen=True)
class SystemOutcome:
    """`outcome` has the samples of all passes, whose laws are of no further use. `mode_weights`
    has a column for each mode, which makes the samples a sample of that mode."""

    outcome: Outcome
    estimate: Estimate
    modes: dict[str, Estimate]
    mode_weights: Floats
    history: list[tuple[int, float]]
