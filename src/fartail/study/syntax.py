"""TOML text to plain values, within limits that keep a refusal quick."""

import re
import tomllib
from typing import Any

from fartail.errors import InputError

MOST_BYTES, MOST_DEPTH = 1_000_000, 20
# The parser's time grows as the square of a dotted key's length, so those are looked for first.
_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_PART}\.){{{MOST_DEPTH}}}", re.MULTILINE)
_TOO_DEEP = f"is nested more than the limit of {MOST_DEPTH} levels deep."


def parse(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        hint = ""
        if any(mark in text for mark in "\u201c\u201d\u2018\u2019\u00a0"):
            hint = " It has typographic quotes or no-break spaces: replace them with plain ones."
        elif "'\\'" in str(error) or "hex value" in str(error):
            hint = " Put text with backslashes in single quotes."
        elif re.search(r"^[^#\"'=\n]*[^\x00-\x7f][^=\n]*=", text, re.MULTILINE):
            hint = ' Put a name that is not plain ASCII in quotes, as "H\u00f6he" = 2.'
        raise InputError(f"is not valid TOML: {error}.{hint}") from None
    level: list[Any] = [content]
    for _ in range(MOST_DEPTH + 1):
        tables = [list(part.values()) for part in level if isinstance(part, dict)]
        level = [item for part in [*level, *tables] if isinstance(part, list) for item in part]
    if level:
        raise InputError(_TOO_DEEP)
    return content
