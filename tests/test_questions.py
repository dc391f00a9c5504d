import numpy as np
import pytest

import fartail as ft
from tests.checks import Counted, linear

PLANE = ft.Inputs.standard_normal(2)
SURROGATE = ft.Multicanonical(samples=10_000, surrogate=ft.LocalGP())


@pytest.mark.parametrize(
    ("method", "budget"), [(ft.MonteCarlo(), 123), (ft.Multicanonical(), 2345), (SURROGATE, 41)]
)
def test_budget_is_hard_and_a_seed_repeats(method, budget):
    model = Counted(lambda x: np.sin(x[:, 0]) + x[:, 1] ** 3)
    first = ft.distribution(model, PLANE, budget=budget, method=method)
    assert first.calls == model.calls <= budget
    again, other = (
        ft.distribution(model, PLANE, budget=budget, method=method, seed=first.seed + offset)
        for offset in (0, 1)
    )
    assert again.to_dict() == first.to_dict()
    assert not np.isin(other.samples.points, first.samples.points).any()


@pytest.mark.parametrize(
    ("dimension", "budget", "tail", "method"),
    [
        (2, 60, 1e-3, "ActiveLearning"),
        (2, 20_000, 1e-3, "surrogate=None"),
        (2, 20_000, 0.1, "MonteCarlo"),
        (201, 5000, 1e-3, "surrogate=None"),
        (40, 80, 1e-3, "MonteCarlo"),
    ],
)
def test_the_default_method_is_named_with_its_reason(dimension, budget, tail, method):
    inputs = ft.Inputs.standard_normal(dimension)
    result = ft.distribution(linear, inputs, budget=budget, tail=tail, seed=0)
    assert method in result.method
    assert "budget" in result.reason


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 0}, "budget must be a whole number"),
        ({"budget": 3}, "too small"),
        ({"budget": 500, "method": ft.Multicanonical()}, "too small.*LocalGP"),
        ({"budget": 3000, "method": ft.Multicanonical(samples=4000)}, "needs 4,000"),
        ({"budget": 12, "method": SURROGATE}, "needs 18 runs"),
        ({"method": ft.Multicanonical(surrogate=ft.LocalGP(initial=5))}, "initial must lie"),
        ({"method": "multicanonical"}, "method must be"),
        ({"method": ft.MonteCarlo}, "method must be"),
        ({"edges": [1, 1, 2]}, "increasing"),
        ({"edges": 40}, "increasing"),
        ({"tail": 0.5}, "tail must lie"),
        ({"seed": -1}, "seed"),
        ({"inputs": {"a": 1}}, "ft.Inputs"),
    ],
)
def test_mistakes_cost_no_runs(arguments, message):
    model = Counted(linear)
    with pytest.raises(ft.InputError, match=message):
        ft.distribution(model, **{"inputs": PLANE, "budget": 100, **arguments})
    assert model.calls == 0


def test_every_public_name_loads():
    assert all(getattr(ft, name) for name in ft.__all__)
