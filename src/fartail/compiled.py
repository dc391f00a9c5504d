"""The one way in which hot loops are compiled."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_TAYLOR = tuple(1 / math.factorial(k) for k in range(10, -1, -1))


def compiled(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache the machine code where that is possible."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # a read-only install, and no cache folder that can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))


@compiled
def decay(r: float) -> float:
    """exp(-r), to 1e-14. The library's is a call, which would stop the loop from vectorising."""
    x, total = min(r, 45.0) / -64, 0.0
    for term in _TAYLOR:
        total = total * x + term
    for _ in range(6):
        total *= total
    return total
