"""What the two kinds of SciPy distribution have in common."""

from typing import Any

from scipy import stats

# A law's total probability, and that below each quartile, must be right to this.
MASS_ERROR = 1e-4


def functions_of(law: Any) -> list[Any]:
    """The quantile function and the distribution function, of the lower and of the upper tail."""
    names = "ppf cdf isf sf" if hasattr(law, "ppf") else "icdf cdf iccdf ccdf"
    return [getattr(law, name) for name in names.split()]


def has_own(law: Any, frozen: str, newer: str) -> bool:
    """Whether the method of these two names is the law's own, and not SciPy's generic search."""
    if hasattr(law, "ppf"):
        kind = type(getattr(law, "dist", law))
        generic = stats.rv_discrete if is_discrete(law) else stats.rv_continuous
        names = frozen, f"_{frozen}"
        return any(getattr(kind, name, None) is not getattr(generic, name) for name in names)
    try:
        getattr(law, newer)(0.25, method="formula")
    except NotImplementedError:
        return False
    return True


def is_discrete(law: Any) -> bool:
    return any("discrete" in kind.__name__.lower() for kind in type(law).__mro__)


def label_of(law: Any) -> str:
    if not hasattr(law, "dist"):
        return str(law)
    arguments = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    return f"{law.dist.name or type(law.dist).__name__}({', '.join(arguments)})"


def invalid(law: Any) -> str:
    return (
        f"{label_of(law)} has invalid parameters. Give one number for each, within the range that "
        "SciPy documents."
    )
