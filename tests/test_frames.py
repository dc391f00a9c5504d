"""Frames are matched by their labels: each gives what the same numbers give as plain arrays."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fartail as ft

LIBRARIES = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
LOAD, OBSERVED = np.array([1.0, 2.0, 4.0]), np.array([2.1, 3.9, 8.2])
NOISE = np.array([0.1, 0.2, 0.6])


def calibrated(observed, noise, conditions):
    prior = ft.Inputs({"k": ft.Normal(mean=1, std=1)})
    model = ft.Expression("k * load")
    return ft.calibrate(
        model, prior, observed, noise=noise, conditions=conditions, budget=30_000, seed=0
    )


def assert_conjugate(posterior):
    precision = 1 + ((LOAD / NOISE) ** 2).sum()
    mean = (1 + (LOAD * OBSERVED / NOISE**2).sum()) / precision
    table = pd.DataFrame(posterior.samples)
    assert list(table.columns) == ["k", "weight"]
    assert abs(table.k @ table.weight - mean) < 0.1 * precision**-0.5


@LIBRARIES
def test_a_calibration_from_a_frame_to_a_frame(frame):
    tests = frame({"load": LOAD, "y": OBSERVED, "error": NOISE})
    assert_conjugate(calibrated(tests[["y"]], tests["error"], tests[["load"]]))


def test_observations_are_paired_by_their_row_labels():
    tests = pd.DataFrame({"load": LOAD, "y": OBSERVED, "error": NOISE}, index=["a", "b", "c"])
    assert_conjugate(calibrated(tests.y, tests.error.iloc[[1, 2, 0]], tests[["load"]][::-1]))
    with pytest.raises(ft.InputError, match="load has other row labels"):
        calibrated(tests.y, 0.1, tests[["load"]].rename({"a": "d"}))
    with pytest.raises(ft.InputError, match="named columns"):
        calibrated(OBSERVED, 0.1, pd.DataFrame(LOAD))


def test_a_design_is_a_table():
    field = ft.RandomField([0.0, 1.0], length=1)
    points = ft.design(ft.Inputs({"weight": ft.Normal(mean=5, std=1), "e": field}), 4, seed=0)
    for table in (pd.DataFrame(points), pl.DataFrame(list(points))):
        assert list(table.columns) == ["weight", "e[0]", "e[1]", "sample_weight"]
        assert np.array_equal(table.to_numpy(), np.c_[points["weight"], points["e"], [0.25] * 4])


def ordered(x):
    return np.where((x[:, 0] < 0) & (x[:, 1] > 0), 0.0, -np.inf)


@pytest.mark.parametrize(
    "start",
    [
        pd.DataFrame({"b": [2.0], "weight": [1.0], "a": [-1.0]}),
        pl.DataFrame({"b": [2.0], "a": [-1.0]}),
        pd.Series({"b": 2.0, "a": -1.0}),
        {"b": 2.0, "a": -1.0},
        pd.DataFrame([[-1.0, 2.0]]),
    ],
)
def test_a_start_is_matched_to_the_names(start):
    assert ft.Density(ordered, start=start, names=["a", "b"])._start.tolist() == [[-1, 2]]


def test_a_start_with_the_default_names_or_the_wrong_ones():
    assert ft.Density(ordered, start=pd.DataFrame({"x2": [2], "x1": [-1]})).names == ("x1", "x2")
    with pytest.raises(ft.InputError, match="nothing labelled b"):
        ft.Density(ordered, start=pd.DataFrame({"a": [-1], "c": [2]}), names=["a", "b"])


def same_values(first, second):
    u = np.random.default_rng(0).standard_normal((3, first.modes))
    return first.modes == second.modes and np.allclose(first.from_normal(u), second.from_normal(u))


OMEGA, DENSITY = [0.5, 1.0, 3.0], [1.0, 2.0, 2.5]


def process(spectrum):
    return ft.RandomProcess(np.arange(5.0), spectrum=spectrum, cutoff=3)


@pytest.mark.parametrize(
    "spectrum",
    [
        pd.DataFrame({"density": DENSITY, "frequency": OMEGA}),
        pl.DataFrame({"S(omega)": DENSITY, "omega": OMEGA}),
        pl.DataFrame({"bin": [1, 2, 3], "PSD": DENSITY, "w": OMEGA}),
        pd.DataFrame({"a": OMEGA, "b": DENSITY}),
        pd.Series(DENSITY, index=OMEGA),
    ],
)
def test_a_spectrum_by_its_labels(spectrum):
    assert same_values(process(spectrum), process(np.c_[OMEGA, DENSITY]))


def test_a_spectrum_in_hertz_is_refused():
    with pytest.raises(ft.InputError, match="rad/s"):
        process(pd.DataFrame({"frequency [Hz]": OMEGA, "density": DENSITY}))


X, Y = [0.0, 1.0, 2.0, 3.0], [0.0, 0.5, 0.1, 0.9]


@LIBRARIES
def test_a_field_s_axes_by_their_labels(frame):
    mesh = frame({"node": [1, 2, 3, 4], "x": X, "y": Y})
    plain = ft.RandomField(np.c_[X, Y], length=[4, 1])
    assert same_values(ft.RandomField(mesh, length=pd.Series({"y": 1, "x": 4})), plain)
    with pytest.raises(ft.InputError, match='"node", which would count as a coordinate'):
        ft.RandomField(mesh, length=1)


def test_a_field_s_domain_and_mean_by_their_labels():
    mesh = pd.DataFrame({"x": X, "y": Y}, index=[11, 12, 13, 14])
    mean = pd.Series([4, 3, 2, 1], index=[14, 13, 12, 11])
    plain = ft.RandomField(np.c_[X, Y], length=3, mean=[1, 2, 3, 4], domain=[(0, 3), (0, 1)])
    across = pd.DataFrame({"y": [0, 1], "x": [0, 3]}, index=["lower", "upper"])
    for domain in (across, across.T):
        assert same_values(ft.RandomField(mesh, length=3, mean=mean, domain=domain), plain)


def test_multifidelity_from_frames():
    x = np.random.default_rng(0).normal(size=300)
    c, y, names = x[:20], x[:20] + x[20:40] / 9, [f"r{i}" for i in range(20)]
    settings = {"above": 1, "seed": 0}
    plain = ft.multifidelity({"c": c, "y": y}, {"c": x}, **settings)
    found = ft.multifidelity(
        pl.DataFrame({"job": names, "y": y, "c": c}), pd.DataFrame({"C": x}), **settings
    )
    assert found.estimate.value == plain.estimate.value
    with pytest.raises(ft.InputError, match='pairs: row 19 is a summary \\("Total"'):
        ft.multifidelity(pd.DataFrame({"y": y, "c": c}, [*names[:19], "Total"]), {"c": x})
