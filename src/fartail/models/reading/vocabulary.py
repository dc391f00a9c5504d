"""The words by which the lines in and around a table are told apart."""

import re

from fartail.models.reading.numbers import NOT_FINITE

COMMENT_MARKS = ("#", "%", "!", "//", "$", "@")
# What stands in a cell that has no value.
DASHES = frozenset(("", "-", "--", "---", "----", "\u2013", "\u2014", "."))
ABSENT = frozenset(("n/a", "na", "n.a.", "#n/a", "none", "null"))

# A line that announces itself as a message, perhaps after a time or a program's name.
ALERT = re.compile(
    r"^[^a-z]*+(?:(?:warn(?:ing)?|fatal|(?-i:CAUTION|NOTE|NOTICE|INFO|DEBUG))s?\b(?![,;|\t]|  )"
    r"|(?:error|caution|note|notice|info|debug)\b\s*+[:\]!]|error (?:in|on|at)\b)"
    r"|(?:warning|error|fatal)(?: message|:|\])|\*\s?(?:warning|error)",
    re.IGNORECASE,
)
# Words of a sentence, which no heading or label has.
PROSE = re.compile(
    r"(?<!\S)(?:is|are|was|were|has|have|been|not|will|the|too|exceeds?|exceeded|reached"
    r"|warnings|errors|iterations(?= *$)(?<=\d iterations)|[a-z]{3,}ing(?=\.\.\.))\b"
)
PAGE = re.compile(
    r"\b(?:page|sheet)\b[ :.#]*+\d|\bp\. ?\d+ *$|\bcontinued\b|\bcont'd\b|^\s*+- \d+ -\s*$",
    re.IGNORECASE,
)
_SUMMING = (
    r"(?:grand |sub-?)?totals?|sums?|mean|average|avg|median|rms|std(?:\.? ?dev)?|overall|all"
    r"|(?:max|min)(?:imum|ima)?|count|iterations|elapsed|cpu|run ?time|\u03a3"
)
# A label that is such a word sums up the rows. One that only has it may be a row's, as "Max gust".
SUMMARY = re.compile(rf"\W*+(?:{_SUMMING})(?![\w-])", re.IGNORECASE)
SUMMING_LABEL = re.compile(rf"\W*+(?:{_SUMMING})\W*|.*\b(?:(?:sub)?total|sum)\b.*", re.IGNORECASE)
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


def is_sibling(text: str, title: str) -> bool:
    """Whether a line is the next title of the same family, and no subtitle."""
    is_as_long = len(text.split()) == len(title.split())
    return is_as_long and (masked(text) == masked(title) or resembles(text, title))
