"""Fits a form's numbers by maximising the marginal likelihood, under weak priors."""

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from fartail.arrays import Floats, Ints
from fartail.surrogates.gp.correlation import correlations, slopes
from fartail.surrogates.gp.form import CONSTANT, JITTER, Fit
from fartail.surrogates.gp.warps import Family

# Log variances range far more widely than log lengths, so the search takes longer steps in them.
_STRIDE = 3.0
_VARIANCE_LIMITS = [(-30.0, 9.0)] * 4 + [(-30.0, 0.0)]
# In nats: the cost of each e-fold of noise, and of each fitted number.
_NOISE_COST, _RATE_COST, _RIDGE_COST, _WARP_COST = 0.15, 0.5, 1.3, 1.5
_STEP = 1e-5


class Evidence:
    """With `labels`, runs of different pieces are independent, and share only the numbers."""

    def __init__(
        self, start: Fit, z: Floats, outputs: Floats, marks: Floats, labels: Ints | None = None
    ) -> None:
        self._start, self._z, self._outputs = start, z, outputs
        self._family = Family(start.form.warp, outputs, marks)
        # A bound that closed in on the extreme output would otherwise gain without limit.
        self._inner = np.clip(outputs, *np.sort(outputs)[[1, -2]])
        self._same = None if labels is None else labels == labels[:, None]
        dimension = z.shape[1]
        inner = z @ z.T / dimension
        self._trends = np.array([inner, z**2 @ (z**2).T / dimension, inner**2]).reshape(3, -1)
        self._trends[:, :: len(z) + 1] *= 1 + JITTER
        rates = 1 if start.form.rank else dimension
        self._ends = np.cumsum([5, rates, dimension * start.form.rank]).tolist()

    def maximise(self, effort: int, *, survey: bool = False, careful: bool = False) -> Fit:
        """`effort` is a number of evaluations. `survey` first tries a spread of warps.

        The optimiser's first step is the whole gradient. From a start that fits badly, that lands
        on the limits, where all is noise and no slope leads back. `careful` makes it a unit step.
        """
        start = self._start
        rates = np.log(start.rates)
        rest = np.concatenate(
            [
                np.log(start.variances) / _STRIDE,
                [rates.mean()] if start.form.rank else rates,
                start.ridges.ravel(),
            ]
        )
        warps = self._family.starts(start.warp)
        if survey and len(warps) > 1:
            warps = self._surveyed(rest, warps)
        limits = [(a / _STRIDE, b / _STRIDE) for a, b in _VARIANCE_LIMITS]
        limits += [(-8.0, 3.0)] * (self._ends[1] - 5) + [(-20.0, 20.0)] * start.ridges.size
        limits += self._family.limits
        first = np.clip(np.append(rest, warps[0]), *np.transpose(limits))
        self._best = (np.inf, first)
        self._calls, self._effort = 0, effort
        try:
            unit = max(1.0, float(np.linalg.norm(self._objective(first)[1]))) if careful else 1.0

            def objective(parameters: Floats) -> tuple[float, Floats]:
                loss, gradient = self._objective(parameters)
                return loss / unit, gradient / unit

            options = {"ftol": 1e-4 / unit, "gtol": 1e-5 / unit, "maxls": 6}
            optimize.minimize(
                objective, first, jac=True, method="L-BFGS-B", bounds=limits, options=options
            )
        except StopIteration:
            pass
        loss, best = self._best
        fit = self._fit(best)
        assert fit.warp is not None
        warped = fit.warp.forward(self._outputs)
        cost = (
            _RATE_COST * (self._ends[1] - 5)
            + _RIDGE_COST * start.ridges.size
            + _WARP_COST * len(self._family.limits)
        )
        numbers = (fit.variances, fit.rates, fit.ridges, fit.warp)
        return Fit(fit.form, *numbers, warped.mean(), warped.std(), loss + cost)

    def _fit(self, parameters: Floats) -> Fit:
        first, second, third = self._ends
        dimension, form = self._z.shape[1], self._start.form
        return Fit(
            form,
            np.exp(_STRIDE * parameters[:first]),
            np.exp(parameters[first:second]) * np.ones(dimension),
            parameters[second:third].reshape(dimension, form.rank),
            self._family.warp(parameters[third:]),
        )

    def _warped(self, parameters: Floats) -> tuple[Floats, float]:
        """The standardised latent values, and the log of the map's Jacobian."""
        warp = self._family.warp(parameters)
        latent = warp.forward(self._outputs)
        latent -= latent.sum() / len(latent)
        scale = np.sqrt(latent @ latent / len(latent))
        return latent / scale, warp.log_slope(self._inner).sum() - len(latent) * np.log(scale)

    def _factor(self, fit: Fit) -> tuple[Floats | None, Floats, Floats]:
        features, count = fit.features(self._z), len(self._z)
        correlation = correlations(features, features, fit.form.shape)
        matrix = (fit.variances[:3] @ self._trends).reshape(count, count)
        matrix += fit.variances[3] * correlation + CONSTANT
        matrix.flat[:: count + 1] += fit.variances[4] + JITTER * (CONSTANT + fit.variances[3])
        if self._same is not None:
            matrix *= self._same
        root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        return None if failed else root, features, correlation

    def _surveyed(self, rest: Floats, warps: list[Floats]) -> list[Floats]:
        """The best first, each judged at the overall variance that suits it."""
        root = self._factor(self._fit(np.append(rest, warps[0])))[0]
        if root is None:
            return warps

        def loss(parameters: Floats) -> float:
            latent, jacobian = self._warped(parameters)
            misfit = latent @ lapack.dpotrs(root, latent, lower=True)[0]
            return float(len(latent) / 2 * np.log(misfit) - jacobian)

        return sorted(warps, key=loss)

    def _objective(self, parameters: Floats) -> tuple[float, Floats]:
        if self._calls == self._effort:
            raise StopIteration
        self._calls += 1
        fit, (first, second, third) = self._fit(parameters), self._ends
        root, features, correlation = self._factor(fit)
        gradient = np.zeros(len(parameters))
        if root is None:
            return 1e9, gradient
        latent, jacobian = self._warped(parameters[third:])
        weights = lapack.dpotrs(root, latent, lower=True)[0]
        loss = latent @ weights / 2 + np.log(root.diagonal()).sum() - jacobian

        # The loss changes by half the sum of `pull` times the change in the covariance.
        half = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        pull = half + half.T
        pull.flat[:: len(pull) + 1] /= 2
        pull -= weights[:, None] * weights
        if self._same is not None:
            pull *= self._same
        trace = pull.trace()
        gradient[:3] = self._trends @ pull.ravel()
        gradient[3:5] = np.vdot(pull, correlation) + JITTER * trace, trace
        gradient[:5] *= _STRIDE * fit.variances / 2
        pull *= slopes(features, fit.form.shape, correlation)
        by_feature = fit.variances[3] * (pull @ features - pull.sum(axis=1)[:, None] * features)
        dimension = self._z.shape[1]
        by_rate = (by_feature * features)[:, :dimension].sum(axis=0)
        gradient[first:second] = by_rate.sum() if fit.form.rank else by_rate
        gradient[second:third] = (self._z.T @ by_feature[:, dimension:]).ravel()
        for index in range(third, len(parameters)):
            moved = parameters.copy()
            moved[index] += _STEP
            after, jacobian_after = self._warped(moved[third:])
            gradient[index] = (weights @ (after - latent) - jacobian_after + jacobian) / _STEP

        loss += _NOISE_COST * _STRIDE * parameters[4]
        gradient[4] += _NOISE_COST * _STRIDE
        offsets = parameters[first:second] - np.log(0.3 / np.sqrt(dimension))
        ridges = parameters[second:third]
        loss += offsets @ offsets / 12 + ridges @ ridges / 2
        gradient[first:second] += offsets / 6
        gradient[second:third] += ridges
        if loss < self._best[0]:
            self._best = (float(loss), parameters.copy())
        return float(loss), gradient
