"""The posterior of a model's parameters, given observations of its output."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fartail.alignment import by_row, index_of
from fartail.arrays import Floats
from fartail.designs import Points
from fartail.errors import InputError
from fartail.frames import columns_of, is_unlabelled
from fartail.inputs.fields import one_each
from fartail.inputs.joint import Inputs
from fartail.inputs.marginal import Marginal, as_marginal
from fartail.inputs.posterior import MixtureMap, PosteriorInputs
from fartail.inputs.space import Space, log_normal
from fartail.methods.tempering import Tempered, least_evaluations, temper
from fartail.models.fingerprint import digest
from fartail.models.function import as_model
from fartail.results.estimate import Estimate
from fartail.runs.evaluator import Evaluator
from fartail.runs.measure import Measure
from fartail.runs.response import Quantities
from fartail.runs.setup import RunSettings, evaluating
from fartail.validation import listing, numbers, whole


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """`parameters` has each one's posterior median and central 95%, and `samples` a weighted
    sample. The interval of `log_evidence` is its numerical error."""

    parameters: dict[str, Estimate]
    samples: Points
    log_evidence: Estimate
    calls: int
    seed: int
    warnings: tuple[str, ...]
    _prior: Inputs
    _posterior: MixtureMap
    _inherited: list[str]

    def inputs(self, others: Mapping[str, Any] | None = None) -> Inputs:
        """The posterior, joined by `others`, as the inputs of any question."""
        return PosteriorInputs(self._prior, self._posterior, others or {}, self._inherited)

    def __repr__(self) -> str:
        rows = {**self.parameters, "log evidence": self.log_evidence, "runs": f"{self.calls:,}"}
        width = max(map(len, rows))
        lines = [f"  {label:<{width}}  {value}" for label, value in rows.items()]
        return "\n".join(["Posterior", *lines, *(f"Warning: {w}" for w in self.warnings)])


def calibrate(
    model: Any,
    prior: Inputs,
    observed: ArrayLike,
    *,
    noise: Any,
    budget: int,
    conditions: Mapping[str, ArrayLike] | Any = None,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> Calibration:
    """Update `prior` by `observed` outputs, whose errors are independent and normal.

    `noise` is the errors' standard deviation: a number, one for each observation, or a distribution
    if it is to be inferred too. `conditions` has further inputs of the model by name, with a value
    for each observation: a dict, or a pandas or Polars frame. Rows that pandas has labelled are
    paired by those labels. The other arguments are those of `distribution`.
    """
    if not isinstance(prior, Inputs):
        raise InputError(f"prior must be an ft.Inputs, not {type(prior).__name__}.")
    data, model, budget = (
        _Observations(prior, observed, noise, {} if conditions is None else conditions),
        as_model(model),
        whole("budget", budget),
    )
    cases = len(data.cases)
    if budget < (needed := cases * least_evaluations(data.dimension)):
        raise InputError(
            f"A budget of {budget:,} is too small: {data.dimension} unknowns under {cases} sets of "
            f"conditions need {needed:,} runs. Raise it, or make unimportant parameters constant."
        )
    settings = RunSettings(seed, store, workers, executor, "safe", progress)
    study = digest("calibration", data.values.tobytes(), data.cases.tobytes(), repr(prior))
    with evaluating(model, data.space(), budget, settings, study, Quantities(), Measure()) as (
        evaluator,
        seed,
    ):
        found = temper(
            lambda points: data.log_likelihood(points, evaluator),
            data.dimension,
            budget // cases,
            np.random.default_rng(seed),
        )
        warnings = [*evaluator.review(), *_doubts(found), *data.misfit(found)]
    if failed := evaluator.failures.count:
        warnings.append(
            f"{failed:,} runs failed, and their parameters were taken to be impossible. The first: "
            + evaluator.failures.listed[0].reason
        )
    own, inherited = slice(prior.dimension), list(warnings)
    if not found.exact:
        inherited.append(
            "Its posterior is not normal, and a fitted mixture stands for it. The interval leaves "
            "out that fit's error, which can be large for an event that needs the calibrated "
            "inputs in their own tails, past about 1%. For such an event, use ft.Density."
        )
    points, columns = prior.from_normal(found.points[:, own]), dict(prior._columns)
    texts = prior._kinds().texts
    names = [name for name in prior._axes if isinstance(columns[name], int) and name not in texts]
    if isinstance(data.noise, Marginal):
        points = np.column_stack([points, data.noise.from_normal(found.points[:, -1])])
        columns["noise"], names = prior._width, [*names, "noise"]
    samples = Points(points, found.weights, columns, texts)
    mixture = found.mixture
    factors = np.linalg.cholesky(mixture.covariances()[:, own, own]).astype(float)
    return Calibration(
        {name: Estimate._spanning(samples[name], found.weights) for name in names},
        samples,
        found.log_evidence,
        evaluator.runs.calls,
        seed,
        tuple(warnings),
        prior,
        MixtureMap(mixture.shares, mixture.means[:, own], factors),
        inherited,
    )


class _Observations:
    """`cases` are the distinct rows of conditions, each of which takes a run of its own. Unknown
    noise is the last of the `dimension` unknowns."""

    def __init__(self, prior: Inputs, observed: Any, noise: Any, conditions: Any) -> None:
        conditions = _by_name(conditions)
        labels = map(index_of, (observed, *conditions.values(), noise))
        rows = next(filter(None, labels), None)
        self._prior = prior
        self.values = np.atleast_1d(numbers("observed", by_row("observed", observed, rows)))
        if self.values.ndim != 1 or not (count := len(self.values)):
            raise InputError("observed must be a list of one or more outputs.")
        self._names = list(conditions)
        columns = [
            one_each(name, conditions[name], count, "observation", rows) for name in conditions
        ]
        self.cases, which = np.unique(
            np.column_stack([np.zeros(count), *columns]), axis=0, return_inverse=True
        )
        self.cases, self._case_of = self.cases[:, 1:], which.ravel()
        self.noise: Marginal | Floats
        if isinstance(noise, Marginal) or callable(getattr(noise, "support", None)):
            self.noise = as_marginal(noise)
            least = self.noise.from_normal(np.array([-7.0]))[0]
        else:
            self.noise = one_each("noise", noise, count, "observation", rows)
            least = self.noise.min()
        if least <= 0:
            raise InputError("noise is a standard deviation, so it must always be greater than 0.")
        unknown = isinstance(self.noise, Marginal)
        if clash := [name for name in [*conditions, *["noise"] * unknown] if name in prior.names]:
            raise InputError(f"{listing(clash)} is also in the prior. Remove or rename it there.")
        self.dimension = prior.dimension + unknown

    def space(self) -> Space:
        """Its last coordinate is the number of the case."""
        prior = self._prior

        def values(points: Floats) -> Floats:
            cases = self.cases[points[:, -1].astype(int) % len(self.cases)]
            return np.hstack([prior.from_normal(points[:, :-1]), cases])

        columns = {**prior._columns, **{n: prior._width + i for i, n in enumerate(self._names)}}
        derived = {name: formula.names for name, formula in prior._derived.items()}
        described = prior._describe()
        return Space(
            prior.dimension + 1,
            columns,
            values,
            log_normal,
            described,
            derived=derived,
            kinds=prior._kinds(),
        )

    def log_likelihood(self, points: Floats, evaluator: Evaluator) -> Floats:
        cases = len(self.cases)
        own = np.repeat(points[:, : self._prior.dimension], cases, axis=0)
        outputs = evaluator(np.column_stack([own, np.tile(np.arange(cases), len(points))]))
        outputs, logs = outputs.reshape(-1, cases), np.zeros(len(points))
        spreads = np.broadcast_to(self._spreads(points), (len(points), len(self.values)))
        with np.errstate(all="ignore"):
            for value, case, spread in zip(self.values, self._case_of, spreads.T, strict=True):
                logs -= ((value - outputs[:, case]) / spread) ** 2 / 2 + np.log(spread)
        return np.where(np.isnan(logs), -np.inf, logs - len(self.values) * np.log(2 * np.pi) / 2)

    def misfit(self, found: Tempered) -> list[str]:
        best, count = found.log_likelihoods.argmax(), len(self.values)
        spreads = np.broadcast_to(self._spreads(found.points[[best]]), (1, count))
        squares = -2 * found.log_likelihoods[best] - np.log(2 * np.pi * spreads**2).sum()
        if not special.chdtrc(count, squares) < 1e-3:
            return []
        return [
            f"At best the model misses the observations by {np.sqrt(squares / count):.3g} times "
            "the noise, so the posterior is too narrow. Check the model, the units and the "
            "prior's bounds, or give noise a distribution."
        ]

    def _spreads(self, points: Floats) -> Floats:
        if isinstance(self.noise, Marginal):
            return self.noise.from_normal(points[:, -1:])
        return self.noise


def _by_name(conditions: Any) -> Mapping[str, Any]:
    """A frame's columns stay series, which keep their row labels."""
    if columns_of(conditions) is not None and not (
        len(conditions.columns) and is_unlabelled(conditions)
    ):
        return {str(label): conditions[label] for label in conditions.columns}
    if isinstance(conditions, list | tuple) and not conditions:
        return {}
    if not isinstance(conditions, Mapping):
        raise InputError(
            'conditions must be a dict by name, as {"load": [1, 2, 3]}, or a frame with named '
            "columns."
        )
    return conditions


def _doubts(found: Tempered) -> list[str]:
    warnings = []
    effective = 1 / (found.weights @ found.weights)
    apart = abs(found.sequential_evidence - found.log_evidence.value)
    if found.power < 1 or effective < 100 or apart > 2:
        warnings.append(
            f"The sampler has not converged: the posterior rests on {effective:.0f} effective "
            "samples, and may miss parts. Raise the budget."
        )
    if np.abs(found.weights @ found.points).max() > 4:
        warnings.append(
            "The observations lie far out in the prior's tail. Check its parameters and units."
        )
    return warnings
