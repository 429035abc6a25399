"""Newton steps on the surrogate's log marginal likelihood, plus log-normal priors.

With K the covariance of the values y, and a = K^-1 y, the derivative by a parameter t is
tr((a a' - K^-1) K_t) / 2 (Rasmussen and Williams, 2006, equation 5.9). The Hessian is replaced by
the average information (K_s a)' K^-1 (K_t a) / 2 of Gilmour, Thompson and Cullis (1995).
"""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.methods.noisy.settings import SurrogateSettings

# Guards: far from the optimum, a step stays within this much of a log variance or a log length.
VARIANCE_STEP, LENGTH_STEP = 2.0, 2 / 3


class Derivatives(NamedTuple):
    """Of the log posterior, by some parameters."""

    gradient: Array
    changes: Array  # K_t a, in a row per parameter
    curvature: Array  # of the prior, and of the damping that bounds the step


def by_variances(
    traces: Array, changes: Array, offsets: Array, is_capped: Mask, settings: SurrogateSettings
) -> Derivatives:
    """Differentiate by log variances, which lie at these offsets from their priors' medians."""
    precision = settings.prior_spread**-2
    gradient = traces / 2 - precision * offsets
    is_held = is_capped & (gradient > 0)
    gradient[is_held], changes[is_held] = 0.0, 0.0
    return Derivatives(gradient, changes, np.diag(precision + np.abs(gradient) / VARIANCE_STEP))


def by_metric(
    places: Array,
    metric: Array,
    slopes: Array,
    weights: Array,
    residual: Array,
    settings: SurrogateSettings,
) -> tuple[Derivatives, Array]:
    """Differentiate by the log stretches of the metric along some axes, and return those too.

    The axes are the eigenvectors of the gradient by the whole metric, so N parameters do the
    work of N^2. `slopes` holds -2 dk/d(r^2), `weights` is a, and `residual` is a a' - K^-1.
    """
    dim, scaled, pulls = len(metric), places @ metric, residual * slopes
    gradient = scaled.T @ pulls @ scaled - (scaled.T * pulls.sum(axis=1)) @ scaled
    stretches, axes = np.linalg.eigh(metric.T @ metric)
    logs = np.log(stretches.clip(1e-12) * settings.length**2) / 2
    apart, together = settings.anisotropy**-2 * dim, settings.length_spread**-2 / dim
    prior = apart * np.eye(dim) + (together - apart) / dim
    gradient, axes = np.linalg.eigh(gradient - (axes * (prior @ logs)) @ axes.T)
    along, column = scaled @ axes, weights[:, np.newaxis]
    changes = 2 * along * (slopes @ (along * column)) - slopes @ (along**2 * column)
    changes -= along**2 * (slopes @ column)
    return Derivatives(gradient, changes.T, prior + np.diag(np.abs(gradient) / LENGTH_STEP)), axes


def newton_step(first: Derivatives, second: Derivatives, whitener: Array) -> tuple[Array, Array]:
    """Return the step in both sets of parameters. `whitener` is the inverse factor of K."""
    whitened, count = np.vstack([first.changes, second.changes]) @ whitener.T, len(first.gradient)
    information = whitened @ whitened.T / 2
    information[:count, :count] += first.curvature
    information[count:, count:] += second.curvature
    step = np.linalg.lstsq(information, np.append(first.gradient, second.gradient))[0]
    variances, lengths = step[:count], step[count:]
    return variances.clip(-VARIANCE_STEP, VARIANCE_STEP), lengths.clip(-LENGTH_STEP, LENGTH_STEP)
