import numpy as np
import pytest
from scipy import signal, stats

import fartail as ft
from fartail.study.study import read_study
from tests.checks import assert_honest, assert_unbiased

TIMES = np.arange(256) * 0.25
SKEWED = ft.LogNormal(log_mean=0, log_std=0.6)
VARIANCE = stats.lognorm(0.6).var()


def spectrum(omega):
    """Its integral is 1."""
    return np.exp(-(omega**2) / 8) / np.sqrt(2 * np.pi)


def draws(expansion, count):
    return expansion.from_normal(np.random.default_rng(0).standard_normal((count, expansion.modes)))


@pytest.mark.parametrize(("marginal", "variance"), [(None, 1), (SKEWED, VARIANCE)])
def test_a_simulated_process_has_its_spectrum(marginal, variance):
    x = draws(ft.RandomProcess(TIMES, spectrum=spectrum, cutoff=10, marginal=marginal), 1500)
    hertz, power = signal.periodogram(x - x.mean(), fs=4, window="hann", detrend=False)
    bands = (power[:, 2:42] / (2 * np.pi * spectrum(2 * np.pi * hertz[2:42]))).reshape(-1, 5, 8)
    assert_unbiased(bands.mean(axis=2), variance)
    law = stats.norm() if marginal is None else stats.lognorm(0.6)
    assert stats.kstest(x[:, 100], law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("memory", [0.5, 10, 100])
def test_a_long_memory_reaches_across_the_record(memory):
    times = np.linspace(0, 10, 51)
    process = ft.RandomProcess(
        times, spectrum=lambda w: 2 / np.pi * memory / (1 + (memory * w) ** 2), cutoff=100
    )
    basis = process.from_normal(np.eye(process.modes))
    np.testing.assert_allclose(basis[:, 0] @ basis, np.exp(-times / memory), atol=0.025)


def test_a_translated_field_has_its_marginal_and_correlation():
    points = np.linspace(0, 2, 21)
    field = ft.RandomField(points, length=1, correlation="exponential", marginal=SKEWED, variance=1)
    x = draws(field, 100_000)
    centred = x - np.exp(0.18)
    assert_unbiased(centred[:, :1] * centred / VARIANCE, np.exp(-points))
    np.testing.assert_allclose(field.from_normal(field.to_normal(x[:5])), x[:5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terms": 10}, "correlation is off"),
        ({"spectrum": lambda omega: -omega}, "never be negative"),
        ({"spectrum": [[1.9, 1], [2, 1]], "marginal": SKEWED}, "No Gaussian"),
        ({"marginal": SKEWED, "mean": 1}, "sets the mean"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ft.InputError, match=message):
        ft.RandomProcess(TIMES, **{"spectrum": spectrum, "cutoff": 10, **changes})


def test_in_a_study(tmp_path):
    (tmp_path / "m.py").write_text("def first(wave): return wave[:, 0]\n")
    (tmp_path / "s.toml").write_text(
        '[inputs.wave]\ndistribution = "process"\ntimes = [0, 1, 2]\ncutoff = 5\n'
        'spectrum = "exp(-omega)"\nmarginal = { distribution = "gamma", shape = 9, scale = 1 }\n'
        '[model]\npython = "m.py:first"\n[question]\nabove = 20\n'
        '[run]\nbudget = 900\nmethod = "form"\n'
    )
    result = read_study(tmp_path / "s.toml").run(progress=False)
    assert result.estimate.value == pytest.approx(stats.gamma.sf(20, 9), rel=1e-3)


def test_the_peak_of_a_process_follows_rices_formula():
    process = ft.RandomProcess(np.linspace(0, 20, 401), spectrum=lambda omega: 0.2, cutoff=5)
    rice = stats.norm.sf(4.5) + 20 * 5 / 3**0.5 / (2 * np.pi) * np.exp(-(4.5**2) / 2)
    inputs = ft.Inputs({"a": process})
    asked = {"above": 4.5, "budget": 4000, "method": ft.Subset()}
    results = [ft.probability(lambda a: a.max(axis=1), inputs, seed=s, **asked) for s in range(12)]
    assert_honest([result.estimate for result in results], rice)
