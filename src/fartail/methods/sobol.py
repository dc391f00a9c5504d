"""Sobol indices of a surrogate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.sparse.csgraph import connected_components

from fartail.arrays import Floats, Mask
from fartail.inputs.space import Space
from fartail.results.cells import leave_one_out
from fartail.results.intervals import jackknife_variance, student
from fartail.sampling.designs import normal_design

_SETS = 8
Predict = Callable[[Floats], Floats]


def sobol_indices(
    predict: Predict, error: Predict, space: Space, predictions: int, rng: Generator
) -> dict[str, Any]:
    """By input, a value, low and high for the first-order and for the total index, by the
    estimators of Saltelli and of Jansen. `error` gives predictions' standard errors. The result is
    empty if the surrogate is too rough in the bulk to tell."""
    if space.axes is None:
        return {}
    groups, dimension = _groups(space), space.dimension
    size = 2 ** max(5, int(np.log2(predictions / _SETS / (len(groups) + 2))))
    sums, unit = [], None
    with np.errstate(all="ignore"):
        for _ in range(_SETS):
            a, b = np.hsplit(normal_design("sobol", size, 2 * dimension, rng), 2)
            if unit is None:
                outputs = predict(np.vstack([a, b]))
                unit = np.median(outputs), outputs.std()
                if not (roughness := np.sqrt(np.mean((error(a) / unit[1]) ** 2))) < 0.5:
                    return {}
            outputs = predict(np.vstack([a, b, *(np.where(own, b, a) for own in groups.values())]))
            first, second, *mixed = (outputs.reshape(-1, size) - unit[0]) / unit[1]
            changes = np.array(mixed) - first
            moments = (first + second) / 2, (first**2 + second**2) / 2
            sums.append(np.vstack([moments, second * changes, changes**2 / 2]).mean(axis=1))
        rows = leave_one_out(np.array(sums)) / np.append(_SETS, [_SETS - 1] * _SETS)[:, None]
        indices = rows[:, 2:] / (rows[:, 1:2] - rows[:, :1] ** 2)
    if not np.isfinite(indices).all():
        return {}
    value = indices[0].clip(0, 1)
    # An error of this relative size can shift a share S of the variance by about this much.
    shift = 2 * roughness * np.sqrt(value * (1 - value)) + 2 * roughness**2
    reach = np.hypot(student(_SETS - 1) * np.sqrt(jackknife_variance(indices)), shift)
    table = np.column_stack([value, value - reach, value + reach]).clip(0, 1)
    first_order, total = (dict(zip(groups, t.tolist(), strict=True)) for t in np.split(table, 2))
    return {"first_order": first_order, "total": total}


def _groups(space: Space) -> dict[str, Mask]:
    """Each input's coordinates. Inputs that depend on each other can only be taken together."""
    assert space.axes is not None
    linked = np.eye(space.dimension) if space.mixing is None else np.abs(space.mixing) > 1e-9
    for axes in space.axes.values():
        linked[axes, axes] = True
    labels = connected_components(linked, directed=False)[1]
    names: dict[int, list[str]] = {}
    for name, axes in space.axes.items():
        names.setdefault(int(np.min(labels[axes])), []).append(name)
    return {" + ".join(members): labels == label for label, members in names.items()}
