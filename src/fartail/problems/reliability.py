"""Eighteen problems from TNO's black-box reliability challenge (RPrepo) and otbenchmark.

The probabilities are recomputed, since some of the published ones are off by several per cent.
"""

from fartail.inputs.families import FAMILIES
from fartail.inputs.joint import Inputs
from fartail.models.expression import Expression
from fartail.problems.problem import Problem, references

NAMES = tuple(references("reliability"))


def build(name: str) -> Problem:
    """Each entry of `inputs` is a count, a family and its parameters."""
    entry = references("reliability")[name]
    marginals = [
        FAMILIES[family](**given) for n, family, given in entry["inputs"] for _ in range(n)
    ]
    return Problem(
        name=name,
        model=Expression(entry["g"]),
        inputs=Inputs({f"x{i + 1}": marginal for i, marginal in enumerate(marginals)}),
        source=f"RPrepo (TNO) and otbenchmark. Reference by {entry['method']}.",
        probability=entry["probability"],
    )
