"""Numbers as solvers print them."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

Parser: TypeAlias = Callable[[str], float | None]

# The spellings of C, Fortran, AIX, Java and Microsoft's runtimes. The last round "1.#INF" as if
# it were digits, which gives "1.#J" and "1.#IO", and likewise "1.#R" for a NaN.
_INFINITE = r"inf(?:inity)?|\u221e|1\.#INF\d*+(?:e[+-]\d+)?"
_UNDEFINED = r"[qs]?nan[qs]?(?:\(\w*+\)|0x[\da-f]+|%)?|1\.#[a-z$]++\d*+(?:e[+-]\d+)?"
NOT_FINITE = rf"(?i:[+-]?(?:{_INFINITE}|{_UNDEFINED}))"

_MANTISSA = r"([+-]?(?:\d++\.?\d*+|\.\d+))"
# Fortran may write the exponent with D or Q, and drops the letter when it has three digits.
_NUMBER = re.compile(rf"{_MANTISSA}(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
_BARE_EXPONENT = re.compile(r"([+-]?(?:\d++\.\d*+|\.\d+))([+-]\d{1,3})", re.ASCII)
_SPECIAL = re.compile(rf"([+-]?)(?:({_INFINITE})|{_UNDEFINED})|\*+", re.IGNORECASE | re.ASCII)
_SUFFIXED = re.compile(rf"{_MANTISSA}(?:[eE]([+-]?\d{{1,4}}))?([a-zA-Z\xb5\u03bc\u03a9]+)", re.A)
_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "\u03bc": -6, "m": -3, "k": 3, "g": 9, "t": 12}
_LONGEST_REMEMBERED = 40
_METRES_IN_A_MIL = 25.4e-6
# Some dialects mean atto and mega by these, and others a unit. A lone E is an exponent cut short.
_UNCLEAR_SUFFIXES = frozenset("axXeE")


def parse_number(text: str) -> float | None:
    """None if the text is anything but one number. A field of asterisks, an overflow, is NaN."""
    if text.isascii() and "_" not in text:
        try:
            return float(text)
        except ValueError:
            pass
    return _parse_unusual(text) if len(text) > _LONGEST_REMEMBERED else _parse_word(text)


def _parse_unusual(text: str) -> float | None:
    text = text.strip().replace("\u2212", "-")
    if found := _NUMBER.fullmatch(text) or _BARE_EXPONENT.fullmatch(text):
        return float(f"{found[1]}e{found[2] or 0}")
    if found := _SPECIAL.fullmatch(text):
        return float(f"{found[1]}inf") if found[2] else math.nan
    return None


# The words in a table's text cells come again and again.
_parse_word = lru_cache(maxsize=1024)(_parse_unusual)


def parse_spice(text: str) -> float | None:
    """Also takes a scale factor, and ignores the unit after it: 1.5mV is 1.5e-3."""
    if (value := parse_number(text)) is not None:
        return value
    found = _SUFFIXED.fullmatch(text.strip())
    if not found or found[3] in _UNCLEAR_SUFFIXES:
        return None
    exponent, letters = int(found[2] or 0), found[3].casefold()
    if letters.startswith("mil"):
        return float(f"{found[1]}e{exponent}") * _METRES_IN_A_MIL
    exponent += 6 if letters.startswith("meg") else _POWERS.get(letters[0], 0)
    return float(f"{found[1]}e{exponent}")


def suffix_advice(words: list[str]) -> str:
    """A sentence to end a refusal with, if SPICE's suffixes would make sense of some word."""
    if any(parse_number(word) is None and parse_spice(word) is not None for word in words):
        return ' If its letters are SPICE\'s scale factors, set suffixes = "spice".'
    return ""
