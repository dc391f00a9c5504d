"""Reads one number from what a solver wrote."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fartail.errors import InputError
from fartail.files import wide_encoding
from fartail.models.command.columns import UnreadableError, read_column
from fartail.models.command.numbers import parse_number
from fartail.validation import one_of, suggest, whole

_REDUCTIONS: dict[str, Any] = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "max": np.max,
    "min": np.min,
}
_REST_OF_NUMBER = re.compile(r"(?<=[\d.])\d*(?:\.\d+)?(?:[eEdD][+-]?\d+)?")


def _matches(pattern: str, text: str) -> list[str]:
    """A match that stops inside a number, as at the D of 1.25D+03, is extended to its end."""
    found = []
    for match in re.finditer(pattern, text, re.MULTILINE):
        group = match.re.groups
        rest = _REST_OF_NUMBER.match(text, match.end(group)) if match[group] else None
        found.append((match[group] or "") + (rest[0] if rest else ""))
    return found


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
            return float(_REDUCTIONS[self.reduce](read_column(text, self.column, self.source)))
        if self.pattern is None:
            found = text.strip().split("\n")[-1:]
        elif not (found := _matches(self.pattern, text)):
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
