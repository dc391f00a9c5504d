"""Texts among numbers. Each is carried as a code, which is the same in every study."""

import hashlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fartail.arrays import Floats

# By input, the text that each code stands for.
Texts = Mapping[str, Mapping[float, str]]


class Code(float):
    """A text in a formula."""

    text: str

    @classmethod
    def of(cls, text: str) -> "Code":
        code = cls(code_of(text))
        code.text = text
        return code


def code_of(text: str) -> float:
    """A whole number that a float holds exactly."""
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=6).digest()
    return float(int.from_bytes(digest))


def decoded(codes: Floats, texts: Mapping[float, str]) -> NDArray[np.str_]:
    """A code that is not among the `texts`, such as NaN, gives an empty one."""
    found, places = np.unique(codes, return_inverse=True)
    return np.array([texts.get(code, "") for code in found.tolist()], dtype=str)[places]
