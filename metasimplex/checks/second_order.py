"""The second-order check: is the best point a smooth minimum?

It measures the gradient and the Hessian there. The point passes if f is quadratic over the
probes, the Newton step gains as little as predicted, and no direction of zero or negative
curvature leads down. At an active constraint the multiplier must be positive, or else the
Hessian must be positive semidefinite in that direction too.
"""

import math
from enum import Enum, auto

import numpy as np

from metasimplex.checks import kinks
from metasimplex.checks.hessian import lanczos_hessian, whole_hessian
from metasimplex.checks.line import extend, try_step
from metasimplex.checks.settings import SecondOrderSettings
from metasimplex.checks.stencil import Stencil
from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Answer, Evaluation, Request, Search
from metasimplex.core.relay import relay
from metasimplex.problem.half_spaces import joined, linearized
from metasimplex.trust_region.models import LocalModel
from metasimplex.trust_region.state import State
from metasimplex.trust_region.subproblem import solve_subproblem

SHORTENING = 0.03  # guard: of the probes or of a step, to get past third-order terms


class Verdict(Enum):
    """What the check found."""

    MINIMUM = auto()
    IMPROVED = auto()  # a better point, from which the method should go on
    ROUGH = auto()  # f is not quadratic at any length that was tried


class SecondOrderCheck:
    """`has_moved` says whether a descent led here. Only a start is likely to be a saddle point."""

    def __init__(
        self, state: State, model: LocalModel, settings: SecondOrderSettings, has_moved: bool
    ) -> None:
        self._state, self._settings, self._has_moved = state, settings, has_moved
        self._termination, self._mark, self._start = (
            state.termination,
            state.mark(),
            state.samples.best,
        )
        self.stencil = Stencil(state, model, settings)
        self._jacobian = model.gradients[1:]
        # The measured model: conjugate steps in rows, each with its slopes and second difference.
        self.axes: Array = self.stencil.directions
        self._slopes: Array = self.stencil.slopes
        self.curvatures: Array = np.ones(len(self.axes))
        self.is_singular = np.zeros(0, dtype=bool)  # whether an axis lacks clear positive curvature
        self.is_whole = False  # whether the whole Hessian was measured

    def run(self) -> Search[Verdict]:
        stencil, changed = self.stencil, np.ones(len(self._start.point), dtype=bool)
        for _ in range(self._settings.rounds):
            verdict = yield from self._round(changed)
            if verdict is Verdict.MINIMUM:
                return verdict
            if self._state.has_improved_on(self._mark):
                return Verdict.IMPROVED
            shorter = np.where(stencil.is_strongly_active, 1.0, SHORTENING)
            is_resolved = (
                stencil.target * SHORTENING**2 > self._settings.resolved * stencil.resolution
            )
            if verdict or not is_resolved or not (changed := stencil.resize(shorter, 1.0)).any():
                break
            stencil.target *= SHORTENING**2
        return Verdict.ROUGH

    @property
    def basis(self) -> Array:
        """Columns along which the measured second difference is 1."""
        return np.asarray(self.axes.T / np.sqrt(self.curvatures))

    @property
    def gradient(self) -> Array:
        """The measured gradient of f."""
        scale = self.stencil.scale
        return np.asarray(
            np.linalg.lstsq(self.axes / scale, self._slopes[:, 0], rcond=0)[0] / scale
        )

    def _round(self, changed: Mask) -> Search[Verdict | None]:
        """Return a verdict, or None if shorter probes might give one."""
        stencil = self.stencil
        for _ in range(self._settings.rounds):
            if not (yield from stencil.measure(changed)):
                return Verdict.ROUGH
            self._take_the_diagonal()
            step, gain = self._newton_step()
            if gain > self._settings.probe * self._termination.gain(self._start.value):
                yield from self._search_line(step)  # it is too far off for cross terms to pay
                if self._state.has_improved_on(self._mark):
                    return Verdict.IMPROVED
            if not (changed := stencil.calibrate()).any():
                break
        else:
            return Verdict.ROUGH
        if not (yield from self._is_linear_off_the_constraints()):
            return Verdict.ROUGH
        if (is_quadratic := (yield from self._measure_hessian())) is not True:
            return Verdict.ROUGH if is_quadratic is False else None
        return (yield from self._try_the_steps())

    def _take_the_diagonal(self) -> None:
        stencil = self.stencil
        self.axes, self._slopes = stencil.directions.copy(), stencil.slopes.copy()
        sizes, is_active = np.abs(stencil.second_differences), stencil.is_strongly_active
        least = max(4 * stencil.resolution, stencil.target / self._settings.disparity**2)
        self.is_singular = ~is_active & (sizes <= least)
        self._set_curvatures(np.maximum(sizes, least))

    def _set_curvatures(self, curvatures: Array) -> None:
        """Raise them where needed, so that no Newton step is longer than a scale."""
        slopes = np.where(
            self.stencil.is_one_sided, self._slopes[:, 0], self._slopes @ self.stencil.weights
        )
        self.curvatures = (
            np.maximum(curvatures, np.abs(slopes) * self.stencil.lengths(self.axes)) + 1e-300
        )

    def _is_linear_off_the_constraints(self) -> Search[bool]:
        """If leaving them together costs less than one by one, a kink lies between them."""
        stencil = self.stencil
        active = stencil.is_strongly_active & (stencil.slopes[:, 0] > 0)
        if (count := np.count_nonzero(active)) < 2:
            return True
        (together,) = yield from stencil.changes_at(
            stencil.directions[active].mean(axis=0, keepdims=True)
        )
        allowed = self._settings.agreement * stencil.slopes[active, 0].min() / count
        allowed += stencil.slopes[active, 0].mean() / self._settings.disparity
        allowed += 2 * np.abs(stencil.second_differences[active]).max() + 4 * stencil.resolution
        return bool(together >= stencil.changes_ahead[active].mean() - allowed)

    def _measure_hessian(self) -> Search[bool | None]:
        """Diagonalize it. Return False at a kink, and None if it mispredicts a further probe."""
        stencil, settings = self.stencil, self._settings
        curved = ~stencil.is_strongly_active & ~self.is_singular
        sizes = np.abs(stencil.second_differences)
        least = max(stencil.target / settings.disparity, settings.resolved * stencil.resolution)
        sized = curved & ~stencil.is_one_sided & (sizes >= least)
        self.is_whole = (
            not self._has_moved or curved.sum() <= 2 * settings.products + 3 or not sized.any()
        )
        vector, length, changes = yield from self._probe_across(sized)
        if (
            growth := kinks.growth(changes, settings.resolved * stencil.resolution)
        ) < kinks.LEAST_GROWTH:
            return False
        if self.is_whole:
            hessian = yield from whole_hessian(stencil, curved)
        else:
            curved = sized
            hessian = yield from lanczos_hessian(
                stencil, sized, vector[sized], length, changes[:2], settings.products
            )
        if not np.isfinite(hessian).all():
            return False
        self._diagonalize(hessian, curved)
        # Where f grows faster than a quadratic, its minimum is singular and no Hessian fits.
        error = abs(length**2 * vector[curved] @ hessian @ vector[curved] - changes[:2].sum())
        allowed = settings.agreement * length**2 + 4 * math.sqrt(curved.sum()) * stencil.resolution
        return True if error <= allowed or growth > 2 * kinks.FAR**2 else None

    def _probe_across(self, chosen: Mask) -> Search[tuple[Array, float, Array]]:
        """Probe along a blend of these directions, half random and half downhill.

        Return it as a unit vector in the scaled Hessian's terms, its length, and the changes.
        """
        stencil, vector = self.stencil, np.zeros(len(chosen))
        if not chosen.any():
            return vector, 0.0, np.zeros(len(kinks.MULTIPLES))
        sizes = np.sqrt(np.abs(stencil.second_differences[chosen]))
        slopes = (stencil.slopes @ stencil.weights)[chosen] / sizes
        blend = kinks.generic_direction(len(sizes), self._state.rng)
        blend = np.copysign(
            blend, np.where(np.abs(slopes) > np.median(np.abs(slopes)), slopes, blend)
        )
        blend += slopes / (np.linalg.norm(slopes) + 1e-300) * (blend @ slopes > 0)
        vector[chosen] = blend / np.linalg.norm(blend)
        offset = (vector[chosen] / sizes) @ stencil.directions[chosen]
        length = min(sizes.min(), float(stencil.room(np.outer([1, -1], offset)).min()) / kinks.FAR)
        return (
            vector,
            length,
            (yield from stencil.changes_at(np.outer(kinks.MULTIPLES, length * offset))),
        )

    def _diagonalize(self, hessian: Array, chosen: Mask) -> None:
        if not chosen.any():
            return
        stencil, curvatures = self.stencil, self.curvatures.copy()
        sizes = np.sqrt(np.abs(stencil.second_differences[chosen]))
        eigenvalues, vectors = np.linalg.eigh(hessian)
        change = vectors.T * (sizes.min() / sizes)
        self.axes[chosen], self._slopes[chosen] = (
            change @ self.axes[chosen],
            change @ self._slopes[chosen],
        )
        rounding = 3 * math.sqrt(len(sizes)) * stencil.resolution / sizes.min() ** 2
        self.is_singular[chosen] = eigenvalues < max(
            self._settings.least_eigenvalue, min(rounding, 0.5)
        )
        curvatures[chosen] = np.maximum(np.abs(eigenvalues), 1e-12) * sizes.min() ** 2
        self._set_curvatures(curvatures)

    def _newton_step(self) -> tuple[Array, float]:
        """Return the feasible step along the regular axes, and its predicted gain."""
        stencil, nonlinear = self.stencil, self._state.samples.merit.nonlinear
        basis = self.basis[:, ~self.is_singular]
        slopes = (self._slopes.T / np.sqrt(self.curvatures))[:, ~self.is_singular]
        if not 0 < (radius := 2 * math.hypot(*slopes[0])) < math.inf:
            return np.zeros(len(basis)), 0.0
        half_spaces = stencil.half_spaces(basis, radius)
        if nonlinear:
            values = np.where(nonlinear.is_equality, 0.0, np.minimum(stencil.row[1:], 0.0))
            half_spaces = joined(
                half_spaces, linearized(values, slopes[1:], nonlinear.is_equality)[0]
            )
        step = solve_subproblem(slopes[0], np.ones(basis.shape[1]), radius, half_spaces)
        return basis @ step, -float(step @ (slopes[0] + step / 2))

    def _try_the_steps(self) -> Search[Verdict | None]:
        termination, settings, start = self._termination, self._settings, self._start
        step, gain = self._newton_step()
        gained = 0.0
        if gain > self.stencil.resolution:
            tried = yield from self._on_constraints(try_step(start, step, self._state.box))
            gained = start.value - tried.value
        # The error of the prediction, squared, bounds what the step has left to gain.
        error = abs(gained - gain)
        is_small = termination.is_negligible(gain, step, start)
        if not is_small and error < settings.agreement * gain:
            is_small = termination.is_negligible(error**2 / gain, step, start)
            is_small &= gain <= (
                settings.probe if self.is_whole else math.sqrt(settings.probe)
            ) * termination.gain(start.value)
        if not is_small or (
            termination.is_progress(start, self._state.samples.best) and gained < gain / 2
        ):
            if gained < gain / 2 or gained > 1.5 * gain:
                yield from self._search_line(step)
            return None
        return None if (yield from self._descends_without_curvature(gain)) else Verdict.MINIMUM

    def _descends_without_curvature(self, newton_gain: float) -> Search[bool]:
        """Probe the singular axes directly, from the floor that the Newton step has reached."""
        stencil, settings, state = self.stencil, self._settings, self._state
        floor, lengths = state.samples.best, stencil.lengths(self.axes)
        least = self._termination.fine_gain(floor.value) + newton_gain / settings.disparity
        for axis in np.flatnonzero(self.is_singular):
            curvature, slope = self.curvatures[axis], self._slopes[axis] @ stencil.weights
            if (
                max(
                    abs(slope) / lengths[axis], curvature / lengths[axis] ** 2 * settings.longest**2
                )
                <= least
            ):
                continue
            # Just long enough for that curvature to show, since f may rise again farther out.
            factor = min(
                kinks.FAR * math.sqrt(stencil.target / curvature),
                max(1.0, settings.longest / lengths[axis]),
            )
            for sign in (-1, 1) if slope > 0 else (1, -1):
                found = yield from self._on_constraints(
                    extend(floor, sign * factor * self.axes[axis], state.box)
                )
                if floor.value - found.value > least and self._termination.is_progress(
                    floor, found
                ):
                    return True
        return False

    def _search_line(self, step: Array) -> Search[None]:
        """Shorten the step until it gains, and then extend it."""
        for share in (1.0, SHORTENING, SHORTENING**2):
            found = yield from self._on_constraints(
                extend(self._start, share * step, self._state.box)
            )
            if found is not self._start:
                return

    def _on_constraints(self, search: Search[Answer]) -> Search[Answer]:
        """Run a search on the merit, with a second-order correction where one is needed."""
        state, merit = self._state, self._state.samples.merit

        def evaluate(request: Request) -> Search[Evaluation]:
            (row,) = yield from state.evaluate_inside(request.points, self._jacobian)
            is_lower = row @ self.stencil.weights < self.stencil.row @ self.stencil.weights
            if not merit.is_feasible(row) and is_lower:
                point = state.corrected(request.points[0], row, self._jacobian)
                (row,) = yield from state.evaluate_inside(point[np.newaxis], self._jacobian)
            return Evaluation.of([float(merit(row))])

        return relay(search, evaluate)
