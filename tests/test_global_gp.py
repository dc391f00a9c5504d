import numpy as np
import pytest
from scipy import optimize
from scipy.spatial.distance import cdist

from fartail.surrogates.classifier import Classifier
from fartail.surrogates.gp.correlation import correlations, weighted_correlations
from fartail.surrogates.gp.evidence import Evidence
from fartail.surrogates.gp.form import Fit, Form
from fartail.surrogates.gp.process import Process
from fartail.surrogates.gp.selection import Selector

NO_MARKS = np.empty(0)


def points(count, dimension, seed=0):
    return 1.5 * np.random.default_rng(seed).standard_normal((count, dimension))


def selected(model, count=80, dimension=4):
    x, selector = points(count, dimension), Selector(None, NO_MARKS, np.random.default_rng(0))
    for _ in range(3):
        surrogate = selector.select(x, model(x), search=True)
    fresh = points(500, dimension, 1) / 1.5
    error = np.median(np.abs(surrogate.outputs(surrogate.mean(fresh)) - model(fresh)))
    return surrogate, error / model(fresh).std()


def test_the_compiled_correlations_match_their_formulas():
    a, b = 3 * points(30, 3), points(21, 3, 1)
    r, weights = cdist(a, b), np.arange(21.0)
    for shape, exact in enumerate(
        [(1 + r) * np.exp(-r), (1 + r + r**2 / 3) * np.exp(-r), np.exp(-(r**2) / 2)]
    ):
        np.testing.assert_allclose(correlations(a, b, shape), exact, atol=1e-13)
        np.testing.assert_allclose(
            weighted_correlations(a, b, shape, weights), exact @ weights, atol=1e-11
        )


@pytest.mark.parametrize(
    "form", [Form(False, "bounded", 0, 0), Form(False, "compressed", 1, 2), Form(shape=2)]
)
def test_the_evidences_gradient(form):
    x = points(25, 3)
    start = Fit(form, np.full(5, 0.1), np.full(3, 0.5), np.full((3, form.rank), 0.2))
    evidence = Evidence(start, x, np.exp(np.sin(x).sum(axis=1)), NO_MARKS, (x[:, 0] > 0) * 1)
    evidence.maximise(2)
    at, evidence._effort = evidence._best[1], -1
    numeric = optimize.approx_fprime(at, lambda p: evidence._objective(p)[0], 1e-6)
    np.testing.assert_allclose(evidence._objective(at)[1], numeric, rtol=2e-3, atol=2e-3)


def test_a_careful_fit_from_a_bad_start_does_not_take_everything_for_noise():
    x = points(100, 2)
    start, y = Fit.first(Form(shape=2), 2), np.sin(2 * x).sum(axis=1)
    fit = Evidence(start, x, y, NO_MARKS).maximise(60, careful=True)
    assert fit.variances[4] < 1e-3


def test_predictions_match_the_textbook_formulas():
    x, fresh = points(30, 3), points(9, 3, 1)
    fit, y = Fit.first(Form(), 3), np.sin(x).sum(axis=1)
    process, across = Process(fit, x, y), fit.covariance(fresh, x)
    inverse = np.linalg.inv(fit.covariance(x, x) + fit.variances[4] * np.eye(30))
    covariance = fit.covariance(fresh, fresh) - across @ inverse @ across.T
    np.testing.assert_allclose(process.mean(fresh), across @ inverse @ y, atol=1e-3)
    np.testing.assert_allclose(process.covariance(fresh), covariance, atol=1e-6)
    np.testing.assert_allclose(process.deviation(fresh) ** 2, covariance.diagonal(), atol=1e-6)
    assert process.left_out()[0][0] == pytest.approx(Process(fit, x[1:], y[1:]).mean(x[:1])[0])


def test_a_transform_is_found():
    surrogate, error = selected(lambda x: np.exp(x.sum(axis=1)), 40)
    assert (surrogate.pieces.fit.form.warp, error < 1e-3) == ("bounded", True)


def test_a_direction_is_found():
    surrogate, error = selected(lambda x: np.sin(x @ [0.5, 0.5, -0.6, 0.4]))
    assert (surrogate.pieces.fit.form.rank, error < 1e-2) == (1, True)


def test_a_kink_becomes_two_pieces():
    surrogate, error = selected(
        lambda x: np.minimum(x[:, 0] + x[:, 1], 1 - x[:, 2] + 0.1 * x[:, 3] ** 2)
    )
    assert (len(surrogate.pieces.processes), surrogate.pieces.sign, error < 1e-3) == (2, -1, True)


def test_noise_is_measured():
    noise = 0.1 * np.random.default_rng(5).standard_normal(500)
    surrogate = selected(lambda x: x[:, 0] + noise[: len(x)], 200, 2)[0]
    spread = np.diff(surrogate.outputs(np.array([0, surrogate.noise])))[0]
    assert spread == pytest.approx(0.1, rel=4 / np.sqrt(400))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_duplicates_and_units_do_no_harm(scale):
    x = np.tile(points(30, 2), (4, 1))
    x[90:] += 1e-12
    y = scale * (x[:, 0] + np.sin(x[:, 1]))
    surrogate = Selector(None, NO_MARKS, np.random.default_rng(0)).select(x, y)
    fresh = points(50, 2, 1) / 2
    mean, deviation = surrogate.predict(fresh)
    assert (deviation >= 0).all()
    np.testing.assert_allclose(
        surrogate.outputs(mean) / scale, fresh[:, 0] + np.sin(fresh[:, 1]), atol=0.02
    )


def test_a_classifier_tells_a_border_from_chance():
    x, fresh = points(150, 3), points(2000, 3, 1)
    border = Classifier(x, x[:, 0] > 1)
    marked, doubt = border.predict(fresh)
    wrong = marked != (fresh[:, 0] > 1)
    assert not border.erratic
    assert wrong.mean() < 0.03
    assert doubt[wrong].min() > 1e-3
    assert Classifier(x, np.random.default_rng(2).random(150) < 0.2).erratic
