"""A modified Rastrigin function, which fails in many scattered regions (Echard et al. 2011)."""

import numpy as np

from fartail.arrays import Floats
from fartail.inputs.joint import Inputs
from fartail.problems.engineering.definition import with_reference
from fartail.problems.problem import Problem


def rastrigin(x: Floats) -> Floats:
    return np.asarray((x**2 - 5 * np.cos(2 * np.pi * x)).sum(axis=1) - 10)


def build() -> Problem:
    inputs = Inputs.standard_normal(2)
    return with_reference("rastrigin", rastrigin, inputs, "Echard et al. (2011).")
