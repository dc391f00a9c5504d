"""SciPy's distributions, frozen or of the newer kind, and users' own subclasses of them."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from fartail.errors import InputError
from fartail.inputs.conditional import Conditional, has_formula
from fartail.inputs.marginal import Marginal
from fartail.inputs.scipy_laws.continuous import SciPyMarginal
from fartail.inputs.scipy_laws.discrete import discrete_law, varying
from fartail.inputs.scipy_laws.interface import invalid, is_discrete, label_of


def from_scipy(value: Any) -> Marginal:
    if isinstance(value, list | tuple | np.ndarray) or hasattr(value, "to_numpy"):
        raise InputError("Measured values are not a distribution. Pass ft.fit(values).")
    if not type(value).__module__.startswith("scipy.") and not hasattr(value, "ppf"):
        raise InputError(
            f"{value!r} is not a distribution. Use one such as ft.Normal(mean=0, std=1), "
            "a SciPy distribution, or a number for a constant."
        )
    if getattr(value, "numargs", 0):
        raise InputError(f"Give {value.name} its parameters: {value.name}({value.shapes}).")
    if not hasattr(value, "support") or isinstance(value, type):
        raise InputError(f"{value!r} is not the distribution of a single variable.")
    law = value() if hasattr(value, "numargs") else value
    if has_formula(law):
        return with_formulas(law.dist, law.args, law.kwds)
    lower, upper = law.support()
    if np.ndim(lower) or not lower <= upper or (lower == upper and not is_discrete(law)):
        raise InputError(invalid(law))
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return discrete_law(law) if is_discrete(law) else SciPyMarginal(law)
    except InputError:
        raise
    except Exception as error:  # a user's own class may raise anything
        raise InputError(
            f"{label_of(law)} raised {type(error).__name__}: {error}. A distribution of your own "
            "needs a density that takes arrays."
        ) from error


def with_formulas(family: Any, positional: Any, named: Any) -> Conditional:
    return Conditional(family.name, partial(varying, family), positional, named)
