"""A result in words and in plain values."""

import contextlib
import textwrap
from typing import Any

from scipy import special

from fartail.errors import UnresolvedError
from fartail.results.estimate import Estimate
from fartail.results.input_uncertainty import InputUncertainty
from fartail.results.result import Result
from fartail.results.sensitivity import Sensitivity
from fartail.validation import listing

# A mode's drivers are the few inputs with at least this share in it.
_MOST_DRIVERS, _LEAST_SHARE = 4, 0.03
# An event that is likelier than this moves no input enough to show.
_ALL_BUT_CERTAIN = 0.95


def headline(result: Result) -> str:
    model = textwrap.shorten(result._record["model"], 60, placeholder=" ...")
    if result._fails is not None:
        what = f"any of {listing(result.modes)}" if len(result.modes) > 1 else result._event
        return f"Probability of {textwrap.shorten(str(what), 120, placeholder=' ...')}"
    if result._event is None:
        return f"Distribution of {result._record.get('of') or model}"
    return f"Probability of {result._event}" + f", where y is {model}" * (result._quantity == "y")


def drivers(result: Result, mode: str | None) -> Sensitivity | None:
    estimate = result.estimate if mode is None else result.modes[mode]
    if estimate is not None and estimate.value > _ALL_BUT_CERTAIN:
        return None
    try:
        return result.sensitivity(mode)
    except UnresolvedError:
        return None


def mode_table(result: Result) -> list[list[str]]:
    """A header, and a row for each mode."""
    rows = [
        [name, result._event_of(name), str(estimate), _driven_by(drivers(result, name))]
        for name, estimate in result.modes.items()
    ]
    return [["mode", "event", "probability", "driven by"], *rows]


def _driven_by(found: Sensitivity | None) -> str:
    if found is None:
        return ""
    leading = [(name, share) for name, share in found.shares.items() if share >= _LEAST_SHARE]
    return ", ".join(
        f"{name} {share:.0%} {found.directions[name]}".rstrip()
        for name, share in (leading or list(found.shares.items()))[:_MOST_DRIVERS]
    )


def answers(result: Result) -> list[tuple[str, Estimate]]:
    """The figures worth showing unasked, less those that the run did not resolve."""
    if (estimate := result.estimate) is not None:
        rows = [("approximate probability" if result._approximate else "probability", estimate)]
        if 0 < estimate.value < 1:
            index = 0.0 - special.ndtri([estimate.value, estimate.high, estimate.low])
            rows.append(("reliability index", Estimate(*map(float, index))))
        if isinstance(spread := result.input_uncertainty, Estimate):
            rows.append(("median over input laws", spread))
        return rows
    rows = []
    with contextlib.suppress(UnresolvedError):
        rows.append(("mean", result.mean()))
    with contextlib.suppress(UnresolvedError):
        rows.append(("standard deviation", _root(result.moment(2))))
    ranges = _quantile_ranges(result)
    for label, p in _quantiles(result).items():
        with contextlib.suppress(UnresolvedError):
            rows.append((label, result.quantile(p)))
            if p in ranges:
                rows.append(("  over input laws", ranges[p]))
    return rows


def _quantiles(result: Result) -> dict[str, float]:
    tail = result._record["tail"]
    tails = [p for p in (1e-3, 1e-6, 1e-9) if p > tail * 1.001] + [tail]
    return {
        **{f"quantile {_short(p)}": p for p in tails[::-1]},
        "median": 0.5,
        **{f"quantile 1 - {_short(p)}": 1 - p for p in tails},
    }


def _quantile_ranges(result: Result) -> dict[float, Estimate]:
    """Over the plausible laws of fitted inputs."""
    ranges = {}
    if isinstance(spread := result.input_uncertainty, InputUncertainty):
        for p in _quantiles(result).values():
            with contextlib.suppress(UnresolvedError):
                ranges[p] = spread.quantile(p)
    return ranges


def meaning(result: Result) -> str:
    """What the intervals take in, and what they cannot."""
    if result._approximate:
        return (
            "The limit state was replaced by a simple surface at its design point. The error of "
            "that is unknown, so there is no interval. Confirm the figure with a sampling method."
        )
    covered = "sampling error"
    diagnostics = result._record["diagnostics"]
    diagnostics = next(iter(diagnostics.get("passes", {}).values()), diagnostics)
    if "pairs" in diagnostics:
        covered = "the cheap sample's error, and the doubt about how the fine output follows it"
    elif "error_over_expected" in diagnostics:
        covered = "sampling error and the surrogate's, which true runs have audited"
    fitted = (
        f" The {'probability' if result.estimate else 'distribution'} is the average over the "
        "plausible laws of the fitted inputs. Its range over those laws is given apart, and only "
        "more data would narrow that."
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
        *_outlook(result),
        *_failed_runs(result),
        ("method", result.method),
        ("why", result.reason),
        ("seed", str(result.seed)),
    ]


def _outlook(result: Result) -> list[tuple[str, str]]:
    diagnostics = result._record["diagnostics"]
    if more := diagnostics.get("runs_to_halve"):
        return [("outlook", f"About {more:,} more runs would halve the interval.")]
    if not diagnostics.get("settled"):
        return []
    left = result.budget - result.calls
    return [
        (
            "outlook",
            "The answer has settled" + f", so {left:,} runs were left unspent" * (left > 1) + ".",
        )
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
    for name, event, estimate, driven in mode_table(result)[1:]:
        rows += [(f"mode {name}", estimate), ("  when", event)]
        rows += [("  driven by", driven)] * bool(driven)
    if "design_point" in (found := result._record["diagnostics"]):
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
    title = [result._record["title"]] if result._record.get("title") else []
    return "\n".join([*title, headline(result), *lines, *warnings])


def as_dict(result: Result) -> dict[str, Any]:
    answer: dict[str, Any]
    if result.estimate is not None:
        answer = {"estimate": result.estimate.to_dict(), "event": str(result._event)}
        if isinstance(spread := result.input_uncertainty, Estimate):
            answer["input_uncertainty"] = spread.to_dict()
        if result._fails is not None:
            answer["modes"] = {name: _mode_dict(result, name) for name in result.modes}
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
        if result.input_uncertainty is not None:
            ranges = [{"p": p, **own.to_dict()} for p, own in _quantile_ranges(result).items()]
            answer["input_uncertainty"] = {"quantiles": ranges}
    return {
        **{key: value for key in ("title", "of") if (value := result._record.get(key))},
        **answer,
        **{
            name: getattr(result, name)
            for name in ("calls", "failed", "budget", "seed", "method", "reason")
        },
        "warnings": list(result.warnings),
        "diagnostics": result.diagnostics,
    }


def _mode_dict(result: Result, name: str) -> dict[str, Any]:
    found = drivers(result, name)
    return {
        **result.modes[name].to_dict(),
        "event": result._event_of(name),
        "shares": found.shares if found else {},
        "directions": found.directions if found else {},
    }


def _root(variance: Estimate) -> Estimate:
    return Estimate(variance.value**0.5, max(variance.low, 0) ** 0.5, variance.high**0.5)


def _short(p: float) -> str:
    return f"{p:.1e}".replace(".0e", "e").replace("e-0", "e-")
