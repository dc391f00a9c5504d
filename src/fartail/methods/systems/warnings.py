"""What a system's answer can earn a warning for, beyond what each pass does."""

from fartail.formulas.condition import Comparison, Condition
from fartail.formulas.system import System
from fartail.methods.shortfalls import WIDEST_RATIO
from fartail.results.estimate import Estimate


def unresolved(modes: dict[str, Estimate], system: System, *, direct: bool) -> list[str]:
    remedy = (
        "Raise the budget, or leave the choice of method to fartail."
        if direct
        else "The budget is too small to seek each mode on its own. Raise it."
    )
    return [
        f"{name}: {'Few samples have' if own.value else 'No sample has'} {system.texts[name]}, so "
        f"its probability is {'rough' if own.value else 'only an upper bound'}. {remedy}"
        for name, own in modes.items()
        if own.high > WIDEST_RATIO * own.low and system.modes[name] != system.whole
    ]


def corners(system: System, plan: tuple[Condition, ...]) -> list[str]:
    return [
        f"One surface stands for all of {system.spelled(condition)}, whose limit state has "
        "corners, so the figure may be far off. Leave the choice of method to fartail."
        for condition in plan
        if not isinstance(condition, Comparison)
    ]


def contradiction(whole: Estimate, modes: dict[str, Estimate]) -> list[str]:
    least, most = max(own.low for own in modes.values()), sum(own.high for own in modes.values())
    if least <= whole.high and whole.low <= most:
        return []
    return [
        "The system's probability and its modes' contradict each other, so one of them has missed "
        "a failure region. Take the larger, and raise the budget."
    ]
