"""A plastic portal frame with five possible hinges, under a horizontal and a vertical load."""

import numpy as np

from fartail.arrays import Floats
from fartail.inputs.families import Gumbel
from fartail.inputs.joint import Inputs
from fartail.problems.engineering.definition import lognormal, with_reference
from fartail.problems.problem import Problem

# The height of the columns, and half the span.
_ARM = 5


def load_ratios(x: Floats) -> Floats:
    """Load over capacity for the sway, beam and combined mechanisms."""
    m1, m2, m3, m4, m5, horizontal, vertical = x.T
    sway = horizontal / (m1 + m2 + m4 + m5)
    beam = vertical / (m2 + 2 * m3 + m4)
    combined = (horizontal + vertical) / (m1 + 2 * m3 + 2 * m4 + m5)
    return np.asarray(_ARM * np.column_stack([sway, beam, combined]))


def build() -> Problem:
    inputs = {
        **{f"moment_{hinge}": lognormal(135, 0.1) for hinge in range(1, 6)},
        "horizontal": Gumbel(mean=40, std=9),
        "vertical": Gumbel(mean=45, std=9),
    }
    return with_reference("portal", load_ratios, Inputs(inputs), "Our own definition.")
