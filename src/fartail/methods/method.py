"""What a method is asked, and what it hands back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from numpy.random import Generator

from fartail.arrays import Floats, Mask
from fartail.errors import ModelError
from fartail.inputs.space import Space
from fartail.results.histogram import automatic_edges
from fartail.results.law import Law
from fartail.runs.evaluator import Evaluator


@dataclass(frozen=True)
class Question:
    """The law over `edges`, or without them out to probability `tail` on both sides."""

    edges: Floats | None
    tail: float

    def edges_for(self, law: Law) -> Floats:
        if self.edges is not None:
            return self.edges
        if law.draws:
            return automatic_edges(law, self.tail, int(min(50, max(8, law.draws**0.5))))
        return automatic_edges(law, self.tail)


@dataclass(frozen=True)
class Outcome:
    """The law, and weighted points in the methods' space."""

    law: Law
    edges: Floats
    points: Floats
    outputs: Floats
    weights: Floats
    predicted: Mask
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)


class Method(ABC):
    @abstractmethod
    def _check(self, question: Question, space: Space, budget: int) -> None:
        """Raise an InputError, before any run, if the method cannot serve."""

    @abstractmethod
    def _run(self, question: Question, evaluator: Evaluator, rng: Generator) -> Outcome: ...


def most_kept(width: int) -> int:
    """How many points of `width` numbers to keep, so that memory does not grow with the run."""
    return max(200, min(50_000, 1_000_000 // width))


def require_variation(outputs: Floats) -> None:
    if outputs.min() == outputs.max():
        raise ModelError(
            f"The model's output is constant: {outputs.flat[0]:.9g} in all of the first "
            f"{outputs.size:,} runs. Check that it uses its inputs, and return the quantity "
            "itself, not a rounded or pass/fail value."
        )
