"""The points of a round for several workers: trial steps, and geometry points at their ends.

The steps search along the trust-region path. The geometry points bet on where that ends, as the
speculative gradients of Byrd, Schnabel and Shultz (1988) do. So one round brings both a better
point and the model around it.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.methods.trust_region.geometry import directions_by_poisedness
from metasimplex.methods.trust_region.models import Models
from metasimplex.methods.trust_region.settings import BatchSettings, TrustRegionSettings
from metasimplex.methods.trust_region.state import State
from metasimplex.methods.trust_region.step import Step, trial_step
from metasimplex.methods.trust_region.subproblem import solve_subproblem
from metasimplex.problem.half_spaces import HalfSpaces, binding, null_space_of

LEAST_ROOM = 0.1  # guard: of a geometry step; a shorter one would all but repeat its site
REACHED = 0.9  # guard: of the radius; a shorter step has ended at the model's minimum


class Round:
    """The steps come first among the offsets. Those of the sample set are `sampled`."""

    def __init__(
        self,
        state: State,
        models: Models,
        first: Step,
        sampled: Array,
        settings: TrustRegionSettings,
        mix: BatchSettings,
    ) -> None:
        self._state, self._models, self._settings, self._mix = state, models, settings, mix
        multiples = step_multiples(state.batch, len(first.offset), mix)
        self.steps = [first, *(self._step(first, multiple) for multiple in multiples)]
        self.offsets = [step.offset for step in self.steps]
        for step in self.steps:  # each gets a whole quadratic before the next gets any
            if (left := state.batch - len(self.offsets)) > 0:
                self.offsets += islice(self._geometry_points(step, sampled), left)

    def ratio_test(self, decreases: Array, radius: float) -> tuple[float, bool]:
        """Return the next radius, and whether a step was successful. The best one decides."""
        settings, count = self._settings, len(self.steps)
        # A round that renews only a share of a gradient's points says less about the radius.
        share = min(1.0, self._state.batch / (len(self.offsets[0]) + 1))
        retreat = self._mix.retreat ** math.sqrt(share)
        best, decrease = self.steps[int(decreases[:count].argmax())], decreases[:count].max()
        if decrease > settings.successful * best.decrease:
            is_good = decrease > settings.very_successful * best.decrease
            # A longer step has left the geometry points behind, so only part of its length counts.
            length = min(best.length, math.sqrt(best.length * self.steps[0].length))
            return max(retreat * radius, settings.widening**is_good * length), True
        lengths = [step.length for step in self.steps]
        return retreat * (lengths[0] if decreases.max() > 0 else min(lengths)), False

    def _step(self, first: Step, multiple: float) -> Step:
        """Return the step of this length. Past the model's minimum, it goes straight on."""
        length, models, merit = multiple * first.length, self._models, self._state.samples.merit
        step = trial_step(
            models, merit, models.faces(self._state.box, length), length, self._settings
        )
        if step.length > REACHED * length:
            return step
        step = step if step.length else first
        return Step(step.offset * (length / step.length), length, step.decrease)

    def _geometry_points(self, step: Step, sampled: Array) -> Iterator[Array]:
        models, site, length = self._models, step.offset, self._mix.spread * step.length
        faces = models.faces(self._state.box, step.length + length).seen_from(site)
        faces = faces._replace(gaps=faces.gaps.clip(0.0)).select(faces.gaps < length)
        gradient = models.weights @ models.functions.gradients_at(site)
        normals = faces.normals[binding(gradient, faces, step.length)]
        near = np.vstack([sampled, 0 * site, *self.offsets]) - site
        free = null_space_of(normals) if len(normals) else None
        along = directions_by_poisedness(near, length, free, self._settings)
        downhill = np.where((along @ gradient > 0)[:, np.newaxis], -along, along)
        for move in quadratic_moves(
            downhill, -np.linalg.pinv(normals).T.astype(float), self._state.rng
        ):
            offset = _within(faces, move / math.hypot(*move), length)
            if math.hypot(*offset) > LEAST_ROOM * length:
                yield site + offset


def step_multiples(batch: int, dim: int, mix: BatchSettings) -> list[float]:
    """Return the lengths of the further steps, in those of the first: longer, shorter, and so on.

    They take a share of the workers, or as many as can have a whole quadratic at their ends.
    """
    quadratics = batch // ((dim + 1) * (dim + 2) // 2)
    count = min(max(1 + int(mix.step_share * batch), quadratics), batch, mix.most_steps)
    # With many steps, the rungs get closer as well as farther out.
    ratio = mix.step_ratio ** min(1.0, math.sqrt(2 / count))
    return [ratio ** ((rung + 2) // 2 * (-1) ** rung) for rung in range(count - 1)]


def quadratic_moves(along: Array, inward: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Yield moves that measure a gradient, then the Hessian's diagonal, then its cross terms.

    The rows of `along` span the active face. Those of `inward` leave it, and need only a slope.
    """
    yield from along
    yield from inward
    yield from -along
    for first, second in rng.permutation(np.column_stack(np.triu_indices(len(along), 1))):
        yield along[first] + along[second]


def _within(faces: HalfSpaces, move: Array, length: float) -> Array:
    """Go along a unit move as far as the faces allow, or else halfway to its mirror image."""
    if (length * faces.normals @ move <= faces.gaps).all():
        return length * move
    ahead = solve_subproblem(-move, 0 * move, length, faces)
    return (
        ahead if ahead @ move > length / 2 else solve_subproblem(move, 0 * move, length / 2, faces)
    )
