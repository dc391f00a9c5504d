"""Numbers as fixed-width fields need them."""

import re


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


def shortened(value: float, longest: int | None) -> str:
    """The exact spelling, unless a solver that reads only `longest` characters would lose its
    exponent; then as many digits as fit. Losing the last of 17 digits does no harm."""
    text, digits = repr(value), 16
    while longest and len(text) > longest and "e" in text:
        text, digits = f"{value:.{digits - 1}e}", digits - 1
    return text
