"""A Gaussian process for one response, with errors whose size is fitted too.

The mean of r replications at a place u, where the function is d above its least value, errs with
the variance

    (noise + rising d^2) / r  +  relative d^2  +  remote |u|^3.

The last two stand for misfit, so that steep or far samples count only as far as they agree with
the rest. Errors follow Student's law, by reweighting. Its degrees of freedom grow with the calls,
so that outliers are discounted at first, and in the end it is the mean that is fitted.

Under common random numbers, each block has a level and a smooth error of its own. Neither varies
more than the replications of one point do, so blocks can be compared while the function rises by
more than that. Nearer the minimum the levels are left free, and only differences in a block count.
"""

import math

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from metasimplex.core.arrays import Array, Indices
from metasimplex.methods.noisy import likelihood
from metasimplex.methods.noisy.covariance import CONSTANT, DEGREES, KERNEL, Covariance, squares
from metasimplex.methods.noisy.pure_error import PureError
from metasimplex.methods.noisy.sample_set import SampleSet
from metasimplex.methods.noisy.settings import SurrogateSettings

STREAM, NOISE, RISING, RELATIVE, REMOTE = range(KERNEL + 1, KERNEL + 6)  # further variances
JITTER = 1e-11  # guard: of the diagonal, which keeps the matrix positive definite
FARTHEST_LOGS = (-30.0, 14.0)  # guard: from the priors, past which a variance drowns in rounding
# A guard, as a log share of the pure error: from lower down, rare events all pass for outliers.
LEAST_NOISE = -3.0
LARGEST = 1e8  # guard: in units, so that the squares of values can be added to small ones


class Surrogate:
    """Places are in the sampled region's coordinates. Values come and go in the user's units."""

    def __init__(self, dim: int, settings: SurrogateSettings, paired: bool) -> None:
        self.pure_error, self._settings, self._paired = PureError(paired), settings, paired
        self.total_error = PureError(paired=False)  # with what the points of a block share
        second, third = settings.curvature_prior, settings.cubic_prior
        trend = [1, second, third, third**1.25, second, third, third**1.25, 1]
        errors = [third, 1, settings.relative_prior, settings.relative_prior, settings.remote_prior]
        self._medians = np.log([*trend, settings.kernel_prior, *errors])
        self._logs, self._unit = self._medians.copy(), 0.0  # variances are in this unit, squared
        self._prior = Covariance(np.empty(0), np.eye(dim) / settings.length, np.eye(dim))

    def fit(
        self, samples: SampleSet, column: int, places: Array, variables: Array, calls: int
    ) -> None:
        """Fit a column of samples that all have values, and note in them what was fitted."""
        settings, is_first = self._settings, not self._unit
        self._places, self._prior.variables = places, variables
        total = self.total_error.upper_limit(settings.noise_level)
        values, observed, fitted = self._in_units(samples, column, total)
        caps = self._caps(is_first, total)
        freedom = settings.tail_freedom * math.sqrt(max(1.0, calls / (10 * places.shape[1])))
        trend, inflation = self._prior.trend_components(places), samples.inflation[:, column]
        together = np.equal.outer(samples.blocks, samples.blocks) if self._paired else None
        for left in reversed(range(1 + settings.fit_iterations * (1 + is_first))):
            self._logs = np.minimum(self._logs, caps)
            self._least, variances = fitted.min(), np.exp(self._logs)
            self._variances, self._prior.variances = variances, variances[:STREAM]
            floor = 0.0 if self.has_free_levels else self._least
            rises = np.maximum(fitted - self._least, observed - floor)
            errors = self._errors(places, rises, samples.counts) * inflation
            base = self._prior.base(places, places)
            kernel = base * base * base
            signal = np.tensordot(variances[:KERNEL], trend, 1)
            signal += variances[KERNEL] * kernel + CONSTANT
            matrix, stream = signal.copy(), np.zeros(0)
            if together is not None:
                stream = together * kernel * (variances[STREAM] / samples.counts)
                matrix += stream + self._level_variance * together
            self._condition(matrix, errors.sum(axis=0), values)
            fitted, residuals = signal @ self._weights, self._nuggets * self._weights
            # The expectation step for Student's errors: the mean square error, given the values.
            unexplained = self._nuggets * (1 - self._nuggets * squares(self._whitener.T))
            scores = (residuals**2 + unexplained.clip(0)) * inflation / self._nuggets
            inflation = np.maximum(1.0, (freedom + scores) / (freedom + 1))
            if left:
                self._improve(trend, variances[KERNEL] * kernel, base, stream, errors, caps)
        expected = self._errors(places, fitted - self._least, samples.counts).sum(axis=0)
        self.surprises = residuals / np.sqrt(expected + JITTER * CONSTANT)  # in deviations
        samples.fitted[:, column] = self._level + self._unit * fitted
        samples.inflation[:, column] = inflation

    def mean(self, places: Array) -> Array:
        covariances = self._prior(places, self._places)
        return np.asarray(self._level + self._unit * (covariances @ self._weights))

    def derivatives(self, place: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of the mean."""
        return self._prior.derivatives(place, self._places, self._unit * self._weights)

    def posterior(self, places: Array) -> tuple[Array, Array]:
        """Return the mean and the covariance at places in rows, or at each stack of them."""
        covariances = self._prior(places.reshape(-1, places.shape[-1]), self._places)
        means = self._level + self._unit * (covariances @ self._weights)
        known = dtrmm(1.0, self._whitener, covariances.T, lower=1).T.reshape(*places.shape[:-1], -1)
        left = self._prior(places, places) - known @ np.swapaxes(known, -1, -2)
        return means.reshape(places.shape[:-1]), self._unit**2 * left

    def sampling_variance(self, places: Array, means: Array, count: int) -> Array:
        """Return what a new mean of `count` values is worth, as a variance. Misfit counts more."""
        rises = ((means - self._level) / self._unit - self._least).clip(0)
        noise, rising, relative, remote = self._errors(places, rises, count)
        misfit = self._settings.bias_weight * (relative + remote)
        rounding = JITTER * (CONSTANT + self._variances[KERNEL])
        return np.asarray(self._unit**2 * (noise + rising + misfit + rounding))

    def block_covariance(self, places: Array, count: int) -> Array | float:
        """Return the covariance of the error that the points of a new block would share."""
        if not self._paired:
            return 0.0
        smooth = self._variances[STREAM] / count * self._prior.kernel(places, places)
        return np.asarray(self._unit**2 * (self._level_variance + smooth))

    @property
    def deviations(self) -> Array:
        """The standard deviation of each sample's error."""
        return np.asarray(self._unit * np.sqrt(self._nuggets))

    @property
    def noise(self) -> float:
        """The deviation of one replication at the minimum, less what pairing cancels."""
        fitted = self._unit**2 * self._variances[NOISE]
        # Under pairing, most of it may have been fitted as the blocks' smooth errors.
        return math.sqrt(max(fitted, self.pure_error.variance * self._paired))

    def misfit_near(self, place: Array, radius: float) -> float:
        """Return the mean residual of the samples near a place, in standard errors."""
        near = self.surprises[squares(self._places - place) < radius**2]
        return float(near.sum()) / math.sqrt(max(1, len(near)))

    def highest_noise(self, level: float) -> float:
        """Return an upper limit on the deviation of one replication at the minimum."""
        pure = self.pure_error.variance
        doubt = self.pure_error.upper_limit(level) / pure if pure else 1.0
        return self.noise * math.sqrt(doubt)

    def change_basis(self, change: Array) -> None:
        """Keep the fitted parameters, now that the region's basis is multiplied by `change`."""
        self._prior.metric = change.T @ self._prior.metric
        growth = math.log(np.square(change).sum() / len(change))
        self._logs[:KERNEL] += growth * DEGREES
        self._logs[REMOTE] += growth * 1.5

    def _in_units(
        self, samples: SampleSet, column: int, total: float
    ) -> tuple[Array, Array, Array]:
        """Return the values, lower limits on their means, and the last fit's values.

        The levels of the blocks are free once the `total` variance rivals the rises within them.
        """
        values = samples.means[:, column]
        rises = _within_blocks(values, samples.blocks) if self._paired else values
        latest = self._latest(rises[rises > 0])
        self.has_free_levels = self._paired and not (len(latest) and np.median(latest) ** 2 > total)
        values = self._standardized(rises if self.has_free_levels else values, samples.counts[-1])
        self._level_variance = CONSTANT if self.has_free_levels else total / self._unit**2
        # A value that is clearly high counts as high, even while the fit does not follow it.
        error = self.pure_error if self.has_free_levels else self.total_error
        observed = values - 3 * np.sqrt(error.variance / samples.counts) / self._unit
        fitted = (samples.fitted[:, column] - self._level) / self._unit
        if self.has_free_levels:  # only differences are known
            observed -= values.min()
            fitted -= np.nanmin(fitted, initial=np.inf) - values.min()
        return values, observed, np.where(np.isnan(fitted), values, fitted)

    def _latest(self, values: Array) -> Array:
        return values[-4 * self._places.shape[1] - 6 :]

    def _standardized(self, values: Array, count: int) -> Array:
        """Return the values, in a unit that is the typical rise among the latest of them."""
        latest = np.sort(self._latest(values))
        self._level = float(latest[min(1, len(latest) - 1)])  # the lowest may be an outlier
        rises = np.sort(np.abs(latest - self._level))
        typical = max(rises[len(rises) // 2], math.sqrt(self.pure_error.variance / count))
        unit = float(typical or rises[-1] or self._unit or 1.0)
        shifts = np.full(len(self._logs), 2 * math.log((self._unit or unit) / unit))
        shifts[[RISING, RELATIVE]] = 0.0
        self._logs = self._medians + (self._logs + shifts - self._medians).clip(*FARTHEST_LOGS)
        self._unit = unit
        return np.asarray(((values - self._level) / unit).clip(-LARGEST, LARGEST))

    def _caps(self, is_first: bool, total: float) -> Array:
        """Centre the noise's prior on the pure error, and return the highest log variances."""
        caps, settings = np.full(len(self._logs), np.inf), self._settings
        pure = self.pure_error.variance, self.pure_error.upper_limit(settings.noise_level)
        self._medians[NOISE], caps[NOISE] = np.log(np.divide(pure, self._unit**2) + 10 * JITTER)
        if is_first:
            self._logs[NOISE] = self._medians[NOISE]
        self._logs[NOISE] = max(self._logs[NOISE], self._medians[NOISE] + LEAST_NOISE)
        caps[[RISING, RELATIVE]] = math.log(settings.most_relative)
        caps[STREAM] = math.log(total / self._unit**2 + 10 * JITTER) if self._paired else np.inf
        return caps

    def _errors(self, places: Array, rises: Array, counts: Array | int) -> Array:
        """Return the four parts of each error's variance."""
        noise, rising, relative, remote = self._variances[NOISE:]
        parts = noise / counts + 0 * rises, rising * rises**2 / counts, relative * rises**2
        return np.array([*parts, remote * squares(places) ** 1.5])

    def _condition(self, matrix: Array, errors: Array, values: Array) -> None:
        self._nuggets = errors + JITTER * matrix.diagonal()  # each sample's error variance
        matrix.flat[:: len(values) + 1] += self._nuggets
        factor, failure = dpotrf(matrix.T, lower=1, overwrite_a=1)
        if failure:
            raise FloatingPointError("the surrogate's covariance has overflowed")
        self._whitener = dtrtri(factor, lower=1, overwrite_c=1)[0]
        self._weights = self._whitener.T @ (self._whitener @ values)

    def _improve(
        self, trend: Array, kernel: Array, base: Array, stream: Array, errors: Array, caps: Array
    ) -> None:
        """Take a Newton step in the variances and the metric, given the parts of the covariance."""
        weights, settings, scales = self._weights, self._settings, self._variances[:KERNEL]
        residual = np.outer(weights, weights) - self._whitener.T @ self._whitener
        traces, changes = np.zeros(len(self._logs)), np.zeros((len(self._logs), len(weights)))
        traces[:KERNEL] = scales * (trend.reshape(KERNEL, -1) @ residual.ravel())
        changes[:KERNEL] = scales[:, np.newaxis] * (trend @ weights)
        for index, part in [(KERNEL, kernel), (STREAM, stream)][: 1 + self._paired]:
            traces[index], changes[index] = np.vdot(residual, part), part @ weights
        traces[NOISE:], changes[NOISE:] = errors @ residual.diagonal(), errors * weights
        offsets, metric = self._logs - self._medians, self._prior.metric
        first = likelihood.by_variances(traces, changes, offsets, self._logs >= caps, settings)
        slopes = kernel * base
        second, axes = likelihood.by_metric(
            self._places, metric, slopes, weights, residual, settings
        )
        variances, lengths = likelihood.newton_step(first, second, self._whitener)
        self._logs = self._logs + variances
        self._prior.metric = metric @ (axes * np.exp(lengths)) @ axes.T


def _within_blocks(values: Array, blocks: Indices) -> Array:
    """Return each value's rise above the lowest of its block."""
    _, blocks = np.unique(blocks, return_inverse=True)
    lowest = np.full(len(values), np.inf)
    np.minimum.at(lowest, blocks, values)
    return np.asarray(values - lowest[blocks])
