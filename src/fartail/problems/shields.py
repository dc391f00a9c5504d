"""The examples of Shields's slides on ensemble samplers for subset simulation."""

import numpy as np
from scipy import special

from fartail.arrays import Floats
from fartail.inputs.density import Density
from fartail.problems.problem import Problem

_SLIDES = (
    "Shields, Ensemble MCMC samplers for failure probability estimation with subset simulation"
)


def degenerate_gaussian(n: int = 2, rho: float = 0.99) -> Problem:
    """Example 1. The slides do not say how rho enters; scaling the limit with it keeps the
    probability at Phi(-3), as their table has it."""
    along = 1 + (n - 1) * rho

    def equicorrelated(x: Floats) -> Floats:
        mean = x.mean(axis=1)
        across = ((x - mean[:, None]) ** 2).sum(axis=1)
        return np.asarray(-0.5 * (n * mean**2 / along + across / (1 - rho)))

    def margin(x: Floats) -> Floats:
        return np.asarray(3 * np.sqrt(n * along) + x.sum(axis=1))

    return Problem(
        name="shields_1",
        model=margin,
        inputs=Density(equicorrelated, start=np.zeros(n)),
        source=f"{_SLIDES}, example 1. Reference in closed form.",
        probability=float(special.ndtr(-3)),
    )


def rosenbrock() -> Problem:
    """Example 2. A second failure branch, near x1 = -12.6, holds 9.06e-6."""

    def banana(x: Floats) -> Floats:
        return np.asarray(-(100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2) / 20)

    def margin(x: Floats) -> Floats:
        return np.asarray(120 - x[:, 1] - 3 * x[:, 0])

    return Problem(
        name="shields_2",
        model=margin,
        inputs=Density(banana, start=[1.0, 1.0]),
        source=f"{_SLIDES}, example 2. Reference by quadrature.",
        probability=0.003415786370417058,
    )


def allen_cahn() -> Problem:
    """Example 3, read as 101 nodes with free ends and the trapezoid rule."""
    spacing = 0.01
    weights = np.full(101, spacing)
    weights[[0, -1]] /= 2

    def invariant_law(u: Floats) -> Floats:
        slopes, wells = np.diff(u, axis=1), 1 - u * u
        return np.asarray(
            -np.einsum("ij,ij->i", slopes, slopes) / (2 * spacing) - wells**2 @ weights
        )

    def margin(u: Floats) -> Floats:
        return np.asarray(u.min(axis=1) + 2.5)

    return Problem(
        name="shields_3",
        model=margin,
        inputs=Density(invariant_law, start=np.zeros(101)),
        source=f"{_SLIDES}, example 3. Reference by transfer matrix.",
        probability=0.0005149692984622046,
    )
