"""The files through which Dakota talks to an analysis driver."""

import re
from dataclasses import dataclass

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.space import Columns, labels
from fartail.models.command.columns import UnreadableError
from fartail.models.command.numbers import parse_number
from fartail.models.command.outputs import decoded

PARAMETERS, RESULTS = "params.in", "results.out"
STYLES = ("standard", "aprepro")
_HEADINGS = (
    ("variables", "DAKOTA_VARS"),
    ("functions", "DAKOTA_FNS"),
    ("derivative_variables", "DAKOTA_DER_VARS"),
    ("analysis_components", "DAKOTA_AN_COMPS"),
    ("eval_id", "DAKOTA_EVAL_ID"),
    ("metadata", "DAKOTA_METADATA"),
)


@dataclass(frozen=True)
class DakotaOutput:
    """Every response is asked for, by value alone, and one of them is the model's output."""

    responses: tuple[str, ...]
    response: str
    file: str = RESULTS
    source: str = RESULTS

    def read(self, raw: bytes) -> float:
        text = decoded(raw)
        if text.lstrip()[:4].lower() == "fail":
            raise UnreadableError("The driver reported FAIL.")
        # Gradients and Hessians are in brackets, and labels never look like numbers.
        words = re.sub(r"\[+[^\]]*\]+", " ", text).split()
        values = [value for word in words if (value := parse_number(word)) is not None]
        if len(values) != len(self.responses):
            raise UnreadableError(
                f"{RESULTS} has {len(values)} values where {len(self.responses)} were expected. "
                "List all of the driver's responses in `responses`."
            )
        return values[self.responses.index(self.response)]


def check_names(columns: Columns) -> None:
    for name in columns:
        if len(name.split()) != 1:
            raise InputError(f'Dakota\'s files cannot hold the name "{name}". Remove its blanks.')


def parameters_file(
    style: str, columns: Columns, row: Floats, responses: tuple[str, ...], number: int
) -> bytes:
    names = labels(columns)
    blocks: list[list[tuple[object, str]]] = [
        # One digit more than Dakota writes, so that every value survives exactly.
        [(f"{value:.16e}", name) for value, name in zip(row, names, strict=True)],
        [(1, f"ASV_{i}:{name}") for i, name in enumerate(responses, 1)],
        [(i, f"DVV_{i}:{name}") for i, name in enumerate(names, 1)],
        [],
        [],
        [],
    ]
    lines = []
    for headings, block in zip(_HEADINGS, blocks, strict=True):
        count = number if headings[0] == "eval_id" else len(block)
        for value, tag in [(count, headings[STYLES.index(style)]), *block]:
            line = f"{value:>24} {tag}" if style == "standard" else f"{{ {tag:<15} = {value:>24} }}"
            lines.append(" " * 19 + line + "\n")
    return "".join(lines).encode()
