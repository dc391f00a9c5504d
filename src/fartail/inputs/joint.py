"""Named inputs and their map from independent standard normals."""

from collections.abc import Collection, Mapping
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from fartail.arrays import Floats
from fartail.errors import InputError, at
from fartail.formulas.formula import Formula, in_order
from fartail.inputs.dependence import KINDS, copula_correlation
from fartail.inputs.families import FAMILIES, Normal
from fartail.inputs.fields import Expansion
from fartail.inputs.marginal import Marginal, as_marginal
from fartail.validation import listing, number, one_of, whole

_TRIAL_DRAWS, _TRIAL_VALUES = 1000, 100_000


class Inputs:
    """A model's inputs by name: distributions, random fields, constants, and formulas in those.

    `correlation` joins the distributions by a Gaussian copula. It is a matrix over them, in the
    order given and without constants or fields, or a mapping such as `{("a", "b"): 0.5}`.
    `correlation_kind` says what it measures: "pearson", "spearman" or "normal" (the copula's own).
    """

    # Set only where there are any: the state of an Inputs that a model refers to is part of that
    # model's identity in a store.
    _derived: Mapping[str, Formula] = MappingProxyType({})

    def __init__(
        self,
        variables: Mapping[str, Any],
        *,
        correlation: ArrayLike | Mapping[tuple[str, str], float] | None = None,
        correlation_kind: str = "pearson",
    ) -> None:
        if not isinstance(variables, Mapping) or not all(isinstance(k, str) for k in variables):
            raise InputError('Inputs takes a dict by name, as {"load": ft.Normal(mean=5, std=1)}.')
        one_of("correlation kind", correlation_kind, KINDS)
        self._variables = {
            name: _as_variable(name, own, variables) for name, own in variables.items()
        }
        self.names: tuple[str, ...] = tuple(variables)

        formulas = {k: v for k, v in self._variables.items() if isinstance(v, Formula)}
        for name, formula in formulas.items():
            with at(name):
                formula.require_names(self.names)
        if formulas:
            self._derived = in_order(formulas)

        # Where each input sits among the model's columns, and among the standard normals.
        self._columns: dict[str, int | slice] = {}
        self._axes: dict[str, int | slice] = {}
        width = dimension = 0
        for name, variable in self._variables.items():
            if isinstance(variable, Expansion):
                self._columns[name] = slice(width, width := width + variable.size)
                self._axes[name] = slice(dimension, dimension := dimension + variable.modes)
                continue
            self._columns[name], width = width, width + 1
            if isinstance(variable, Marginal):
                self._axes[name], dimension = dimension, dimension + 1
        if not dimension:
            raise InputError("None of the inputs is random. Give at least one a distribution.")
        self._width = width
        self.dimension: int = dimension

        marginals = {k: v for k, v in self._variables.items() if isinstance(v, Marginal)}
        self.normal_correlation: Floats | None = None
        if correlation is not None:
            self.normal_correlation = copula_correlation(correlation, correlation_kind, marginals)
            self._factor = np.linalg.cholesky(self.normal_correlation)
            self._joined = np.array([self._axes[name] for name in marginals])

        # All-normal inputs are common at high dimension, where a loop over columns would dominate.
        self._affine: tuple[Floats, Floats] | None = None
        normals = [v.parameters for v in self._variables.values() if isinstance(v, Normal)]
        self._unit = normals == [{"mean": 0, "std": 1}] * len(self.names) and correlation is None
        if len(normals) == len(self.names):
            self._affine = (
                np.array([p["mean"] for p in normals]),
                np.array([p["std"] for p in normals]),
            )
        if self._derived:
            self._try_formulas()

    @classmethod
    def standard_normal(cls, dimension: int) -> "Inputs":
        """Independent standard normals named x1, x2, ..."""
        unit = Normal(mean=0, std=1)
        return cls({f"x{i + 1}": unit for i in range(whole("dimension", dimension))})

    def from_normal(self, u: ArrayLike) -> Floats:
        """Rows of independent standard normals to rows in the user's units.

        The result has a column for each input in order, and for each point of a field.
        """
        z = self._joint_scores(_rows(u, self.dimension))
        if self._affine is not None:
            x = z * self._affine[1]
            x += self._affine[0]
            return x
        x = np.empty((len(z), self._width))
        for name, variable in self._variables.items():
            if isinstance(variable, float):
                x[:, self._columns[name]] = variable
            elif not isinstance(variable, Formula):
                x[:, self._columns[name]] = variable.from_normal(z[:, self._axes[name]])
        return self._with_derived(x)

    def _with_derived(self, x: Floats, known: Collection[str] = ()) -> Floats:
        """Fills in the columns of the formulas, other than the `known` ones."""
        for name, formula in self._derived.items():
            if name in known:
                continue
            with at(name):
                values = formula.evaluate(self._arguments(formula, x), len(x))
                if values.ndim > 1:
                    raise InputError(f"{formula!r} is a vector. Reduce it, as with max().")
            x[:, self._columns[name]] = values
        return x

    def to_normal(self, x: ArrayLike) -> Floats:
        """The inverse of `from_normal`."""
        rows = _rows(x, self._width)
        u = np.empty((len(rows), self.dimension))
        for name, variable in self._variables.items():
            if not isinstance(variable, float | Formula):
                u[:, self._axes[name]] = variable.to_normal(rows[:, self._columns[name]])
        return self._independent(u)

    def _arguments(self, formula: Formula, x: Floats) -> dict[str, Floats]:
        return {name: x[:, self._columns[name]] for name in formula.names if name in self._columns}

    def _try_formulas(self) -> None:
        """So that a formula's mistakes show before any run."""
        count = int(np.clip(_TRIAL_VALUES // self._width, 2, _TRIAL_DRAWS))
        x = self.from_normal(np.random.default_rng(0).standard_normal((count, self.dimension)))
        for name, formula in self._derived.items():
            if not (defined := np.isfinite(x[:, self._columns[name]])).all():
                used = self._arguments(formula, x[~defined]).items()
                where = listing(f"{n} = {values[0]:.6g}" for n, values in used if values.ndim == 1)
                raise InputError(
                    f"{name}: {formula!r} is undefined{where and ' at '}{where}. Truncate the "
                    "inputs, or guard the formula with max() or where()."
                )

    def _joint_scores(self, u: Floats) -> Floats:
        """From independent standard normals to the dependent scores that the variables take."""
        if self.normal_correlation is None:
            return u
        scores = u.copy()
        scores[:, self._joined] = u[:, self._joined] @ self._factor.T
        return scores

    def _independent(self, scores: Floats) -> Floats:
        if self.normal_correlation is None:
            return scores
        u = scores.copy()
        u[:, self._joined] = linalg.solve_triangular(
            self._factor, scores[:, self._joined].T, lower=True, check_finite=False
        ).T
        return u

    def _mixing(self) -> Floats | None:
        """The matrix M, with rows of unit length, for which the scores go as M u near the centre.
        None if they are independent."""
        if not self._is_dependent():
            return None
        steps = np.eye(self.dimension)
        slopes = (self._joint_scores(steps) - self._joint_scores(-steps)).T
        return np.asarray(slopes / np.linalg.norm(slopes, axis=1, keepdims=True))

    def _is_dependent(self) -> bool:
        return self.normal_correlation is not None

    def _uncertain(self) -> dict[str, Marginal]:
        """The variables whose laws may themselves be in doubt."""
        return {name: v for name, v in self._variables.items() if isinstance(v, Marginal)}

    def _cautions(self) -> list[str]:
        return [f"{name}: {w}" for name, v in self._uncertain().items() for w in v._cautions()]

    def _describe(self) -> dict[str, str]:
        described = {name: repr(variable) for name, variable in self._variables.items()}
        if self.normal_correlation is not None:
            described["(copula)"] = str(self.normal_correlation.round(6).tolist())
        return described

    def __repr__(self) -> str:
        body = ", ".join(f"{name!r}: {text}" for name, text in self._describe().items())
        return f"Inputs({{{body}}})"


def _as_variable(
    name: str, value: Any, names: Collection[str]
) -> Marginal | Expansion | Formula | float:
    if isinstance(value, Expansion | Formula):
        return value
    if isinstance(value, Real):
        return number(name, value)
    with at(name):
        if isinstance(value, str) and value.lower() in FAMILIES and value not in names:
            raise InputError(
                f'"{value}" is not a distribution. Give one with its parameters, as '
                "ft.Normal(mean=5, std=1)."
            )
        return Formula(value) if isinstance(value, str) else as_marginal(value)


def _rows(values: ArrayLike, width: int) -> Floats:
    rows = np.asarray(values, dtype=float)
    if rows.ndim != 2 or rows.shape[1] != width:
        raise InputError(f"Expected an array of shape (n, {width}), not {rows.shape}.")
    return rows
