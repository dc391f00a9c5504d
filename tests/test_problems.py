import numpy as np
import pytest
from scipy import stats

import fartail as ft
from fartail.problems.reliability import NAMES
from fartail.problems.wu_li import centre_head


@pytest.mark.parametrize("name", [n for n in ft.problems.names() if n.startswith("wu_li")])
def test_models_agree_with_their_references(name):
    problem = ft.problems.get(name)
    draws = 1500 if name == "wu_li_3" else 200_000
    result = ft.distribution(
        problem.model,
        problem.inputs,
        budget=draws,
        edges=problem.edges,
        method=ft.MonteCarlo(),
        seed=0,
    )
    common = problem.probabilities * draws > 10
    found, expected = draws * result.histogram.probability, draws * problem.probabilities
    assert stats.chi2.sf(((found - expected) ** 2 / expected)[common].sum(), common.sum()) > 1e-4
    assert abs(result.mean().value - problem.moments[0]) < 4 * np.sqrt(problem.moments[1] / draws)


def test_the_solver_matches_the_series_solution_for_a_uniform_medium():
    odd = np.arange(1, 400, 2)
    signs = np.outer(*2 * [(-1) ** (odd // 2)])
    exact = -16 / np.pi**4 * (signs / np.outer(odd, odd) / np.add.outer(odd**2, odd**2)).sum()
    assert centre_head(np.full((1, 1984), np.log(2)))[0] == pytest.approx(exact / 2, rel=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_reliability_problems_agree_with_their_references(name):
    problem = ft.problems.get(name)
    estimate = ft.probability(problem.model, problem.inputs, below=0, budget=8000, seed=0).estimate
    assert abs(estimate.value - problem.probability) < 1.2 * (estimate.high - estimate.low)
    assert estimate.high < 1.3 * estimate.low
