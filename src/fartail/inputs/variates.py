"""Standard variates as tables against the normal. Many laws and copulas are formulas in these."""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from fartail.arrays import Floats
from fartail.inputs.marginal import TABLE_LIMIT, from_tails
from fartail.inputs.piecewise import Steps, inverse_of

_SCORES = np.linspace(-TABLE_LIMIT, TABLE_LIMIT, 593)
# The Gumbel variate is wanted this far out in its long tail, for cuts that lie far out.
_GUMBEL_LIMIT = 700.0


def gumbel(u: Floats) -> Floats:
    """-log(-log Phi(u)): the standard Gumbel variate with the normal score u."""
    return _gumbel_tables()[0](u)


def gumbel_score(g: Floats) -> Floats:
    return _gumbel_tables()[1](g)


def exponential(u: Floats) -> Floats:
    """The unit exponential variate with the normal score u."""
    return np.asarray(np.exp(-gumbel(-np.asarray(u))))


@cache
def _gumbel_tables() -> tuple[Steps, Steps]:
    knots = np.append(np.arange(-12, 8, 0.125), np.linspace(8, _GUMBEL_LIMIT, 400))
    variate = inverse_of(lambda g: special.ndtri_exp(-np.exp(-g)), knots)
    return variate, inverse_of(lambda u: -np.log(-special.log_ndtr(u)), _SCORES)


@lru_cache(maxsize=64)
def gamma(shape: float) -> Steps:
    def score(x: Floats) -> Floats:
        found = from_tails(special.gammainc(shape, x), special.gammaincc(shape, x))
        return found.clip(-TABLE_LIMIT, TABLE_LIMIT)

    tails = special.ndtr(_SCORES[_SCORES <= 0])
    knots = np.append(special.gammaincinv(shape, tails), special.gammainccinv(shape, tails))
    return inverse_of(score, knots.clip(1e-300))


@lru_cache(maxsize=64)
def student(df: float) -> tuple[Steps, Steps]:
    """The variate with each normal score, and the score of each variate's arcsinh. They end where
    the variate's square would overflow."""

    def score(x: Floats) -> Floats:
        # Near 0 the distribution function loses digits that the incomplete beta function keeps.
        inner = special.betainc(0.5, df / 2, x**2 / (df + x**2))
        outer = -special.ndtri(special.stdtr(df, -np.abs(x)))
        found = np.where(inner < 0.5, 2**0.5 * special.erfinv(inner), outer)
        return np.asarray(np.copysign(np.minimum(found, TABLE_LIMIT), x))

    knots = np.sinh(np.linspace(-320, 320, 2561))
    variate = inverse_of(score, knots)
    scores = np.linspace(variate.edges[0], variate.edges[-1], 593)
    return variate, inverse_of(lambda u: np.arcsinh(variate(u)), scores)
