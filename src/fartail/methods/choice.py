"""The default method, from the budget and the dimension alone."""

from fartail.inputs.space import Space
from fartail.methods.method import Method, Question
from fartail.methods.monte_carlo import MonteCarlo
from fartail.methods.multicanonical.method import Multicanonical
from fartail.methods.multicanonical.refinement import MOST_DIMENSION, LocalGP, least_budget

# From here on, sampling the model itself gives useful tails and assumes no smoothness.
_PLAIN_FROM = 20_000


def choose(question: Question, space: Space, budget: int) -> tuple[Method, str]:
    """The method, and the reason in a sentence."""
    dimension = space.dimension
    if question.edges is None and budget * question.tail >= 1000:
        return MonteCarlo(), "The budget is large enough to sample this tail directly."
    if budget >= _PLAIN_FROM:
        return Multicanonical(), "The budget is large enough to sample the model itself."
    if dimension <= MOST_DIMENSION and budget >= least_budget(dimension):
        return (
            Multicanonical(surrogate=LocalGP()),
            f"The budget is too small to sample the model itself, but fits a surrogate in "
            f"{dimension} dimension{'s' * (dimension > 1)}.",
        )
    if budget >= _PLAIN_FROM // 4:
        return Multicanonical(), f"The budget cannot fit a surrogate in {dimension} dimensions."
    return MonteCarlo(), (
        f"The budget is too small for Markov chains, or for a surrogate in {dimension} dimensions."
    )
