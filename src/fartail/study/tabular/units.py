"""Units, as they stand in headings, in a row of their own and after numbers."""

import re

_SYMBOL = (
    r"(?:[GMkhdcmn\xb5\u03bcu]?(?:Pa|Nm|N|m|g|s|J|W|Hz|V|A|l|L|bar|mol|rad|\u03a9|Ohm|Wh)|k?[lt]bf?"
    r"|(?i:[gmk]pa|[kpm]si|psf|ksf|kips?|kn|kgf|in|inch(?:es)?|ft|mph|knots?|ppm|ppb|rpm|deg|sec"
    r"|hrs?|hours?|days?|years?|cycles?|percent|microstrain)"
    r"|min|h|d|t|K|[\xb0\xba] ?[CF]?|deg ?[CF]|%|\u2030|H[BVR][A-Z]?|dB|[\xb5\u03bc]\u03b5)"
    r"(?:\^?-?[1-4]|[\xb2\xb3])?"
)
_UNIT = re.compile(rf"(?:1/)?{_SYMBOL}(?: ?[/*\xb7.\u221a-] ?{_SYMBOL}){{0,3}}")
_BRACKETED = re.compile(r"\[[^][]*\]|\([^()]*\)")
# Square brackets hold a unit unless they hold a vector's index. Round ones may hold anything.
_SQUARE = re.compile(r"(.*\S)\s*\[(?!\d+\])([^][]*)\]")
_OTHERWISE = re.compile(r"(.*\S)\s*\(([^()]*)\)|(.*?\S)(?:\s*[,/]\s*|\s+in\s+|\s+)(\S{2,}|%)")
_LONGEST = 200


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text))


def unit_in(cell: str) -> str | None:
    """The unit that is all of a cell in a row of units. It is empty for a pure number."""
    if _BRACKETED.fullmatch(cell) and not re.fullmatch(r"[\d.,\s]+", cell[1:-1].lstrip("1")):
        return "" if cell[1:-1] in ("-", "1") else cell[1:-1].strip()
    return cell if is_unit(cell) else "" if cell in ("", "-") else None


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit in "yield [MPa]", "yield (MPa)", "yield, MPa" or "yield in MPa"."""
    if len(heading) > _LONGEST:
        return heading, ""
    if found := _SQUARE.fullmatch(heading):
        return found[1], found[2].strip(" -")
    if (found := _OTHERWISE.fullmatch(heading)) and is_unit(unit := found[2] or found[4] or ""):
        return found[1] or found[3], unit
    return heading, ""


def same_unit(first: str, second: str) -> bool:
    """Whether nothing shows them to differ."""
    spellings = {
        unit.replace("\xb2", "2").replace("^", "").replace("N/mm2", "MPa")
        for unit in (first, second)
    }
    return len(spellings - {""}) < 2
