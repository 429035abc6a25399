"""The second-order check: is the best point a smooth minimum?

It measures the gradient and the Hessian there. The point passes if f is quadratic over the
probes, the Newton step gains as little as predicted, and no direction of zero, negative or
vanishing curvature leads down. At an active constraint the multiplier must be positive, or else the
Hessian must be positive semidefinite in that direction too.
"""

import math
from enum import Enum, auto
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.rounds import side_by_side
from metasimplex.methods.checks import kinks
from metasimplex.methods.checks.cross_probes import (
    CrossProbe,
    is_linear_off_the_constraints,
    probe_across,
)
from metasimplex.methods.checks.hessian import lanczos_hessian, whole_hessian
from metasimplex.methods.checks.inflection import may_be_an_inflection, steps_past_an_inflection
from metasimplex.methods.checks.line import extend, try_step, with_correction
from metasimplex.methods.checks.measured_model import MeasuredModel
from metasimplex.methods.checks.settings import SecondOrderSettings
from metasimplex.methods.checks.stencil import Stencil
from metasimplex.methods.trust_region.models import LocalModel
from metasimplex.methods.trust_region.state import State


class Verdict(Enum):
    """What the check found."""

    MINIMUM = auto()
    IMPROVED = auto()  # a better point, from which the method should go on
    OUTDATED = auto()  # the values have other last digits than the probes were sized for
    ROUGH = auto()  # f is not quadratic at any length that was tried


class SecondOrderCheck:
    """`has_moved` says whether a descent led here. Only a start is likely to be a saddle point."""

    def __init__(
        self, state: State, model: LocalModel, settings: SecondOrderSettings, has_moved: bool
    ) -> None:
        self._state, self._settings, self._has_moved = state, settings, has_moved
        self._termination, self._nonlinear = state.termination, state.samples.merit.nonlinear
        self._mark, self._start = state.mark(), state.samples.best
        self.stencil = Stencil(state, model, settings)
        self.model = MeasuredModel(self.stencil, settings)
        self.is_whole = False  # whether the whole Hessian was measured

    @property
    def basis(self) -> Array:
        return self.model.basis

    @property
    def is_singular(self) -> Mask:
        return self.model.is_singular

    def run(self) -> Search[Verdict]:
        changed = np.ones(len(self._start.point), dtype=bool)
        for _ in range(self._settings.rounds):
            verdict = (yield from self._measure_diagonal(changed)) or (yield from self._judge())
            if verdict in (Verdict.MINIMUM, Verdict.OUTDATED):
                return verdict
            if self._state.has_improved_on(self._mark):
                return Verdict.IMPROVED
            if verdict or not (changed := self.stencil.shorten()).any():
                break
        return Verdict.OUTDATED if self.stencil.read_last_digits() else Verdict.ROUGH

    def _measure_diagonal(self, changed: Mask) -> Search[Verdict | None]:
        """Probe until the probes have the right lengths. Return a verdict if that gives one."""
        stencil, settings = self.stencil, self._settings
        for _ in range(settings.rounds):
            if not (yield from stencil.measure(changed)):
                break
            self.model = MeasuredModel(stencil, settings)
            step, gain = self.model.newton_step(self._nonlinear)
            if gain > settings.probe * self._termination.gain(self._start.value):
                yield from self._search_line(step)  # it is too far off for cross terms to pay
                if self._state.has_improved_on(self._mark):
                    return Verdict.IMPROVED
            if stencil.read_last_digits():
                return Verdict.OUTDATED
            if not (changed := stencil.calibrate()).any():
                return None
        return Verdict.ROUGH

    def _judge(self) -> Search[Verdict | None]:
        """Return a verdict, or None if f is lower nearby or shorter probes might give one."""
        if not (yield from is_linear_off_the_constraints(self.stencil, self._settings)):
            return Verdict.ROUGH
        if not isinstance(probe := (yield from self._measure_hessian()), CrossProbe):
            return probe
        step, gain = self.model.newton_step(self._nonlinear)
        if not (reached := (yield from self._try_the_newton_step(step, gain))):
            return None
        is_beaten = self._termination.is_progress(reached, self._state.samples.best)
        is_beaten |= yield from self._descends_without_curvature(gain)
        if may_be_an_inflection(self.stencil, probe, gain, self._start.value - reached.value):
            is_beaten |= yield from self._descends_past_an_inflection()
        return None if is_beaten else Verdict.MINIMUM

    def _measure_hessian(self) -> Search[CrossProbe | Verdict | None]:
        """Diagonalize it, and return the probe that confirms it. Return None if that refutes it."""
        stencil, settings = self.stencil, self._settings
        resolved = settings.resolved * stencil.resolution
        curved = ~stencil.is_strongly_active & ~self.is_singular
        crossed = curved & ~stencil.is_one_sided & (stencil.second_differences >= resolved)
        count, batch = int(curved.sum()), self._state.batch
        # N (N - 1) / 2 calls against the products, which take N + 2 calls and two rounds each.
        is_cheap = count <= 2 * settings.products + 3
        is_cheap |= count * (count - 1) <= 2 * batch * (2 * settings.products + 1)
        self.is_whole = bool(is_cheap or not self._has_moved or not crossed.any())
        if self.is_whole:  # along a far softer direction, third-order terms would refute it
            crossed &= stencil.second_differences >= stencil.target / settings.disparity
        probing = probe_across(stencil, crossed, not self.is_whole, self._state.rng)
        if self.is_whole and batch > 1:  # a kink is too rare to wait for
            both: list[Search[Any]] = [probing, whole_hessian(stencil, curved)]
            probe, hessian = yield from side_by_side(both)
        else:
            probe, hessian = (yield from probing), None
        if kinks.growth(probe.changes, resolved) < kinks.LEAST_GROWTH:
            return Verdict.ROUGH
        chosen = curved if self.is_whole else crossed
        if not self.is_whole:
            hessian = yield from lanczos_hessian(stencil, crossed, probe, settings)
        elif hessian is None:
            hessian = yield from whole_hessian(stencil, curved)
        if not np.isfinite(hessian).all():
            return Verdict.ROUGH
        self.model.diagonalize(hessian, chosen)
        offset = probe.length * probe.vector[chosen]
        error = abs(offset @ hessian @ offset - probe.second_difference)
        allowed = settings.agreement * probe.length**2 + math.sqrt(len(offset)) * stencil.rounding
        # At a singular minimum, no Hessian fits.
        return (
            probe if error <= allowed or kinks.is_of_higher_order(probe.changes, resolved) else None
        )

    def _try_the_newton_step(self, step: Array, gain: float) -> Search[Sample | None]:
        """Return the lower end of the step, or None if more may be left to gain than matters."""
        termination, settings, start = self._termination, self._settings, self._start
        tried = start
        if gain > self.stencil.resolution:
            tried = yield from self._corrected(try_step(start, step, self._state.box))
        error = abs(start.value - tried.value - gain)
        # The error of the prediction, squared, bounds what the step has left to gain.
        margin = settings.probe if self.is_whole else math.sqrt(settings.probe)
        margin = 1.0 if self.stencil.is_extrapolated(step) else margin
        # A gain within the rounding of the differences is one that f cannot confirm or refute.
        if (
            gain <= self.stencil.rounding
            or termination.is_negligible(gain, step, start)
            or (
                error < settings.agreement * gain
                and gain <= margin * termination.gain(start.value)
                and termination.is_negligible(error**2 / gain, step, start)
            )
        ):
            return tried if tried.value < start.value else start
        return None

    def _descends_without_curvature(self, newton_gain: float) -> Search[bool]:
        """Probe the singular axes directly, from the floor that the Newton step has reached."""
        floor, termination = self._state.samples.best, self._termination
        least = termination.fine_gain(floor.value) + newton_gain / self._settings.disparity
        for axis in np.flatnonzero(self.is_singular):
            for step in self._steps_along(int(axis), least):
                yield from self._corrected(extend(floor, step, self._state.box))
                found = self._state.samples.best
                if floor.value - found.value > least and termination.is_progress(floor, found):
                    return True
        return False

    def _descends_past_an_inflection(self) -> Search[bool]:
        floor = self._state.samples.best
        for step in steps_past_an_inflection(self.stencil, self.model):
            yield from self._corrected(extend(floor, step, self._state.box))
            if self._termination.is_progress(floor, self._state.samples.best):
                return True
        return False

    def _steps_along(self, axis: int, least_gain: float) -> list[Array]:
        """Return a step each way, the downhill one first, or none if f cannot gain so much."""
        stencil, step, longest = self.stencil, self.model.axes[axis], self._settings.longest
        slope, curvature = self.model.slopes[axis] @ stencil.weights, self.model.curvatures[axis]
        length = float(stencil.lengths(step))
        if max(abs(slope) / length, curvature * (longest / length) ** 2) <= least_gain:
            return []
        # Just long enough for that curvature to show, since f may rise again farther out.
        # The target is 0 at a start where f is 0, so the probe's own length is the least.
        showing = kinks.FAR * math.sqrt(max(1.0, stencil.target / curvature))
        factor = min(showing, max(1.0, longest / length))
        return [sign * factor * step for sign in ((-1, 1) if slope > 0 else (1, -1))]

    def _search_line(self, step: Array) -> Search[None]:
        """Shorten the step until it gains, and then extend it."""
        for power in range(self._settings.rounds):
            shorter = self._settings.shortening**power * step
            found = yield from self._corrected(extend(self._start, shorter, self._state.box))
            if found is not self._start:
                return

    def _corrected(self, search: Search[Sample]) -> Search[Sample]:
        return with_correction(search, self._state, self.stencil)
