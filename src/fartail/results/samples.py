"""The weighted points that a result keeps."""

from collections.abc import Mapping
from dataclasses import dataclass

from fartail.arrays import Floats, Mask
from fartail.validation import one_of


@dataclass(frozen=True, eq=False)
class Samples:
    """Points in the user's units. `samples["load"]` is one input's values.

    `weights` sum to 1. `predicted` marks the outputs that came from a surrogate, not a true run.
    """

    points: Floats
    outputs: Floats
    weights: Floats
    predicted: Mask
    columns: Mapping[str, int | slice]

    def __len__(self) -> int:
        return len(self.outputs)

    def __getitem__(self, name: str) -> Floats:
        return self.points[:, self.columns[one_of("input", name, self.columns)]]

    def __repr__(self) -> str:
        return f"Samples({len(self):,} points, {self.predicted.sum():,} of them predicted)"
