"""Gathers the numbers that a reader finds, with its doubts, and reduces them to a reading."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fartail.models.reading.numbers import Parser
from fartail.models.reading.reading import MOST_NOTES, Reading, UnreadableError, quoted

REDUCTIONS = ("last", "first", "max", "min", "absmax", "all")
_RANKS: dict[str, Callable[[float], float]] = {"max": float, "min": float.__neg__, "absmax": abs}
_FORMAT = re.compile(r"[-+]?\d*(\.\d*)?(?:([eEdD])[-+]?(\d*))?")
# How many earlier numbers are compared with the last, to see if that is cut short.
_MOST_COMPARED = 20
# With fewer decimals than this, or more than that, numbers may agree in length by chance.
_TELLING_DECIMALS = range(3, 13)


class Entry(NamedTuple):
    """A number, as it is spelled, and its line."""

    value: float
    spelling: str
    number: int
    line: str


@dataclass
class Findings:
    source: str
    parse: Parser
    reduce: str
    has_after: bool = False
    _notes: dict[str, str] = field(default_factory=dict)
    _lesser: dict[str, str] = field(default_factory=dict)

    def note(self, topic: str, sentence: str, *, last: bool = False) -> None:
        """Only the first note on a topic is kept."""
        (self._lesser if last else self._notes).setdefault(topic, sentence)

    def mentions(self, quote: str) -> bool:
        return any(quote in sentence for sentence in self._notes.values())

    def used(self, entries: list[Entry]) -> list[Entry]:
        """Those that the value comes from. A NaN outranks every number."""
        if self.reduce in _RANKS:
            rank = _RANKS[self.reduce]
            undefined = [entry for entry in entries if entry.value != entry.value]
            return undefined[:1] or [max(entries, key=lambda entry: rank(entry.value))]
        return {"last": entries[-1:], "first": entries[:1]}.get(self.reduce, entries)

    def agree(self, entries: list[Entry], others: list[Entry]) -> bool:
        return np.array_equal(self._values(entries), self._values(others), equal_nan=True)

    def shown(self, entries: list[Entry]) -> str:
        if self.reduce == "all":
            return f"{len(entries)} values"
        return f"{self._values(entries)[0]:.10g}"

    def check_ending(self, entries: list[Entry], text: str) -> None:
        """A file that stops within its last number leaves that shorter than those before it."""
        last, is_open = entries[-1], not text[-1:].isspace()
        if self.reduce == "first" or not entries[1:] or not text.rstrip().endswith(last.spelling):
            return
        formats = {_format(entry.spelling) for entry in entries[-_MOST_COMPARED:-1]}
        own, usual = _format(last.spelling), formats.pop()
        if formats or own is None or usual is None or own == usual or not math.isfinite(last.value):
            return
        is_prefix = own[0] <= usual[0] and own[1] <= usual[1] and (not own[1] or own[0] == usual[0])
        if usual[1] and _whole_part(last.spelling) != _whole_part(entries[-2].spelling):
            return
        if not is_prefix or last.number != text.rstrip().count("\n") + 1:
            return
        sentence = (
            f'The last number of {self.source}, "{last.spelling}", looks cut short beside '
            f'"{entries[-2].spelling}". See whether the solver was stopped while it wrote.'
        )
        is_telling = usual[0] - 1 in _TELLING_DECIMALS
        if is_open and usual[1] and (is_telling or len(entries) > 2):
            raise UnreadableError(sentence)
        if is_telling and (is_open or (usual[1] and len(entries) > 2)):
            self.note("cut", sentence)

    def reading(self, entries: list[Entry]) -> Reading:
        used = self.used(entries)
        if self.reduce != "all" and math.isfinite(used[0].value):
            for entry in [entry for entry in entries if not math.isfinite(entry.value)][:1]:
                self.note(
                    "not finite",
                    f"{self.source} also has {quoted(entry.line)}, where the value is not finite. "
                    "If that spoils the run, match it with `error_pattern`.",
                )
        values = self._values(used)
        ends = dict.fromkeys((entry.number, entry.line) for entry in (used[0], used[-1]))
        return Reading(
            np.array(values) if self.reduce == "all" else values[0],
            tuple(end for end in ends if end[0]),
            (*self._notes.values(), *self._lesser.values())[:MOST_NOTES],
        )

    def _values(self, entries: list[Entry]) -> list[float]:
        values = [entry.value for entry in self.used(entries)]
        return [abs(values[0])] if self.reduce == "absmax" else values


def _format(spelling: str) -> tuple[int, int] | None:
    """The lengths of a number's fraction, with its point, and of its exponent."""
    found = _FORMAT.fullmatch(spelling)
    return found and (len(found[1] or ""), len(found[3] or ""))


def _whole_part(spelling: str) -> str:
    """Before an exponent comes one digit, which is either always zero or never."""
    return re.sub("[1-9]", "1", re.split("[.eEdD]", spelling.lstrip("+-"))[0])
