import pickle

import numpy as np
import pytest
from scipy import stats

import fartail as ft

FAR = np.array([-30.0, -9, -3, 0, 0.5, 3, 9, 30])
NODES = np.linspace(-12, 12, 4801)
WEIGHTS = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()


def values(marginal, u):
    return ft.Inputs({"x": marginal}).from_normal(np.array(u, dtype=float)[:, None])[:, 0]


def normals(marginal, x):
    return ft.Inputs({"x": marginal}).to_normal(np.array(x, dtype=float)[:, None])[:, 0]


@pytest.mark.parametrize(
    "family", [ft.Normal, ft.LogNormal, ft.Gumbel, ft.Weibull, ft.Gamma, ft.Exponential, ft.Beta]
)
def test_mean_and_std_are_the_variables_own(family):
    x = values(family(mean=0.4, std=0.1), NODES)
    assert WEIGHTS @ x == pytest.approx(0.4, rel=1e-8)
    assert WEIGHTS @ (x - 0.4) ** 2 == pytest.approx(0.01, rel=1e-8)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ft.Normal(mean=1, std=2), stats.norm(1, 2)),
        (ft.LogNormal(log_mean=1, log_std=0.5), stats.lognorm(0.5, scale=np.e)),
        (ft.Gumbel(location=3, scale=2), stats.gumbel_r(3, 2)),
        (ft.Weibull(shape=2.5, scale=3), stats.weibull_min(2.5, scale=3)),
        (ft.Exponential(rate=4), stats.expon(scale=0.25)),
        (ft.Gamma(shape=3, scale=2), stats.gamma(3, scale=2)),
        (stats.lognorm(0.3), stats.lognorm(0.3)),
        (stats.logistic, stats.logistic()),
    ],
)
def test_both_tails_are_exact(ours, theirs):
    x = values(ours, FAR)
    tail = np.where(FAR <= 0, theirs.cdf(x), theirs.sf(x))
    np.testing.assert_allclose(tail, stats.norm.sf(np.abs(FAR)), rtol=1e-9)
    np.testing.assert_allclose(normals(ours, x), FAR, atol=1e-9)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ft.Uniform(lower=-1, upper=3), stats.uniform(-1, 4)),
        (ft.Beta(alpha=2, beta=5, lower=1, upper=3), stats.beta(2, 5, 1, 2)),
        (
            ft.Truncated(ft.Normal(mean=1, std=2), lower=0, upper=4),
            stats.truncnorm(-0.5, 1.5, 1, 2),
        ),
        (
            ft.Truncated(ft.Weibull(shape=2, scale=1), lower=-1, upper=3),
            stats.truncweibull_min(2, 0, 3),
        ),
        (ft.Truncated(stats.norm(), lower=10), stats.truncnorm(10, np.inf)),
        (ft.Truncated(ft.Exponential(mean=1), lower=-5, upper=2), stats.truncexpon(2)),
    ],
)
def test_bounded_distributions_match_scipy(ours, theirs):
    u = np.linspace(-4, 4, 9)
    x = values(ours, u)
    np.testing.assert_allclose(x, theirs.ppf(stats.norm.cdf(u)), rtol=1e-8, atol=1e-11)
    np.testing.assert_allclose(normals(ours, x), u, atol=1e-7)
    lower, upper = theirs.support()
    assert ((lower <= values(ours, FAR)) & (values(ours, FAR) <= upper)).all()


def test_a_scipy_law_without_its_own_upper_tail_is_still_exact():
    class Plain(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

        def _cdf(self, x):
            return 1 - np.exp(-x)

        def _ppf(self, q):
            return -np.log(1 - q)

    u = np.array([1.0, 5, 9, 12])
    law = Plain(a=0)()
    np.testing.assert_allclose(values(law, u), -stats.norm.logsf(u), rtol=1e-5)
    np.testing.assert_allclose(normals(law, values(law, u)), u, rtol=1e-8)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_scipys_newer_random_variables_work():
    np.testing.assert_allclose(values(stats.Normal(mu=2, sigma=3), FAR), 2 + 3 * FAR)


def test_lognormal_by_its_own_moments():
    law = ft.LogNormal(mean=500, std=270)
    assert values(law, [0])[0] == pytest.approx(439.95, abs=0.005)
    assert stats.norm.sf(normals(law, [2500])[0]) == pytest.approx(2.967e-4, rel=2e-4)


def test_exponential_nine_sigma_out():
    law = ft.Exponential(mean=1)
    assert values(law, [9])[0] == pytest.approx(43.628, abs=5e-4)
    assert stats.norm.sf(normals(law, [43.628])[0]) == pytest.approx(1.129e-19, rel=1e-3)


def test_marginals_survive_pickling():
    law = pickle.loads(pickle.dumps(ft.Gumbel(mean=3, std=1)))
    assert repr(law) == "Gumbel(mean=3, std=1)"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ft.LogNormal(mu=1, sigma=2), "Give mean and std, or log_mean and log_std"),
        (lambda: ft.LogNormal(mean=1, log_std=2), "was given mean, log_std"),
        (lambda: ft.LogNormal(mean=1, sd=2), 'Did you mean "std"'),
        (lambda: ft.LogNormal(mean=-1, std=2), "mean must be greater than 0"),
        (lambda: ft.Normal(0, 1), "by name"),
        (lambda: ft.Normal(mean=0, std=0), "std must be greater than 0"),
        (lambda: ft.Normal(mean="1", std=1), "finite number"),
        (lambda: ft.Uniform(lower=2, upper=1), "less than upper"),
        (lambda: ft.Beta(mean=0.5, std=0.6), "No beta distribution"),
        (lambda: ft.Truncated(ft.Exponential(mean=1), upper=-1), "no probability"),
        (lambda: ft.Inputs({"n": stats.poisson(3)}), "n: Discrete"),
        (lambda: ft.Inputs({"a": stats.gamma}), "its parameters"),
        (lambda: ft.Inputs({"a": stats.norm(0, -1)}), "invalid parameters"),
        (lambda: ft.Inputs({"a": "normal"}), "not a distribution"),
        (lambda: ft.Inputs({"a": 1.0}), "None of the inputs is random"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ft.InputError, match=message):
        build()
