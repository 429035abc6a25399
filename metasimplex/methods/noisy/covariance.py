"""The prior of the surrogate: a polynomial trend of degree 4, plus a rational quadratic kernel.

It is a sum of components, each with a variance of its own (Rasmussen and Williams, 2006, chapter
4). For places u and v in the sampled region, they are

    (u . v)^d              for d = 1 to 4: all the terms of degree d
    sum of (u_i v_i)^d     for d = 2 to 4, along the user's variables: the separable terms
    |u|^2 |v|^2            a bowl of the region's own shape
    (1 + r^2 / 2a)^-a      with r = |(u - v) M|: the rest, which lets the surrogate bend
"""

from dataclasses import dataclass

import numpy as np

from metasimplex.core.arrays import Array

DEGREES = np.array([1, 2, 3, 4, 2, 3, 4, 2])  # of the trend's components, in the order above
KERNEL = len(DEGREES)
SHAPE = 3  # a, for which the kernel takes two products and no power
CONSTANT = 100.0  # guard: a variance that leaves the level free, and the matrix well conditioned


def squares(rows: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", rows, rows))


def _products(first: Array, second: Array) -> Array:
    return np.asarray(first @ np.swapaxes(second, -1, -2))


@dataclass
class Covariance:
    """The prior covariance between places, which are in rows and may come in stacks."""

    variances: Array  # of the trend's components, and then of the kernel
    metric: Array  # M
    variables: Array  # a unit column for each of the user's variables

    def __call__(self, first: Array, second: Array) -> Array:
        dots, (linear, quadratic, cubic, quartic) = _products(first, second), self.variances[:4]
        total = dots * (linear + dots * (quadratic + dots * (cubic + dots * quartic)))
        weights = np.repeat(self.variances[4:KERNEL], [first.shape[-1]] * 3 + [1])
        total += _products(self._features(first) * weights, self._features(second))
        total += self.variances[KERNEL] * self.kernel(first, second) + CONSTANT
        return np.asarray(total)

    def trend_components(self, places: Array) -> Array:
        """Return each component of the trend between these places, for a variance of 1."""
        stack, dim = np.empty((KERNEL, len(places), len(places))), places.shape[1]
        stack[0] = places @ places.T
        for degree in range(1, 4):
            np.multiply(stack[degree - 1], stack[0], out=stack[degree])
        for index, part in enumerate(np.hsplit(self._features(places), [dim, 2 * dim, 3 * dim])):
            np.matmul(part, part.T.copy(), out=stack[4 + index])
        return stack

    def kernel(self, first: Array, second: Array) -> Array:
        base = self.base(first, second)
        return base * base * base

    def base(self, first: Array, second: Array) -> Array:
        """Return 1 / (1 + r^2 / 2a), of which the kernel and its derivatives are powers."""
        first, second = first @ self.metric, second @ self.metric
        total = _products(first, second / -SHAPE)
        total += 1 + squares(first)[..., np.newaxis] / (2 * SHAPE)
        total += squares(second)[..., np.newaxis, :] / (2 * SHAPE)
        return np.asarray(np.reciprocal(total, out=total))

    def derivatives(self, place: Array, others: Array, weights: Array) -> tuple[Array, Array]:
        """Return the gradient and Hessian of the weighted sum of its covariances with others."""
        bowl = 2 * self.variances[KERNEL - 1] * weights @ squares(others)
        gradient, hessian = bowl * place, bowl * np.eye(len(place))
        # All other terms of the trend have the form c (u . direction)^d.
        for index, degree in enumerate(DEGREES[:-1]):
            directions = others if index < 4 else self.variables.T
            factors = weights if index < 4 else weights @ (others @ self.variables) ** degree
            dots, factors = directions @ place, degree * self.variances[index] * factors
            gradient += (factors * dots ** (degree - 1)) @ directions
            second = (degree - 1) * factors * dots ** max(0, degree - 2)
            hessian += (directions.T * second) @ directions
        base, metric = self.base(place[np.newaxis], others)[0], self.metric @ self.metric.T
        factors, offsets = self.variances[KERNEL] * weights * base**4, (others - place) @ metric
        hessian += (offsets.T * (factors * base * (1 + 1 / SHAPE))) @ offsets
        return gradient + factors @ offsets, hessian - factors.sum() * metric

    def _features(self, places: Array) -> Array:
        along = places @ self.variables
        second = along * along
        parts = second, second * along, second * second, squares(places)[..., np.newaxis]
        return np.concatenate(parts, axis=-1)
