"""The weighted points that a result keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fartail.arrays import Floats, Mask
from fartail.validation import one_of


@dataclass(frozen=True, eq=False)
class Samples:
    """Points in the user's units. `samples["load"]` is one input's values, or one output's.

    `outputs` is the number that the method followed: the only output, `of`, or an event's margin.
    `weights` sum to 1. `predicted` marks the outputs that came from a surrogate, not a true run.
    Other outputs are NaN there.
    """

    points: Floats
    outputs: Floats
    weights: Floats
    predicted: Mask
    columns: Mapping[str, int | slice]
    _named: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.outputs)

    def __getitem__(self, name: str) -> Floats:
        named = self._named or {"y": self.outputs}
        if one_of("input or output", name, [*self.columns, *named]) in self.columns:
            return self.points[:, self.columns[name]]
        return named[name]

    def __repr__(self) -> str:
        return f"Samples({len(self):,} points, {self.predicted.sum():,} of them predicted)"
