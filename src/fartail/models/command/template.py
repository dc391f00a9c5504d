"""Input decks with placeholders. Only the placeholders' own bytes ever change."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError, ModelError
from fartail.files import wide_encoding
from fartail.inputs.space import Columns
from fartail.models.command.numbers import fit_width
from fartail.validation import suggest

_FIELD = re.compile(r"(?P<name>[^\[\]:]+?)\s*(?:\[(?P<index>\d+)\])?\s*(?::\s*(?P<spec>\S*))?")
# Python's format specifications, less the fill character and the thousands separator.
_SPEC = re.compile(r"[<>]?\+?#?0?(?P<width>\d{0,3})(?P<rest>(?:\.\d{1,2})?[eEfFgG]|d)?")


@dataclass(frozen=True)
class _Field:
    name: str
    column: int | slice
    spec: str
    place: str

    def text(self, row: Floats) -> str:
        if isinstance(self.column, slice):
            return " ".join(map(self._format, row[self.column].tolist()))
        return self._format(float(row[self.column]))

    def _format(self, value: float) -> str:
        spec = _SPEC.fullmatch(self.spec)
        assert spec is not None
        width = int(spec["width"] or 0)
        if not spec["rest"]:
            text = fit_width(value, width) if width else repr(value)
        elif spec["rest"] == "d":
            text = format(int(value), self.spec) if value.is_integer() else None
        else:
            text = format(value, self.spec)
        if text is None or 0 < width < len(text):
            raise ModelError(
                f'{self.place}: {self.name} = {value!r} does not fit the format "{self.spec}". '
                "Widen the field, or give a width alone to get the best spelling that fits."
            )
        return text


class Template:
    def __init__(
        self, content: bytes, label: str, delimiters: tuple[str, str], columns: Columns
    ) -> None:
        # Latin-1 maps every byte to itself, so it serves any encoding that extends ASCII.
        self._encoding = wide_encoding(content) or "latin-1"
        try:
            text = content.decode(self._encoding, "surrogatepass")
        except UnicodeDecodeError:
            raise InputError(f"{label} starts like {self._encoding}, but is not.") from None
        opening, closing = delimiters
        self._parts: list[str | _Field] = []
        done = 0
        while (start := text.find(opening, done)) >= 0:
            if opening == "{" and text[start - 1 : start] == "\\":  # dprepro's escape
                self._literal(text[done : start - 1] + opening, closing)
                done = start + 1
                continue
            place = f"{label}, line {text.count(chr(10), 0, start) + 1}"
            end = text.find(closing, start + len(opening))
            inside = text[start + len(opening) : end]
            if end < 0 or "\n" in inside:
                raise InputError(
                    f'{place}: "{opening}" is never closed. If the deck itself needs it, set other '
                    "delimiters."
                )
            self._literal(text[done:start], closing)
            self._parts.append(_field(self._decoded(inside).strip(), place, columns))
            done = end + len(closing)
        self._literal(text[done:], closing)
        self.names = {part.name for part in self._parts if isinstance(part, _Field)}

    def fill(self, row: Floats) -> bytes:
        text = "".join(part if isinstance(part, str) else part.text(row) for part in self._parts)
        return text.encode(self._encoding, "surrogatepass")

    def coarsened(self, rows: Floats) -> set[str]:
        """The inputs whose format hides a fair part of the differences between these rows."""
        names = set()
        for part in self._parts:
            if isinstance(part, _Field) and isinstance(part.column, int):
                values = rows[:, part.column]
                with contextlib.suppress(ModelError):
                    written = np.array([float(part.text(row)) for row in rows])
                    if np.abs(written - values).max() > 0.1 * values.std() > 1e-9 * abs(values[0]):
                        names.add(part.name)
        return names

    def _literal(self, text: str, closing: str) -> None:
        self._parts.append(text.replace("\\}", "}") if closing == "}" else text)

    def _decoded(self, text: str) -> str:
        try:
            return text.encode("latin-1").decode() if self._encoding == "latin-1" else text
        except UnicodeDecodeError:
            return text


def _field(text: str, place: str, columns: Columns) -> _Field:
    found = _FIELD.fullmatch(text)
    name = found["name"] if found else text
    if found is None or name not in columns:
        hint = suggest(name, columns)
        if not re.fullmatch(r"[\w .]*", name):
            hint = "A placeholder holds a name and perhaps a format; expressions are not evaluated."
        raise InputError(f'{place}: "{name}" is not an input. {hint}')
    column, spec = columns[name], found["spec"] or ""
    if found["index"]:
        if not isinstance(column, slice) or int(found["index"]) >= column.stop - column.start:
            raise InputError(f"{place}: {name} has no point {found['index']}. They count from 0.")
        column = column.start + int(found["index"])
    if not _SPEC.fullmatch(spec):
        raise InputError(
            f'{place}: "{spec}" is not a number format. Write one such as 12.5e, .6f or d, or a '
            "width alone."
        )
    return _Field(name, column, spec, place)
