"""Warnings that any method's answer can earn."""

from fartail.methods.method import Question
from fartail.results.event import Event
from fartail.results.histogram import histogram_of
from fartail.results.law import Law

# An interval whose limits differ by more than this factor is no answer.
WIDEST_RATIO = 30


def shortfalls(question: Question, law: Law) -> list[str]:
    """Where the answer covers less than was asked for."""
    if question.event is not None:
        return _event_shortfall(question.event, law)
    if question.edges is None:
        grains = [law.grain(upper) for upper in (False, True)]
        reached, end = max(grains), 0 if grains[0] > grains[1] else -1
        if reached <= question.tail:
            return []
        if law.lower[end] == law.upper[end] and law.mass[0, end] > 20 * reached:
            return [
                f"The output stopped at {law.upper[end]:.6g}, a value that many runs share. If "
                f"that is not a true limit, what lies past it is bounded only to a probability of "
                f"{3 * reached:.1g}; return the quantity before it is clipped or rounded."
            ]
        return [
            f"The tails are resolved only to about {reached:.2g}, not the {question.tail:g} asked "
            "for. Raise the budget, or ask for a larger tail."
        ]
    empty = histogram_of(law, question.edges).probability == 0
    if not empty.any():
        return []
    return [
        f"{empty.sum()} of {len(empty)} bins got no samples, and have only an upper bound; the "
        f"outputs seen run from {law.lower[0]:.6g} to {law.upper[-1]:.6g}. If the model can reach "
        "those bins with a probability over 1e-30, raise the budget; if not, change the edges."
    ]


def _event_shortfall(event: Event, law: Law) -> list[str]:
    estimate = event.estimate(law)
    if not estimate.value:
        return [
            f"The threshold was not reached: no sample has {event}, and the {event.followed} seen "
            f"run from {law.lower[0]:.6g} to {law.upper[-1]:.6g}. The answer is only an upper "
            "bound. Check the threshold and its units, or raise the budget."
        ]
    if estimate.high > WIDEST_RATIO * estimate.low:
        return [
            f"The interval spans more than a factor of {WIDEST_RATIO}. Raise the budget to narrow "
            "it."
        ]
    return []
