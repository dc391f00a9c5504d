"""Numbers as solvers print them, and as fixed-width fields need them."""

import math
import re

# Fortran may write the exponent with D or Q, and drops the letter when it has three digits.
_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
_BARE_EXPONENT = re.compile(r"([+-]?(?:\d+\.\d*|\.\d+))([+-]\d{1,3})", re.ASCII)
_SPECIAL = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE | re.ASCII)


def parse_number(text: str) -> float | None:
    """None if the text is anything but one number. A field of asterisks, an overflow, is NaN."""
    text = text.strip()
    if found := _NUMBER.fullmatch(text) or _BARE_EXPONENT.fullmatch(text):
        return float(f"{found[1]}e{found[2] or 0}")
    if _SPECIAL.fullmatch(text):
        return float(text)
    return math.nan if text and not text.strip("*") else None


def fit_width(value: float, width: int) -> str | None:
    """The closest spelling in exactly `width` characters, or None if none is within 0.1%.

    It always has a decimal point, without which a Fortran format would supply its own.
    """
    spellings = []
    for digits in range(min(width, 17)):
        mantissa, exponent = f"{value:#.{digits}e}".split("e")
        spellings += [f"{value:#.{digits}f}", f"{mantissa}E{int(exponent)}"]
    spellings += [re.sub(r"^(-?)0\.(?=\d)", r"\1.", text) for text in spellings]
    best = min(
        (text for text in spellings if len(text) <= width),
        key=lambda text: abs(float(text) - value),
        default=None,
    )
    if best is None or abs(float(best) - value) > 1e-3 * abs(value) + 1e-9 * (abs(value) < 1e-9):
        return None
    return best.rjust(width)
