"""The weighted points that a result keeps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from fartail.arrays import Floats, Mask
from fartail.formulas.texts import Texts, decoded
from fartail.frames import rows_of
from fartail.validation import one_of


@dataclass(frozen=True, eq=False)
class Samples:
    """Points in the user's units. `samples["load"]` is one input's values, or one output's.

    `outputs` is the number that the method followed: the only output, `of`, or an event's margin.
    `weights` sum to 1. `predicted` marks the outputs that came from a surrogate, not a true run.
    Other outputs are NaN there. Iterating gives each point as a dict, so
    `pandas.DataFrame(samples)` and `polars.DataFrame(list(samples))` are tables.
    """

    points: Floats
    outputs: Floats
    weights: Floats
    predicted: Mask
    columns: Mapping[str, int | slice]
    _named: Mapping[str, Floats] = field(default_factory=dict)
    _texts: Texts = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.outputs)

    def __getitem__(self, name: str) -> NDArray[Any]:
        named = self._named or {"y": self.outputs}
        if one_of("input or output", name, [*self.columns, *named]) in self.columns:
            values = self.points[:, self.columns[name]]
            return decoded(values, self._texts[name]) if name in self._texts else values
        return named[name]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        named = {name: self[name] for name in (*self.columns, *(self._named or ["y"]))}
        if not self._named and "y" in self.columns:
            named["output"] = self.outputs
        return rows_of(named, weight=self.weights, predicted=self.predicted)

    def __repr__(self) -> str:
        return f"Samples({len(self):,} points, {self.predicted.sum():,} of them predicted)"
