"""The examples of Wu & Li (2016), with the corrections that their own tables require."""

from typing import Any

import numpy as np
from scipy import linalg

from fartail.arrays import Floats
from fartail.inputs.families import Normal
from fartail.inputs.fields import RandomField
from fartail.inputs.joint import Inputs
from fartail.models.expression import Expression
from fartail.problems.problem import Problem, references

_CELLS = 32


def two_centres() -> Problem:
    """Example 1. The paper prints plain norms, but its moments are those of squared ones."""
    return _nearer_centre("wu_li_1", np.array([[3.0, 3.0], [3.0, -3.0]]))


def two_centres_on_diagonal(dimension: int) -> Problem:
    """Table 4. The paper gives no range or bins, so these are ours."""
    return _nearer_centre(f"wu_li_1_d{dimension}", np.outer([1.0, -1.0], np.ones(dimension)))


def cantilever() -> Problem:
    """Example 2. The printed modulus, 2.9e6, puts the output ten times too high."""
    moments = {
        "w": (4, 1e-3),
        "t": (4, 1e-4),
        "X": (500, 100),
        "Y": (1000, 100),
        "E": (2.9e7, 1.45e6),
    }
    random = {name: Normal(mean=mean, std=var**0.5) for name, (mean, var) in moments.items()}
    model = Expression("4 * L**3 / (E * w * t) * sqrt((Y / t**2)**2 + (X / w**2)**2)")
    return _problem("wu_li_2", model, Inputs({**random, "L": 100.0}))


def aquifer() -> Problem:
    """Example 3. The paper states no mesh; the reference is for 32 by 32 cells."""
    nodes, middles = np.arange(1, _CELLS) / _CELLS, (np.arange(_CELLS) + 0.5) / _CELLS
    sites = [
        np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        for axes in ((middles, nodes), (nodes, middles))
    ]
    field = RandomField(np.concatenate(sites), length=0.6**0.5, modes=10, domain=[(0, 1), (0, 1)])
    return _problem("wu_li_3", centre_head, Inputs({"log_permeability": field}))


def centre_head(log_permeability: Floats) -> Floats:
    """u(0.5, 0.5) for div(a grad u) = 1, by five-point differences and a banded Cholesky solve.

    Each row holds log a at the middles of the edges along x, and then of those along y.
    """
    inner = _CELLS - 1
    load = np.full(inner**2, -1 / _CELLS**2)
    heads = np.empty(len(log_permeability))
    for run, row in enumerate(np.exp(log_permeability)):
        along_x = row[: _CELLS * inner].reshape(_CELLS, inner)
        along_y = row[_CELLS * inner :].reshape(inner, _CELLS)
        bands = np.zeros((inner, inner, inner + 1))
        bands[:, :, 0] = along_x[:-1] + along_x[1:] + along_y[:, :-1] + along_y[:, 1:]
        bands[:, :-1, 1] = -along_y[:, 1:-1]
        bands[:-1, :, inner] = -along_x[1:-1]
        heads[run] = linalg.solveh_banded(
            bands.reshape(inner**2, -1).T, load, overwrite_ab=True, lower=True, check_finite=False
        )[inner**2 // 2]
    return heads


def _nearer_centre(name: str, centres: Floats) -> Problem:
    def squared_distance(x: Floats) -> Floats:
        return np.asarray(((x - centres[:, None]) ** 2).sum(axis=2).min(axis=0) - 1)

    return _problem(name, squared_distance, Inputs.standard_normal(centres.shape[1]))


def _problem(name: str, model: Any, inputs: Inputs) -> Problem:
    reference = references("wu_li")[name]
    return Problem(
        name=name,
        model=model,
        inputs=inputs,
        source=reference["source"],
        edges=np.array(reference["edges"]),
        probabilities=np.array(reference["probabilities"]),
        moments=tuple(reference["moments"]),
    )
