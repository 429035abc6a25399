"""Probes between a stencil's directions. They show kinks, and start the Lanczos method."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Search
from metasimplex.methods.checks import kinks
from metasimplex.methods.checks.settings import SecondOrderSettings
from metasimplex.methods.checks.stencil import Stencil

TIED = 1e-3  # guard: in scales; the errors of a gradient part two equal variables by less


class CrossProbe(NamedTuple):
    """Four probes on a line, in the terms of the Hessian that is scaled to a unit diagonal."""

    vector: Array  # of length 1, with an entry per direction of the stencil
    length: float
    changes: Array  # in the Lagrangian, at `kinks.MULTIPLES` of that length

    @property
    def second_difference(self) -> float:
        return float(self.changes[0] + self.changes[1])

    @property
    def third_difference(self) -> float:
        """The T in f(t) = g t + s t^2 / 2 + T t^3 / 6, where t counts steps."""
        near, far = (self.changes[::2] - self.changes[1::2]) / 2
        return float(6 * (far - kinks.FAR * near) / (kinks.FAR**3 - kinks.FAR))


def probe_across(
    stencil: Stencil, chosen: Mask, breaks_symmetry: bool, rng: np.random.Generator
) -> Search[CrossProbe]:
    """Probe along a blend of these directions: partly random, and partly along the gradient."""
    vector = np.zeros(len(chosen))
    if not chosen.any():
        return CrossProbe(vector, 0.0, np.zeros(len(kinks.MULTIPLES)))
    if chosen.sum() == 1:
        return (yield from _probe_along(stencil, chosen))
    sizes = np.sqrt(stencil.second_differences[chosen])
    slopes = (stencil.slopes @ stencil.weights)[chosen] / sizes
    blend = kinks.generic_direction(len(sizes), rng)
    blend = np.copysign(blend, np.where(np.abs(slopes) > np.median(np.abs(slopes)), slopes, blend))
    blend += _unit(slopes) * (blend @ slopes > 0)
    if breaks_symmetry:
        so_far = (blend / sizes) @ stencil.directions[chosen] / stencil.scale
        step = _symmetry_breaking(stencil.centre, stencil.scale, so_far, rng)
        shares = np.linalg.lstsq((stencil.directions / stencil.scale).T, step)[0]
        blend += _unit(shares[chosen] * sizes)
    vector[chosen] = _unit(blend)
    offset = (vector[chosen] / sizes) @ stencil.directions[chosen]
    length = min(sizes.min(), float(stencil.room(np.outer([1, -1], offset)).min()) / kinks.FAR)
    changes = yield from stencil.changes_at(np.outer(kinks.MULTIPLES, length * offset))
    return CrossProbe(vector, length, changes)


def _probe_along(stencil: Stencil, chosen: Mask) -> Search[CrossProbe]:
    """With one direction there is nothing to blend, and the stencil has the two near probes."""
    ahead, both = stencil.changes_ahead[chosen], stencil.second_differences[chosen]
    far = yield from stencil.changes_at(np.outer(kinks.MULTIPLES[2:], stencil.directions[chosen]))
    return CrossProbe(chosen.astype(float), np.sqrt(both).item(), np.r_[ahead, both - ahead, far])


def is_linear_off_the_constraints(stencil: Stencil, settings: SecondOrderSettings) -> Search[bool]:
    """If leaving them together costs less than one by one, a kink lies between them."""
    active = stencil.is_strongly_active & (stencil.slopes[:, 0] > 0)
    if len(slopes := stencil.slopes[active, 0]) < 2:
        return True
    (together,) = yield from stencil.changes_at(stencil.directions[active].mean(0, keepdims=True))
    allowed = settings.agreement * slopes.min() / len(slopes) + slopes.mean() / settings.disparity
    allowed += 2 * np.abs(stencil.second_differences[active]).max() + stencil.rounding
    return bool(together >= stencil.changes_ahead[active].mean() - allowed)


def _symmetry_breaking(point: Array, scale: Array, other: Array, rng: np.random.Generator) -> Array:
    """Return a random step, in scales, that parts equal variables and moves those at 0.

    A descent ends at a saddle only by keeping to a plane of symmetry, and the way down leaves
    that plane. Each set of equal variables has the same weight, so that a pair is not drowned,
    and the sign that cannot cancel the `other` step that it is added to.
    """
    order, step = np.argsort(point), rng.standard_normal(len(point))
    is_apart = np.diff(point[order]) > TIED * scale[order[1:]]
    for tied in np.split(order, 1 + np.flatnonzero(is_apart)):
        if abs(point[tied[0]]) > TIED * scale[tied[0]]:
            step[tied] -= step[tied].mean()
        step[tied] = _unit(step[tied]) * (-1 if step[tied] @ other[tied] < 0 else 1)
    return step


def _unit(vector: Array) -> Array:
    return np.asarray(vector / (np.linalg.norm(vector) + 1e-300))
