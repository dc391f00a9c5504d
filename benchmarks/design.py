"""Cheapest designs, beside a FORM double loop on OpenTURNS; and curves."""

from functools import partial, wraps

import numpy as np
import openturns as ot
from scipy import optimize, special

from benchmarks.campaign import over_seeds, table
from fartail.formulas.formula import Formula
from tests.design_problems import CURVES, PROBLEMS, DesignProblem

SEEDS = 20
# The exact probability may be this many times the target.
ALLOWED = 1.05
# The double loop is local, so it starts near each optimum.
STARTS = {
    "Youn & Choi": (3.11, 2.06),
    "Lee & Jung": (2.97, 3.40),
    "Dakota's cantilever": (2.5, 2.5),
}


def _counting(problem: DesignProblem) -> tuple[object, set[bytes]]:
    """The model, and the different points that it has been given."""
    seen: set[bytes] = set()

    @wraps(problem.model)
    def model(**named: np.ndarray) -> dict[str, np.ndarray]:
        seen.update(row.tobytes() for row in np.column_stack(list(named.values())))
        return problem.model(**named)

    return model, seen


def _judged(problem: DesignProblem, design: dict[str, float], runs: int) -> dict[str, float]:
    cost = Formula(problem.cost).evaluate({n: np.array([v]) for n, v in design.items()}, 1)[0]
    worst = problem.exact(**design).max() / problem.target
    return {"runs": runs, "excess": cost / problem.optimum - 1, "worst": worst}


def _ours(name: str, seed: int) -> dict[str, float]:
    model, seen = _counting(problem := PROBLEMS[name])
    return _judged(problem, problem.solve(seed, model).design, len(seen))


def _double_loop(name: str, seed: int) -> dict[str, float]:
    """SLSQP, with each mode's reliability index by Abdo and Rackwitz's search from that mode's last
    design point, or else from the origin. A point that comes again is not counted again."""
    model, seen = _counting(problem := PROBLEMS[name])
    inputs, names = problem.inputs, list(problem.over)
    taken = problem.model.__code__.co_varnames[: problem.model.__code__.co_argcount]
    starts = {mode: [0.0] * inputs.dimension for mode in problem.modes}

    def index(mode: str, design: np.ndarray) -> float:
        def margin(u: list[float]) -> list[float]:
            row = inputs._values(np.array([u]), dict(zip(names, design[:, None], strict=True)))
            return model(**{n: row[:, inputs.names.index(n)] for n in taken})[mode].tolist()

        function = ot.PythonFunction(inputs.dimension, 1, margin)
        function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-5, function.getEvaluation()))
        normals = ot.RandomVector(ot.Normal(inputs.dimension))
        event = ot.ThresholdEvent(ot.CompositeRandomVector(function, normals), ot.Less(), 0.0)
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(starts[mode])
        form = ot.FORM(solver, event)
        try:
            form.run()
        except (RuntimeError, TypeError):  # no design point was found
            if any(starts[mode]):
                starts[mode] = [0.0] * inputs.dimension
                return index(mode, design)
            return float(np.copysign(10, margin([0.0] * inputs.dimension)[0]))
        starts[mode] = list(form.getResult().getStandardSpaceDesignPoint())
        return float(form.getResult().getGeneralisedReliabilityIndex())

    ot.Log.Show(ot.Log.NONE)
    bounds, cost = np.array(list(problem.over.values()), dtype=float), Formula(problem.cost)
    needed = -special.ndtri(problem.target)
    found = optimize.minimize(
        lambda design: cost.evaluate(dict(zip(names, design[:, None], strict=True)), 1)[0],
        STARTS[name],
        method="SLSQP",
        bounds=bounds,
        constraints={
            "type": "ineq",
            "fun": lambda d: [index(m, d) - needed for m in problem.modes],
        },
        options={"eps": 1e-3, "ftol": 1e-4},
    )
    return _judged(problem, dict(zip(names, found.x, strict=True)), len(seen))


def cheapest() -> str:
    rows = []
    for name in PROBLEMS:
        for label, trial in ("fartail", _ours), ("FORM double loop", _double_loop):
            t = over_seeds(partial(trial, name), SEEDS if trial is _ours else 1)
            runs, excess, worst = (np.median(own) for own in t.values())
            within = f"{np.count_nonzero(t['worst'] <= ALLOWED)} of {len(t['worst'])}"
            figures = f"{excess:+.2%}", f"{worst:.2f}, {t['worst'].max():.2f}"
            rows.append((name, label, f"{runs:,.0f}", *figures, within))
    header = "Runs", "Cost over the optimum", "Probability over the target: median, worst"
    return table(("Problem", "Method", *header, f"At most {ALLOWED}"), rows)


def _curve(place: int, seed: int) -> dict[str, object]:
    problem = CURVES[place]
    curve = problem.sweep(seed)
    value, low, high = np.array([[*vars(e).values()] for e in curve.probabilities]).T
    value, low, high = np.array([value, low, high]) / problem.probabilities
    side = np.where(value > 1, value - low, high - value)
    held = np.abs(value - 1) <= np.hypot(side, 1.96 * np.array(problem.errors))
    return {
        "error": abs(value - 1),
        "held": held,
        "width": (high - low) / 2,
        "warned": bool(curve.warnings),
    }


def curves() -> str:
    rows = []
    for place, problem in enumerate(CURVES):
        t = over_seeds(partial(_curve, place), SEEDS)
        errors, widths = (
            ", ".join(f"{own:.0%}" for own in np.median(t[key], axis=0))
            for key in ("error", "width")
        )
        worst = np.median(t["error"].max(axis=1))
        shares = (f"{own:.0%}" for own in (worst, t["held"].mean(), t["warned"].mean()))
        rows.append((problem.name, problem.budget, errors, widths, *shares))
    header = "Median error at each value", "Half-width", "Median of the worst", "Coverage", "Warned"
    return table(("Model", "Runs", *header), rows)
