"""The words by which the lines in and around a table are told apart."""

import re

from fartail.models.reading.numbers import NOT_FINITE

COMMENT_MARKS = ("#", "%", "!", "//", "$", "@")
# What stands in a cell that has no value.
DASHES = frozenset(("", "-", "--", "---", "----", "\u2013", "\u2014", "."))
ABSENT = frozenset(("n/a", "na", "n.a.", "#n/a", "none", "null"))

# A line that announces itself as a message, perhaps after a time or a program's name.
ALERT = re.compile(
    r"^[^a-z]*+(?:(?:warn(?:ing)?|caution|fatal|note|notice|info|debug)s?\b(?![,;|\t]|  )"
    r"|error\b\s*+(?:[:\]!]|in\b|on\b|at\b))"
    r"|\b(?:warning|error|fatal|info)(?: message|:|\])|\*\s?(?:warning|error)",
    re.IGNORECASE,
)
# Words of a sentence, which no heading or label has.
PROSE = re.compile(
    r"(?<!\S)(?:is|are|was|were|has|have|been|not|will|the|too|exceeds?|exceeded|reached"
    r"|warnings|errors|iterations(?= *$)(?<=\d iterations)|[a-z]{3,}ing(?=\.\.\.))\b"
)
PAGE = re.compile(r"\bpage\b[ :.#]*+\d|\bcontinued\b|\bcont'd\b|^\s*+- \d+ -\s*$", re.IGNORECASE)
SUMMARY = re.compile(
    r"\W*+(?:(?:grand |sub-?)?totals?|sums?|mean|average|avg|median|rms|std(?:\.? ?dev)?|overall"
    r"|(?:max|min)(?:imum|ima)?|elapsed|cpu|\u03a3)(?![\w-])",
    re.IGNORECASE,
)
CLOSING = re.compile(r"\b(?:done|end|finished|completed?|converged|terminat\w+)\b", re.IGNORECASE)

_SYMBOL = r"(?:[GMkcmunp\xb5\u03bc]?(?:m|s|g|N|Pa|J|W|V|A|K|Hz|Nm|Nmm|Wh|F|mol|bar|eV|rad|Ohm))"
_NAMED = r"(?:(?i:sec|min|hr?|deg\.?[CF]?|in|ft|lbf?|kips?|[kp]si|rpm|days?|db)|\xb0?[CF]|[-%1]+)"
_FACTOR = rf"(?:{_SYMBOL}|{_NAMED})(?:\^?-?\d|[\xb2\xb3])?"
UNIT = re.compile(rf"\(.*\)|\[.*\]|\{{.*\}}|<.*>|{_FACTOR}(?:[/*.\xb7-]{_FACTOR})*")

_NUMBERS = re.compile(rf"[-+]?\.?\d[\d.]*+(?:[eEdD][-+]?\d+)?|(?<!\w){NOT_FINITE}(?!\w)")
_WORD = re.compile(r"[^\W\d]+")


def masked(text: str) -> str:
    """What stays the same when a line is printed again for another step or page."""
    return "".join(_NUMBERS.sub("0", text).split())


def resembles(text: str, other: str) -> bool:
    """Titles of one family, as "Load case A" and "Load case B", share half of their words."""
    words, others = set(_WORD.findall(text)), set(_WORD.findall(other))
    return 2 * len(words & others) >= max(len(words), len(others), 1)
