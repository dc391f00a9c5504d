"""Increasing functions as tables, which are read in a few nanoseconds a value."""

from collections.abc import Callable

import numpy as np

from fartail.arrays import Floats, Ints, Mask
from fartail.compiled import compiled

_DEGREE = 7
# Chebyshev points on 0 to 1. Every other one is fitted, and the rest test the fit.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
# A piece serves if its error, carried back through the function, is under this.
_TOLERANCE = 1e-13
# If the pieces to split, times the square of the rounds, are over this, the function is noisy
# there, and the tolerance grows.
_MOST_SPLIT, _LOOSENING = 20_000, 100
# Nodes that the function crowds closer than this, on -1 to 1, cannot carry a polynomial.
_LEAST_SPACING = 1e-3
_ROUNDING = 4 * np.finfo(float).eps
_GUIDE_CELLS = 8192


class Steps:
    """`values[i]` over `edges[i]`, and up to and including the next edge. The ends go on for ever.
    A row of `values` is a polynomial, as `inverse_of` makes them.

    A guide table starts each search near its end (Chen & Asau 1974).
    """

    def __init__(self, edges: Floats, values: Floats) -> None:
        self.edges, self._rows = edges, np.ascontiguousarray(values.reshape(len(values), -1))
        cells = np.linspace(edges[0], edges[-1], _GUIDE_CELLS + 1)
        # One cell early, so that rounding never starts a search past its end.
        self._guide = edges[1:-1].searchsorted(np.append(cells[0], cells[:-1]))

    def __call__(self, at: Floats) -> Floats:
        at = np.asarray(at, dtype=float)
        found = np.empty(at.shape)
        _read(self.edges, self._guide, self._rows, at.ravel(), found.reshape(-1))
        return found


def inverse_of(function: Callable[[Floats], Floats], knots: Floats) -> Steps:
    """The inverse of a function that never falls, between the least and greatest of the `knots`,
    by polynomials on pieces that are halved until they fit (Derflinger, Hoermann & Leydold 2010).
    If the function jumps at a knot, the float before that must be a knot too."""
    knots, tolerance = np.unique(knots[np.isfinite(knots)]), _TOLERANCE
    lower, upper, done = knots[:-1], knots[1:], []
    while len(lower):
        x = lower[:, None] + (upper - lower)[:, None] * _NODES
        x[:, -1] = upper
        y = function(x.ravel()).reshape(x.shape)
        x, y = (own[y[:, -1] > y[:, 0]] for own in (x, y))
        rows, fits = _pieces(x, y, tolerance)
        done.append(np.column_stack([y[fits][:, [0, -1]], rows[fits]]))
        x = x[~fits]
        lower, upper = np.append(x[:, 0], x[:, _DEGREE]), np.append(x[:, _DEGREE], x[:, -1])
        tolerance *= _LOOSENING if len(x) * len(done) ** 2 > _MOST_SPLIT else 1
    table = np.concatenate(done)
    table = table[np.lexsort((table[:, 5], table[:, 4]))]
    edges = np.maximum.accumulate(np.append(table[:, 0], table[-1, 1]))
    return Steps(edges, table[:, 2:])


def _pieces(x: Floats, y: Floats, tolerance: float) -> tuple[Floats, Mask]:
    """For each piece: its centre and scale in y, its ends in x, and its coefficients. And whether
    they serve."""
    rise, run, resolution = y[:, -1] - y[:, 0], x[:, -1] - x[:, 0], np.spacing(abs(x).max(axis=1))
    centre, scale = y[:, 0] + rise / 2, 2 / np.maximum(rise, 1e-300)
    t, middle = (y - centre[:, None]) * scale[:, None], x[:, _DEGREE]
    sound = np.asarray((np.diff(t) > _LEAST_SPACING).all(axis=1))
    t = np.where(sound[:, None], t, 2 * _NODES - 1)
    powers, offsets = t[..., None] ** np.arange(_DEGREE + 1), (x - middle[:, None])[..., None]
    terms = np.linalg.solve(powers[:, ::2], offsets[:, ::2])
    allowed = tolerance + 8 * _ROUNDING * abs(centre)
    errors = abs(powers @ terms - offsets).max(axis=(1, 2))
    fits = sound & (errors <= allowed * scale * run / 2 + 8 * resolution)
    terms = terms[..., 0]
    # What is too short to fit becomes a straight line, or at a jump its upper end.
    short: Mask = ~fits & ((rise <= allowed) | (run <= 256 * resolution))
    terms[short], jumps = 0, run <= resolution
    terms[short, 1] = run[short] / 2
    terms[:, 0] += middle
    ends = np.where(jumps, x[:, -1], x[:, 0]), x[:, -1]
    return np.column_stack([centre, scale, *ends, terms]), fits | short


@compiled
def _read(edges: Floats, guide: Ints, rows: Floats, at: Floats, out: Floats) -> None:
    """Unsigned places spare a test for negative ones."""
    one, last = np.uint64(1), np.uint64(len(edges) - 2)
    first, density = edges[0], _GUIDE_CELLS / (edges[-1] - edges[0])
    for i in range(len(at)):
        y = out[i] = at[i]
        if y != y:
            continue
        k = np.uint64(guide[np.uint64(min(max((y - first) * density, 0.0), _GUIDE_CELLS))])
        k += np.uint64((k < last) & (edges[k + one] < y))
        while k < last and edges[k + one] < y:
            k += one
        if rows.shape[1] == 1:
            out[i] = rows[k, 0]
            continue
        t = min(max((y - rows[k, 0]) * rows[k, 1], -1.0), 1.0)
        # Estrin's scheme, whose products do not wait for each other.
        square = t * t
        low = rows[k, 5] * t + square * (rows[k, 6] + rows[k, 7] * t)
        high = rows[k, 8] + rows[k, 9] * t + square * (rows[k, 10] + rows[k, 11] * t)
        out[i] = min(max(rows[k, 4] + (low + square * square * high), rows[k, 2]), rows[k, 3])
