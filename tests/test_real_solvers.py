import json
import os
import shutil

import numpy as np
import pytest
from scipy import stats

from tests.command_line import fartail

# The program, the threshold, and the closed form: a constant times powers of lognormal inputs.
CASES = {
    "calculix": ("ccx", 12, 4e9 / 20, [(210e3, 8e3, -1), (500, 60, 1), (40, 0.6, -3)]),
    "ngspice": ("ngspice", 100e-6, np.log(2), [(100e3, 5e3, 1), (1e-9, 5e-11, 1)]),
}


@pytest.mark.parametrize("name", CASES)
def test_the_example_matches_its_closed_form(name, tmp_path):
    program, threshold, constant, inputs = CASES[name]
    if not shutil.which(program) and not os.environ.get("FARTAIL_REQUIRE_SOLVERS"):
        pytest.skip(f"{program} is not installed")
    fartail("example", name, cwd=tmp_path)
    done = fartail("run", f"{name}.toml", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr

    means, deviations, powers = np.transpose(inputs)
    exported = fartail("export", f"{name}.toml", cwd=tmp_path).stdout.splitlines()
    runs = np.genfromtxt(exported, delimiter=",", names=True)
    formula = constant * np.prod(
        [runs[n] ** p for n, p in zip(runs.dtype.names, powers, strict=False)], axis=0
    )
    np.testing.assert_allclose(runs["output"], formula, rtol=2e-3)

    # The solver's own small offset from the formula is carried into the exact probability.
    variances = np.log1p((deviations / means) ** 2)
    centre = np.log(constant * np.median(runs["output"] / formula)) + powers @ (
        np.log(means) - variances / 2
    )
    exact = stats.norm.sf(np.log(threshold), centre, np.sqrt(powers**2 @ variances))
    estimate = json.loads(done.stdout)["estimate"]
    assert abs(estimate["value"] - exact) < estimate["high"] - estimate["low"] < 0.2 * exact
