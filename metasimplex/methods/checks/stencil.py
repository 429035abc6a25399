"""First and second differences around a point, along the axes of a method's own model."""

import numpy as np
from scipy.linalg import solve_triangular

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Search
from metasimplex.methods.checks.active_set import INDEPENDENT, feasible_directions
from metasimplex.methods.checks.kinks import FAR
from metasimplex.methods.checks.settings import SecondOrderSettings
from metasimplex.methods.trust_region.models import LocalModel
from metasimplex.methods.trust_region.state import State
from metasimplex.problem.half_spaces import (
    HalfSpaces,
    constraint_multipliers,
    half_spaces_within,
    linearized,
)
from metasimplex.problem.termination import ROUNDING


class Stencil:
    """Two probes per direction d: at d and -d, or at d and 2 d beside a constraint.

    With nonlinear constraints, it is the Lagrangian whose second differences count. Its minimum
    on their tangents is that of the problem (Nocedal and Wright, 2006, theorem 12.6).
    """

    def __init__(self, state: State, model: LocalModel, settings: SecondOrderSettings) -> None:
        self._state, self._model, self._settings = state, model, settings
        self.centre, self.row = state.mark()
        self.scale = state.termination.scale(self.centre)
        self.resolution = state.termination.resolution(self.row[0])
        self.rounding = 4 * self.resolution  # of a second difference, which has four values
        self._last_digit = ROUNDING * (np.abs(self.centre) / self.scale).max(initial=1.0)  # of x
        self._faces = self.half_spaces(np.diag(self.scale), np.inf)
        self.directions, self.is_one_sided, self._is_equality = self._first_directions()
        shape = len(self.centre), len(self.row)
        self.weights = np.eye(shape[1])[0]  # of each function in the Lagrangian
        self.jacobian = model.gradients[1:]  # of the constraints, until it has been measured
        # One row per direction and one column per function:
        self.slopes, self._second_differences, self._ahead = (
            np.zeros(shape),
            np.zeros(shape),
            np.zeros(shape),
        )
        self.target = self._target(np.abs(model.second_differences(self.directions)))
        self._size_from_the_model()

    @property
    def second_differences(self) -> Array:
        return np.asarray(self._second_differences @ self.weights)

    @property
    def changes_ahead(self) -> Array:
        """The change in the Lagrangian at each d."""
        return np.asarray(self._ahead @ self.weights)

    @property
    def is_strongly_active(self) -> Mask:
        """Whether f rises to first order off each constraint, so that curvature does not matter."""
        least = np.maximum(2 * np.abs(self.second_differences), self.rounding)
        return np.asarray(self._is_equality | (self.is_one_sided & (self.slopes[:, 0] > least)))

    def read_last_digits(self) -> bool:
        """Read the quanta again. Return whether these probes were sized for other ones.

        A short descent may end before there are enough values to read them from.
        """
        state, settings, termination = self._state, self._settings, self._state.termination
        termination.read_quantum(state.samples.best_row.item(0), state.samples.best.value)
        if state.read_constraints(self.weights[1:]):
            return True
        resolution = termination.resolution(self.row[0])
        if self.resolution > settings.resolved * resolution:
            return True  # round values or wrong multipliers had misled
        softest = np.abs(self.second_differences[~self.is_strongly_active]).min(initial=np.inf)
        significant = max(softest / settings.resolved, self.target / settings.disparity**2)
        return resolution > max(settings.disparity * self.resolution, significant)

    def is_extrapolated(self, step: Array) -> bool:
        """Return whether a step goes past the probes along a direction of unmeasured curvature."""
        shares = np.linalg.lstsq((self.directions / self.scale).T, step / self.scale, rcond=0)[0]
        return bool((np.abs(shares[self.is_strongly_active & ~self._is_equality]) > 1).any())

    def lengths(self, steps: Array) -> Array:
        return np.asarray(np.abs(steps / self.scale).max(axis=-1))

    def room(self, steps: Array) -> Array:
        """Return how many times each step fits within the bounds and linear constraints."""
        steps = steps / self.scale
        approach = steps @ self._faces.normals.T
        # A step along a face must not be stopped by that face's rounding.
        is_ahead = (
            approach > INDEPENDENT * np.linalg.norm(steps, axis=1, keepdims=True) + self._last_digit
        )
        return np.asarray(
            np.where(is_ahead, self._faces.gaps / approach, np.inf).min(axis=1, initial=np.inf)
        )

    def half_spaces(self, basis: Array, radius: float) -> HalfSpaces:
        return half_spaces_within(self._state.box, self.centre, basis, radius)

    def rows_at(self, offsets: Array) -> Search[Array]:
        """Return each function's change at these offsets from the centre."""
        if not len(offsets):
            return np.empty((0, len(self.row)))
        wanted, gradients = self.centre + offsets, self._model.gradients
        points = self._state.box.clip(wanted)
        clipped = points.copy()
        rows = yield from self._state.evaluate_inside(points, gradients[1:])
        for _ in range(self._settings.retries):  # a call may fail by chance, far from any wall
            if (failed := np.isinf(rows[:, 0])).any():
                points[failed] += self._settings.nudge * (self.centre - points[failed])
                rows[failed] = yield from self._state.evaluate(points[failed])
        return np.asarray(rows - self.row + (clipped - points) @ gradients.T)

    def changes_at(self, offsets: Array) -> Search[Array]:
        """Return the Lagrangian's change at these offsets."""
        return np.asarray((yield from self.rows_at(offsets)) @ self.weights)

    def measure(self, chosen: Mask) -> Search[bool]:
        """Probe along these directions. Return whether every value was finite."""
        is_two_sided = chosen & ~self.is_one_sided
        rows = yield from self.rows_at(
            np.vstack([self.directions[chosen], -self.directions[is_two_sided]])
        )
        self._ahead[chosen], behind = np.split(rows, [np.count_nonzero(chosen)])
        self._second_differences[is_two_sided] = self._ahead[is_two_sided] + behind
        self._second_differences[chosen & self.is_one_sided] = 0.0
        again = chosen & self.is_one_sided & ~self._is_equality & ~self._confirms_the_model()
        self._second_differences[again] = (
            yield from self.rows_at(2 * self.directions[again])
        ) - 2 * self._ahead[again]
        self.slopes = self._ahead - self._second_differences / 2
        if not np.isfinite(self.slopes).all():
            return False
        self._estimate_multipliers()
        return True

    def calibrate(self) -> Mask:
        """Resize the probes whose second difference is far from the target, and return which."""
        settings, sizes = self._settings, np.abs(self.second_differences)
        lengths, is_curved = self.lengths(self.directions), ~self.is_strongly_active
        self.target = min(
            self.target, self._target(sizes[is_curved & (lengths > settings.longest / 3)])
        )
        is_unresolved = sizes <= settings.resolved * self.resolution
        # A small negative one may be noise, so it is lengthened too.
        is_off = (self.second_differences < self.target / settings.disparity) | (
            sizes > self.target * settings.disparity
        )
        factors = np.sqrt(self.target / np.maximum(sizes, self.resolution + 1e-300))
        can_pause = (lengths < settings.midway / 3) & (self._state.termination.noise > 0)
        if_lost = np.where(can_pause, settings.midway / lengths, np.inf)
        factors = np.where(sizes <= self.rounding, if_lost, factors)
        longest = np.where(is_unresolved, settings.farthest, np.maximum(lengths, settings.longest))
        return self._resize(np.where(is_curved & (is_off | is_unresolved), factors, 1.0), longest)

    def shorten(self) -> Mask:
        """Aim for far shorter probes, if f resolves them, and return which have changed."""
        settings, is_curved = self._settings, ~self.is_strongly_active
        if self.target * settings.shortening**2 <= settings.resolved * self.resolution:
            # The aim stays, but `calibrate` lets a probe exceed it by far.
            excess = np.abs(self.second_differences) / (self.target + 1e-300)
            return self._resize(np.where(is_curved & (excess > 1), excess**-0.5, 1.0), 1.0)
        self.target *= settings.shortening**2
        return self._resize(np.where(is_curved, settings.shortening, 1.0), 1.0)

    def _resize(self, factors: Array, longest: Array | float) -> Mask:
        """Multiply the probes' lengths where their limits allow, and return where."""
        factors = self._within_limits(factors, longest)
        is_changed = np.abs(np.log(factors)) > 1
        self._scale_by(np.where(is_changed, factors, 1.0))
        return is_changed

    def _first_directions(self) -> tuple[Array, Mask, Mask]:
        """Return directions of the longest length. The two-sided ones are the model's axes."""
        model, scale, settings = self._model, self.scale, self._settings
        faces, gradients = (
            self._faces.select(self._faces.gaps < settings.near),
            model.gradients * scale,
        )
        nonlinear = self._state.samples.merit.nonlinear
        is_equality = nonlinear.is_equality if nonlinear else np.zeros(0, dtype=bool)
        tangents, sources, _ = linearized(self.row[1:], gradients[1:], is_equality)
        is_near = tangents.gaps < settings.near
        rows, is_one_sided, is_equality = feasible_directions(
            faces, tangents.select(is_near), is_equality[sources[is_near]], gradients[0]
        )
        if len(free := rows[~is_one_sided]):
            rows[~is_one_sided] = principal_axes(model, free, scale)
        rows *= settings.longest / np.abs(rows).max(axis=1, keepdims=True)
        return rows * scale, is_one_sided, is_equality

    def _target(self, at_the_longest: Array) -> float:
        """Return the second difference to aim for: less, if a direction is far softer than that."""
        termination, value = self._state.termination, self.row[0]
        softest = self._settings.probe * np.min(at_the_longest, initial=np.inf)
        return self._settings.probe * max(
            min(termination.gain(value), softest), termination.fine_gain(value)
        )

    def _size_from_the_model(self) -> None:
        settings, model = self._settings, self._model
        factors = np.sqrt(
            self.target / (np.abs(model.second_differences(self.directions)) + 1e-300)
        )
        by_slope = self.target / (np.abs(self.directions @ model.gradients[0]) + 1e-300)
        inward = np.minimum(factors, np.maximum(by_slope, settings.inward / settings.longest))
        is_coarse = self.target <= settings.probe * self.resolution
        longest = settings.farthest if is_coarse else settings.longest
        self._scale_by(self._within_limits(np.where(self.is_one_sided, inward, factors), longest))

    def _within_limits(self, factors: Array, longest: Array | float) -> Array:
        lengths, directions = self.lengths(self.directions), self.directions
        behind = np.where(self.is_one_sided, np.inf, self.room(-directions))
        room = np.minimum(self.room(directions), behind) / FAR
        factors = np.minimum(np.fmin(factors, longest / lengths), room)
        factors = np.maximum(factors, max(self._settings.shortest, 4 * self._last_digit) / lengths)
        # Round lengths would give round values, which look like rounded ones.
        return np.asarray(factors * self._state.rng.uniform(0.95, 1.0, len(factors)))

    def _scale_by(self, factors: Array) -> None:
        # Rounded, so that adding a direction to the centre is exact.
        self.directions = (self.centre + self.directions * factors[:, np.newaxis]) - self.centre

    def _confirms_the_model(self) -> Mask:
        """Return where one probe shows the positive multiplier that the model predicted."""
        slopes, settings = self.directions @ self._model.gradients[0], self._settings
        margins = settings.agreement * slopes - np.abs(
            self._model.second_differences(self.directions)
        )
        return np.asarray(np.abs(self._ahead[:, 0] - slopes) + self.rounding < margins)

    def _estimate_multipliers(self) -> None:
        if nonlinear := self._state.samples.merit.nonlinear:
            scaled = np.linalg.lstsq(self.directions / self.scale, self.slopes, rcond=0)[0]
            gradients = scaled.T.astype(float)
            self.jacobian = gradients[1:] / self.scale
            self.weights[1:] = constraint_multipliers(
                gradients, self.row[1:], nonlinear.is_equality, self._faces, self._settings.near
            )


def principal_axes(model: LocalModel, span: Array, scale: Array) -> Array:
    """Return the conjugate directions within these rows that are also orthogonal, in scales.

    Other conjugate ones may all lie nearly across a direction that the model takes to be stiff.
    Then a slope along it would pass unseen, or third-order terms would swamp its curvature.
    """
    inner, triangle = np.linalg.qr(model.inverse_basis @ (span * scale).T)
    curvatures, axes = np.linalg.eigh((inner.T * model.curvatures) @ inner)
    conjugate = solve_triangular(triangle, axes, check_finite=False).T @ span
    # The singular vectors of a root stay accurate where the Hessian's own eigenvectors would not.
    sizes = np.sqrt(np.abs(curvatures) + 1e-300)
    evened = conjugate * (sizes.min() / sizes)[:, np.newaxis]
    return np.asarray(np.linalg.svd(evened, full_matrices=False).Vh)
