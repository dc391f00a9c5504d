"""Numbers as people spell them: with either decimal mark, in groups, as bounds, or left out."""

import math
import re
from collections.abc import Iterable, Mapping
from statistics import median
from typing import NamedTuple

from fartail.errors import InputError
from fartail.models.reading.numbers import parse_number
from fartail.study.tabular.units import is_unit
from fartail.study.tabular.words import MISSING, RUN_OUT

AT_LEAST, AT_MOST = "at least", "at most"
SIGNS = dict.fromkeys([">", ">=", "=>", "\u2265", "\u2267", "\u2a7e", "\uff1e"], AT_LEAST)
SIGNS |= dict.fromkeys(["<", "<=", "=<", "\u2264", "\u2266", "\u2a7d", "\uff1c"], AT_MOST)
EITHER_MARK = re.compile(r"[+\u2212-]?[1-9]\d{0,2}([.,])\d{3}")

_SPACES = " \xa0\u2009\u202f'\u2019"
_ASCII = str.maketrans(
    "\u2212\u2013\u2070\xb9\xb2\xb3\u2074\u2075\u2076\u2077\u2078\u2079\u207b", "--0123456789-"
) | {0xFEE0 + code: code for code in range(ord("+"), ord("9") + 1)}  # full-width forms
_NUMERAL = re.compile(
    rf"(?P<sign>[+-]?)(?:(?P<grouped>[1-9]\d{{0,2}}(?P<group>[.,{_SPACES}])"
    r"(?:(?:\d\d,)*\d{3}|\d{3}(?:(?P=group)\d{3})+))|(?P<whole>\d*))"
    r"(?:(?P<mark>[.,])(?P<part>\d+))?"
    r"(?:(?:[eEdD]| ?[x\xd7*\xb7] ?10(?:\^|\*\*))(?P<power>[+-]?\d{1,3}))?"
)
_RAISED = re.compile("(?<=10)(?=[\u2070\xb9\xb2\xb3\u2074-\u2079\u207b])")
_WRAPPED = re.compile(
    rf"(?P<sign>{'|'.join(sorted(SIGNS, key=len, reverse=True))})?\s*"
    rf"(?P<numeral>[+\u2212\u2013-]?[.,]?\d(?:[\d.,{_SPACES}]*\d)?(?:[eE][+-]?\d+)?)\s*(?P<rest>.*)"
)
_LONGEST = 60
# Of two readings a thousand times apart, one must be this close to the column's plain numbers.
_NEAR = 20


class Numeral(NamedTuple):
    """`mark` is its decimal mark and `group` its thousands separator, where it has them."""

    value: float
    mark: str
    group: str


class Cell(NamedTuple):
    """A numeral, with what is written around it."""

    numeral: str
    bound: str = ""
    unit: str = ""


def numeral(text: str) -> Numeral | None:
    """One that matches `EITHER_MARK` is taken to have decimals."""
    if (value := parse_number(text)) is not None:
        return Numeral(value, "." if "." in text else "", "")
    if len(text) > _LONGEST:
        return None
    text = _RAISED.sub("^", text.removeprefix("'")).translate(_ASCII)
    if either := EITHER_MARK.fullmatch(text):
        return Numeral(float(text.replace(",", ".")), either[1], "")
    found = _NUMERAL.fullmatch(text)
    if not found or not (found["grouped"] or found["whole"] or found["part"]):
        return None
    mark, group = found["mark"] or "", found["group"] or ""
    whole = re.sub(r"\D", "", found["grouped"] or found["whole"])
    if group and (mark == group or (group != "," and "," in found["grouped"])):
        return None
    if group in (".", ",") and not mark and found["power"] and found["grouped"].count(group) == 1:
        return Numeral(float(f"{found['sign']}{whole}e{int(found['power']) - 3}"), group, "")
    spelled = f"{found['sign']}0{whole}.{found['part'] or 0}e{found['power'] or 0}"
    return Numeral(float(spelled), mark, group)


def unwrap(text: str) -> Cell | None:
    """Takes ">500", "500+", "2e6 (run-out)" and "354 MPa" apart. None if it holds no one number."""
    if numeral(text):
        return Cell(text)
    found = _WRAPPED.fullmatch(text) if len(text) <= _LONGEST else None
    if not found or not numeral(found["numeral"]):
        return None
    bound, rest = SIGNS.get(found["sign"], ""), found["rest"]
    if bound != AT_MOST and (rest == "+" or RUN_OUT.fullmatch(rest.strip("()[],;- "))):
        return Cell(found["numeral"], AT_LEAST)
    return Cell(found["numeral"], bound, rest) if not rest or is_unit(rest) else None


def is_number(text: str) -> bool:
    return unwrap(text) is not None


def is_missing(text: str) -> bool:
    return not text or bool(MISSING.fullmatch(text))


def last_place(text: str) -> float:
    """The size of a unit in the numeral's last digit."""
    found = re.search(r"(?:[.,](\d+))?(?:[eEdD]([+-]?\d{1,3}))?$", text)
    digits, power = (found[1] or "", int(found[2] or 0)) if found else ("", 0)
    return 10.0 ** max(-300, min(300, power - len(digits)))


def has_decimal_commas(cells: Iterable[str]) -> bool:
    """Whether some cell can be read in no other way."""
    return any(
        "," in cell
        and not EITHER_MARK.fullmatch(cell)
        and (found := numeral(cell))
        and found.mark == ","
        for cell in cells
    )


def read_column(cells: Mapping[int, str], name: str, usual: str) -> dict[int, float]:
    """The value of each cell that is a numeral, by line. `usual` has the decimal marks that the
    rest of the table leads one to expect."""
    values, either, marks, groups = {}, {}, set(), set()
    for line, cell in cells.items():
        if found := numeral(cell):
            values[line] = found.value
            if cell[-4:-3] in ".," and (unclear := EITHER_MARK.fullmatch(cell.removeprefix("'"))):
                either[line] = unclear[1]
            else:
                marks.add(found.mark)
                groups.add(found.group)
    plain = [abs(value) for line, value in values.items() if line not in either] if either else []
    for mark in sorted(set(either.values())):
        lines = [line for line, own in either.items() if own == mark]
        if (mark in marks) != (mark in groups):
            thousands = mark in groups
        else:
            size = median(abs(values[line]) for line in lines)
            thousands = bool(plain) and _is_near(1000 * size, plain) and not _is_near(size, plain)
            rival = ",."[mark == ","]
            expected = rival if rival in marks else usual
            if mark in marks or thousands == (mark in expected):
                raise InputError(
                    f'line {lines[0]}, column {name}: "{cells[lines[0]]}" is ambiguous: its '
                    f'"{mark}" may mark decimals or thousands. Save the numbers with a decimal '
                    "point and no thousands separators."
                )
        if thousands:
            values |= {line: float(round(1000 * values[line])) for line in lines}
    return values


def _is_near(size: float, others: list[float]) -> bool:
    usual = median(others)
    return math.isfinite(usual) and usual / _NEAR <= size <= usual * _NEAR
