"""Reads one number from what a solver wrote."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fartail.errors import InputError
from fartail.files import wide_encoding
from fartail.models.command.numbers import parse_number
from fartail.validation import one_of, suggest, whole

_REDUCTIONS: dict[str, Any] = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "max": np.max,
    "min": np.min,
}
# Fixed-width columns run together where a minus sign takes the last blank.
_BETWEEN_CELLS = re.compile(r"\s*[,;]\s*|\s+|(?<=\d)(?=-\d*\.\d)")


class UnreadableError(Exception):
    """The run's output holds no usable number."""


def decoded(raw: bytes) -> str:
    try:
        text = raw.decode(wide_encoding(raw) or "utf-8")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


@dataclass(frozen=True)
class TextOutput:
    """No `file` means standard output. With neither `pattern` nor `column`, its last line."""

    file: str | None = None
    pattern: str | None = None
    column: int | str | None = None
    reduce: str = "last"

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "TextOutput":
        for key, value in settings.items():
            if key not in (keys := cls.__dataclass_fields__):
                raise InputError(f'"{key}" is not a setting of output. {suggest(key, keys)}')
            if key == "column" and not isinstance(value, str):
                whole("output's column, which counts from 1,", value)
            elif not isinstance(value, str):
                raise InputError(f"output's {key} must be text, not {value!r}.")
        output = cls(**settings)
        one_of("reduction", output.reduce, _REDUCTIONS)
        if output.pattern is not None and output.column is not None:
            raise InputError("output takes a pattern or a column, not both.")
        try:
            groups = re.compile(output.pattern or "").groups
        except re.error as error:
            raise InputError(f"output's pattern is not a regular expression: {error}.") from None
        if groups > 1:
            raise InputError(
                f"output's pattern has {groups} groups. Put one around the number, and write any "
                "other as (?:...)."
            )
        return output

    def read(self, raw: bytes) -> float:
        text = decoded(raw)
        if self.column is not None:
            return float(_REDUCTIONS[self.reduce](self._column(text)))
        if self.pattern is None:
            found = text.strip().split("\n")[-1:]
        elif not (found := re.findall(self.pattern, text, re.MULTILINE)):
            raise UnreadableError(f"The pattern '{self.pattern}' matches nothing in {self.source}.")
        found = {"last": found[-1:], "first": found[:1]}.get(self.reduce, found)
        values = [parse_number(match) for match in found]
        if None in values:
            what = "The last line" if self.pattern is None else "The pattern's match"
            shown = found[values.index(None)][:80]
            raise UnreadableError(f'{what} in {self.source}, "{shown}", is not a number.')
        return float(_REDUCTIONS[self.reduce](values))

    @property
    def source(self) -> str:
        return self.file or "standard output"

    def _column(self, text: str) -> list[float]:
        """From the lines that hold only numbers, and as many as most such lines do."""
        if re.search(r"\d,\d+(?:[eE][+-]?\d+)?(?:;|\t| +[-\d]+,\d)", text):
            raise UnreadableError(
                f"{self.source} has decimal commas. Run the solver with LC_ALL=C."
            )
        lines = [_BETWEEN_CELLS.split(line.strip(" \t#,;")) for line in text.split("\n")]
        index = None if isinstance(self.column, str) else int(self.column or 1) - 1
        rows: list[list[float | None]] = []
        for cells, line in zip(lines, text.split("\n"), strict=True):
            values = [parse_number(cell) for cell in cells]
            if index is None and self.column in (names := [cell.strip("\"'") for cell in cells]):
                index, rows = names.index(str(self.column)), []
            elif None not in values and re.search(r"\d", line) and line.lstrip()[0] != "#":
                rows.append(values)
        if index is None:
            raise UnreadableError(f'{self.source} has no column headed "{self.column}".')
        if not (rows := [row for row in rows if len(row) > index]):
            raise UnreadableError(
                f"{self.source} has no rows of numbers with column {self.column}."
            )
        width = Counter(map(len, rows)).most_common(1)[0][0]
        return [value for row in rows if len(row) == width and (value := row[index]) is not None]
