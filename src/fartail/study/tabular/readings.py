"""One column's numbers, while it is being decided which of them are results."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from fartail.errors import InputError
from fartail.study.tabular.coincidences import Statistics
from fartail.study.tabular.labels import Labels
from fartail.study.tabular.splitting import Rows

_ROUND = 5


@dataclass(frozen=True)
class Readings:
    """`values` are by line, as are the `places` of their last digits. `bridges` are lines that have
    no value but make no gap. `left_out` fills with the reason why each summary is one, and
    `remarks` with what is odd about rows that are kept."""

    rows: Rows
    column: int
    heading: str
    values: dict[int, float]
    places: dict[int, float]
    labels: Labels
    bridges: Collection[int]
    left_out: dict[int, str] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)

    def kept(self) -> list[int]:
        return [line for line in self.values if line not in self.left_out]

    def label(self, line: int) -> str:
        return self.labels.label(self.rows[line])

    def step(self, lines: Sequence[int]) -> float:
        """What these values were rounded to."""
        return median(self.places[line] for line in lines) if lines else 0.0

    def statistics(self, lines: Sequence[int]) -> Statistics | None:
        return Statistics.of([self.values[line] for line in lines], self.step(lines))

    def is_round(self, line: int) -> bool:
        """As limits are."""
        return not self.values[line] % _ROUND

    def batches(self, lines: list[int]) -> list[list[int]]:
        """Runs of lines with no gap between them. A file may be double-spaced."""
        pitch = min((b - a for a, b in pairwise(lines)), default=1)
        starts = [
            index
            for index, (a, b) in enumerate(pairwise(lines), 1)
            if b - a > pitch and b - a > pitch * (1 + sum(n in self.bridges for n in range(a, b)))
        ]
        return [lines[a:b] for a, b in pairwise([0, *starts, len(lines)])]

    def doubt(self, line: int, sign: str, way_out: str = "") -> InputError:
        if self.labels.series:
            way_out = way_out or f'label it like "{self.labels.example}"'
        return InputError(
            f"line {line} {sign}, so its {self.rows[line][self.column]} may be a limit or a "
            "statistic. If so, delete the line. If it is a test result, "
            f"{way_out or 'label the rows S1, S2 and so on'}."
        )
