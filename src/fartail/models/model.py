"""What every kind of model offers the evaluator."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from fartail.arrays import Floats
from fartail.inputs.space import Space

Batch = Callable[[Floats], Floats]


class Model(ABC):
    @abstractmethod
    def _bind(self, space: Space) -> Batch:
        """Check that the model fits the inputs; return the map from rows to outputs."""

    def _cautions(self, space: Space) -> list[str]:
        """Warnings about a fit that is allowed but looks like a slip."""
        return []
