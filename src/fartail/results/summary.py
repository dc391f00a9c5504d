"""A result in words and in plain values."""

import contextlib
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

from scipy import special

from fartail.errors import UnresolvedError
from fartail.results.estimate import Estimate
from fartail.results.result import Result
from fartail.validation import listing


def headline(result: Result) -> str:
    model = textwrap.shorten(result._record["model"], 60, placeholder=" ...")
    if result._event is None:
        return f"Distribution of {model}"
    return f"Probability of {result._event}, where y is {model}"


def answers(result: Result) -> list[tuple[str, Estimate]]:
    """The figures worth showing unasked, less those that the run did not resolve."""
    if (estimate := result.estimate) is not None:
        rows = [("approximate probability" if result._approximate else "probability", estimate)]
        if 0 < estimate.value < 1:
            index = 0.0 - special.ndtri([estimate.value, estimate.high, estimate.low])
            rows.append(("reliability index", Estimate(*map(float, index))))
        if (spread := result.input_uncertainty) is not None:
            rows.append(("median over input laws", spread))
        return rows
    tail = result._record["tail"]
    tails = [p for p in (1e-3, 1e-6, 1e-9) if p > tail * 1.001] + [tail]
    questions: list[tuple[str, Callable[[], Estimate]]] = [
        ("mean", result.mean),
        ("standard deviation", lambda: _root(result.moment(2))),
        *((f"quantile {_short(p)}", partial(result.quantile, p)) for p in tails[::-1]),
        ("median", partial(result.quantile, 0.5)),
        *((f"quantile 1 - {_short(p)}", partial(result.quantile, 1 - p)) for p in tails),
    ]
    rows = []
    for label, ask in questions:
        with contextlib.suppress(UnresolvedError):
            rows.append((label, ask()))
    return rows


def meaning(result: Result) -> str:
    """What the intervals take in, and what they cannot."""
    if result._approximate:
        return (
            "The limit state was replaced by a simple surface at its design point. The error of "
            "that is unknown, so there is no interval. Confirm the figure with a sampling method."
        )
    covered = "sampling error"
    if "pairs" in result._record["diagnostics"]:
        covered = "the cheap sample's error, and the doubt about how the fine output follows it"
    elif "error_over_expected" in result._record["diagnostics"]:
        covered = "sampling error and the surrogate's, which true runs have audited"
    fitted = (
        " The probability is the average over the plausible laws of the fitted inputs. Its range "
        "over those laws is given apart, and only more data would narrow that."
    )
    return (
        f"The 95% intervals cover {covered}. They take the model and the inputs as given, and "
        "cannot allow for a failure region that no run points to."
        + fitted
        * (result.input_uncertainty is not None)
    )


def provenance(result: Result) -> list[tuple[str, str]]:
    return [
        ("true runs", f"{result.calls:,} of a budget of {result.budget:,}"),
        *_failed_runs(result),
        ("method", result.method),
        ("why", result.reason),
        ("seed", str(result.seed)),
    ]


def _failed_runs(result: Result) -> list[tuple[str, str]]:
    if not result.failed:
        return []
    counted = {
        "failure": "counted as failures",
        "safe": "counted as safe",
        "either": "read both ways",
    }
    return [
        (
            "failed runs",
            f"{result.failed:,}, {counted[result._law.reading]}. "
            + "".join(failure.reason for failure in result.failures[:1]),
        )
    ]


def as_text(result: Result) -> str:
    rows = [(label, str(value)) for label, value in answers(result)]
    if result._approximate:
        found = result._record["diagnostics"]
        point = [f"{n} = {v:.5g}" for n, v in found["design_point"].items() if isinstance(v, float)]
        factors = [f"{name} {share:.1%}" for name, share in found["importance_factors"].items()]
        rows += [("design point", listing(point) or "a field"), ("importance", listing(factors))]
    rows += provenance(result)
    width = max(len(label) for label, _ in rows)
    lines = [
        textwrap.fill(
            text, 100, initial_indent=f"  {label:<{width}}  ", subsequent_indent=" " * (width + 4)
        )
        for label, text in rows
    ]
    warnings = [
        textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in result.warnings
    ]
    return "\n".join([headline(result), *lines, *warnings])


def as_dict(result: Result) -> dict[str, Any]:
    answer: dict[str, Any]
    if result.estimate is not None:
        answer = {"estimate": result.estimate.to_dict(), "event": str(result._event)}
        if (spread := result.input_uncertainty) is not None:
            answer["input_uncertainty"] = spread.to_dict()
    else:
        bins = result.histogram
        names = ("edges", "probability", "low", "high", "density")
        arrays = {name: getattr(bins, name).tolist() for name in names}
        answer = {
            "histogram": {
                **arrays,
                "below": bins.below.to_dict(),
                "above": bins.above.to_dict(),
                "failed": bins.failed.to_dict(),
            }
        }
    return {
        **answer,
        **{
            name: getattr(result, name)
            for name in ("calls", "failed", "budget", "seed", "method", "reason")
        },
        "warnings": list(result.warnings),
        "diagnostics": result.diagnostics,
    }


def _root(variance: Estimate) -> Estimate:
    return Estimate(variance.value**0.5, max(variance.low, 0) ** 0.5, variance.high**0.5)


def _short(p: float) -> str:
    return f"{p:.1e}".replace(".0e", "e").replace("e-0", "e-")
