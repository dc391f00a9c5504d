"""A model with several outputs in very different units, and systems on it with exact answers."""

import numpy as np
from scipy import integrate, stats

import fartail as ft

INPUTS = ft.Inputs(
    {**dict.fromkeys("abc", ft.Normal(mean=0, std=1)), "fy": ft.Normal(mean=4.2e8, std=1e8)}
)
RHO = 0.9
sf = stats.norm.sf


def frame(a, b, c):
    drift = RHO * a + np.sqrt(1 - RHO**2) * b
    return {"stress": 1e8 * a, "drift": 1e-6 * np.column_stack([drift, -drift]), "tip": c}


def both(first, second, rho):
    """The chance that two standard normals with this correlation both exceed their limits."""

    def density(t):
        return stats.norm.pdf(t) * sf((second - rho * t) / np.sqrt(1 - rho**2))

    return integrate.quad(density, first, 12, epsabs=0)[0]


_INDEX = 4.2 / np.sqrt(2)
_JOINT = both(_INDEX, 3.3, RHO / np.sqrt(2)) + both(_INDEX, 3.3, -RHO / np.sqrt(2))
# The event, and the probabilities of the system and of each mode.
SYSTEMS = {
    "series": (
        {"breaks": "stress > fy", "leans": "max(drift) > 3.3e-6"},
        [sf(_INDEX) + 2 * sf(3.3) - _JOINT, sf(_INDEX), 2 * sf(3.3)],
    ),
    "parallel": (
        "stress > 2e8 and drift[0] > 2.5e-6 and not tip < 1",
        [both(2, 2.5, RHO) * sf(1)],
    ),
    "mixed": (
        {"both": "drift[0] > 2e-6 and tip > 1.5", "breaks": "stress > 3.2e8"},
        [sf(2) * sf(1.5) + sf(3.2) - sf(1.5) * both(3.2, 2, RHO), sf(2) * sf(1.5), sf(3.2)],
    ),
    "twins": ({"one": "stress > 3e8", "other": "stress / 1e8 > 3"}, [sf(3)] * 3),
    "rare": ({"sags": "tip > 2.5", "breaks": "stress > 5e8"}, [
        1 - (1 - sf(2.5)) * (1 - sf(5)), sf(2.5), sf(5)
    ]),
}  # fmt: skip


def estimates(result):
    return [result.estimate, *result.modes.values()]
