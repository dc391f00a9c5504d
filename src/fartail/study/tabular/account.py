"""What became of each line of a table, in sentences."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from statistics import median

from fartail.study.tabular.cells import AT_LEAST, AT_MOST
from fartail.validation import listing

_MOST_SENTENCES = 20
# A value is remarked on beyond this many median deviations: 3.4 standard ones of a normal law.
_OUTLYING = 5.0


@dataclass
class Account:
    """`left_out` has the reason for each line, and `remarks` what is odd about some in use."""

    heading: str
    index: int
    sheet: str
    left_out: dict[int, str]
    remarks: dict[int, str] = field(default_factory=dict)
    unit: str = ""
    example: str = ""

    def sentences(self, kept: dict[int, float], bounds: dict[int, str]) -> tuple[str, ...]:
        exact = {line: value for line, value in kept.items() if line not in bounds}
        source = f'column "{self.heading}"' if self.heading else f"column {self.index + 1}"
        source += f' of sheet "{self.sheet}"' if self.sheet else ""
        source += f", in {self.unit}" if self.unit else ""
        count = f"{len(exact):,} value{'s' * (len(exact) != 1)}"
        said = [f"Read {source}.", f"Used {count}: {lines_of(exact)}." if exact else ""]
        for kind in (AT_LEAST, AT_MOST):
            if lines := [line for line in kept if bounds.get(line) == kind]:
                said.append(f"Censored, as {kind} the value given: {lines_of(lines)}.")
        said += _by_reason("Left out {} ({}).", self.left_out)
        said += _by_reason("Used {}, {}.", _notable(exact) | self.remarks)
        return tuple(filter(None, [*said, self.example]))


def _notable(values: dict[int, float]) -> dict[int, str]:
    """Nothing tells a limit or a run-out with no label from a result, so the reader is told."""
    if len(values) < 5:
        return {}
    middle, greatest = median(values.values()), max(values.values())
    spread = median(abs(value - middle) for value in values.values())
    found = {
        line: f"though its {values[line]:g} is far from the others"
        for line in (min(values), max(values))
        if abs(values[line] - middle) > _OUTLYING * spread > 0
    }
    top = [line for line, value in values.items() if value == greatest]
    if top[1:] and len(values) - len(set(values.values())) < len(top):
        found |= dict.fromkeys(top, f'all at {greatest:g}. If they are run-outs, put ">" in front')
    return found


def _by_reason(form: str, reasons: dict[int, str]) -> list[str]:
    grouped: dict[str, list[int]] = {}
    for line in sorted(reasons):
        grouped.setdefault(reasons[line], []).append(line)
    groups = list(grouped.items())
    if rest := [line for _, lines in groups[_MOST_SENTENCES:] for line in lines]:
        groups[_MOST_SENTENCES:] = [("for like reasons", sorted(rest))]
    return [form.format(lines_of(lines), reason) for reason, lines in groups]


def lines_of(lines: Iterable[int]) -> str:
    """As "lines 2-9, 11"."""
    runs = [
        [line for _, line in run] for _, run in groupby(enumerate(lines), lambda p: p[1] - p[0])
    ]
    spans = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs]
    return f"line{'s' * (sum(map(len, runs)) > 1)} {listing(spans, 30)}"
