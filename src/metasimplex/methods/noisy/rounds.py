"""The regression search: sample a region, fit all that lies near, step, and reshape."""

import math
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np

from metasimplex.methods.constrained.restoration import joined, restoration
from metasimplex.methods.model.subproblem import Walls
from metasimplex.methods.noisy.doubt import Doubt, doubt_after
from metasimplex.methods.noisy.ellipsoid import Ellipsoid
from metasimplex.methods.noisy.plan import (
    MOST_GROWTH,
    Controls,
    Plan,
    make_plan,
    noise_target,
    reshaping,
)
from metasimplex.methods.noisy.soft import SoftLimits
from metasimplex.methods.noisy.trail import Trail
from metasimplex.methods.task import Asking, Progress, Sample, Task
from metasimplex.noise.meter import Meter
from metasimplex.noise.pool import Pool
from metasimplex.noise.regression import Surface, fit
from metasimplex.simplex.step import Array

# Near a minimum one more block changes little, so a round adds this share of the samples.
ROUND_SHARE = 0.08
REPEATED_SHARE = 0.13  # of a round, to measure the noise
MOST_RESTORATION = 0.7  # radii per round, back toward the limits
LEAST_CHECK = 4  # evaluations
LEAST_PAIRS = 8  # of a last block that the budget cuts short
LEAST_LISTENING, MOST_LISTENING = 30, 300  # replications
CLEAR_GAIN = 5.0  # noise deviations
MISFIT, MISFIT_SHRINKAGE = 2.5, 0.6
MISS = 5.6  # a step is taken back if it costs this many noise deviations: 4 of a difference
COLLAPSED = 1e-6  # of the first step or of x, in every variable


class _Last(NamedTuple):
    """The last round's plan, and the region that it was made in."""

    plan: Plan
    walls: Walls
    centre: Array
    basis: Array
    missed: bool
    hard: int  # how many of the walls, at their start, keep samples out


class Rounds:
    def __init__(
        self, task: Task, progress: Progress, region: Ellipsoid, pool: Pool, trail: Trail
    ) -> None:
        self.region, self.has_collapsed = region, False
        self._task, self._progress, self._pool, self._trail = task, progress, pool, trail
        self._controls = Controls(*(task.noise_controls[name] for name in Controls._fields))
        self._meter = pool.meter
        self._hessian, self._typical_curvature = np.zeros_like(region.basis), 0.0
        self._settledness = 0.0  # 1 where noise sets the size of the region, and less on a slope
        self._last: _Last | None = None
        self._answer = region.centre
        self._soft = SoftLimits(task, task.limits) if task.limits else None
        self._bowl: tuple[Array, Array] | None = None  # the last region whose fit stood out

    def run(self) -> Asking[None]:
        """Go on until the budget is spent, the tolerances hold or the region has collapsed."""
        met = 0
        for turn in count():
            room = self._progress.left - LEAST_CHECK - 2 * self._duels()
            pairs = min(self.region.pairs, (room - 1) // 2)
            met = met + 1 if self._is_close_enough() else 0
            if pairs < min(self.region.pairs, LEAST_PAIRS) or met == 2 or self.has_collapsed:
                break
            wanted = round(ROUND_SHARE * self._settledness * self._pool.count / (2 * pairs + 1))
            yield from self._round(max(1, min(wanted, room // (2 * pairs + 1))), pairs, turn)
            self._progress.count("model")
        if self._last and self._duels() and not self.has_collapsed:
            yield from self._close_the_standoff(self._last)

    def finds_no_noise(self, basis: Array) -> Asking[bool]:
        """Look for noise over a wide region, and begin again with that region if there is any.

        A collapse alone does not show that there is none: a rare event may not have come up.
        """
        region, meter = self.region, Meter()
        blocks = min(
            max(LEAST_LISTENING, self._progress.left // 20),
            MOST_LISTENING,
            self._progress.left // 6,
        )
        if blocks < LEAST_LISTENING:
            return False
        way = basis @ self._task.rng.standard_normal(len(basis)) / math.sqrt(len(basis))
        points = region.snapped(region.box.clip(region.centre + np.outer([0, 1, -1], way)))
        values = yield from self._sample(np.tile(points, (blocks, 1)), blocks)
        for first, second in pairwise(values):
            meter.compare(first, second)
        if (
            meter.is_spiky or self._meter.is_spiky
        ):  # otherwise it is noise that fades toward the minimum
            for first, second in pairwise(values):
                self._meter.compare(first, second)
            self._go_back(region.centre, basis)
            self._trail, region.most_extents = (
                Trail([math.inf], region.centre, basis),
                np.full(len(basis), np.inf),
            )
        return self.has_collapsed

    def doubt(self) -> Doubt | None:
        if (last := self._last) is None or last.plan.surface.misfit > MISFIT:
            return None
        step = last.plan.step * (not last.missed)
        is_flat = self.region.is_limited or not self._is_in_a_bowl()
        return doubt_after(last.plan, step, last.basis, is_flat)

    def _go_back(self, centre: Array, basis: Array) -> None:
        self._settle(centre, self._progress.answer().value if self._progress.answer else math.inf)
        self.region.basis, self._hessian, self._typical_curvature = basis, 0 * self._hessian, 0.0
        self._last, self._bowl, self._settledness = None, None, 0.0
        self.has_collapsed = False

    def _is_in_a_bowl(self) -> bool:
        """The last regions are too small to show a bowl, so an earlier one may vouch for x."""
        if self._bowl is None:
            return False
        centre, inverse = self._bowl
        return bool(np.linalg.norm(inverse @ (self._answer - centre)) < 1)

    def _duels(self) -> int:
        is_pressed = self._last is not None and bool(
            self._last.plan.forces[: self._last.hard].any()
        )
        return is_pressed * (2 + math.isqrt(self._pool.count) // 4)

    def _close_the_standoff(self, last: _Last) -> Asking[None]:
        """Step right up to the walls, unless replications side by side show that to be worse."""
        plan, duels = make_plan(last.plan.surface, last.walls, 0.0), self._duels()
        end = self._within_limits(self.region.box.clip(last.centre + last.basis @ plan.step))
        if (duels := min(duels, self._progress.left // 2)) < 2:
            return
        values = yield from self._sample(np.tile([self._answer, end], (duels, 1)), duels)
        losses = values[:, 1] - values[:, 0]
        losses = losses[np.isfinite(losses)]
        # The fit expects a gain, so the evidence against it must be more than slight.
        if 2 * len(losses) > duels and losses.mean() <= 2 * losses.std() / math.sqrt(len(losses)):
            self._settle(end, float(np.median(values[:, 1])))

    def _within_limits(self, point: Array) -> Array:
        """Follow the curve of the limits that need no simulation, unless they are far off."""
        if not self._soft:
            return point
        moved = self._soft.projected(point, self.region)
        return moved if np.linalg.norm(self.region.inverse() @ (moved - point)) < 1 else point

    def _settle(self, point: Array, rough_value: float) -> None:
        self.region.centre = self._answer = point
        self._progress.answer = lambda: Sample(self.region.snapped(point), rough_value)

    def _round(self, blocks: int, pairs: int, turn: int) -> Asking[None]:
        region = self.region
        walls = region.stand_off()
        places = region.design(blocks, pairs, turn, walls, self._task.rng)
        points = region.snapped(region.points(places))
        values = yield from self._sample(points, blocks)
        window = self._pool.near(region.centre, inverse := region.inverse())
        if len(window.values) < 3:
            self._reshape(np.eye(len(region.centre)) / 2, self._hessian)
            return
        surface = fit(
            window,
            self._hessian,
            self._meter.noise,
            self._typical_curvature,
            not self._meter.is_spiky,
        )
        self._bowl = (region.centre, inverse) if surface.stands_out else self._bowl
        plan, all_walls, offset = self._plan(surface, walls)
        base = region.centre + region.basis @ offset
        self._last = _Last(plan, all_walls, base, region.basis @ plan.axes, False, len(walls.gaps))
        # Getting back within the limits is worth what it costs.
        allowance = 2 * max(0.0, float(offset @ (surface.gradient + surface.hessian @ offset / 2)))
        end = region.points(offset + plan.axes @ plan.step)
        region.basis = region.basis @ plan.axes
        # The noise is measured near the centre. Farther out it may grow with the objective.
        inner = np.flatnonzero(np.linalg.norm(places[: values.shape[1]], axis=1) < 0.99)
        most = min(1 + 2 * max(1, int(REPEATED_SHARE * len(points) / 2)), self._progress.left - 1)
        centre, basis = region.centre, region.basis
        end, repeated = self._within_limits(end), inner[:most]
        (again,) = yield from self._sample(np.vstack([points[repeated], region.snapped(end)]), 1)
        self._meter.compare(values[0, repeated], again[:-1])
        missed = (
            again[-1] == math.inf or again[-1] - again[0] > MISS * self._meter.noise + allowance
        )
        if not missed:
            self._settle(end, float(again[-1]))
            if plan.step @ plan.step > 0.8 and not self._soft:
                yield from self._press_on(centre, again[0], again[-1])
        self._last = self._last._replace(missed=missed)
        self._adapt(plan, missed, len(walls.gaps), np.linalg.norm(offset) > 0.5)
        seen = np.append(values[:, 0], again[0])
        if not self._soft and (
            better := self._trail.extend(seen, centre, basis, self._meter.noise)
        ):
            self._go_back(better.centre, better.basis / 2)
            region.most_extents = 1.5 * region.extents

    def _press_on(self, origin: Array, before: float, value: float) -> Asking[None]:
        """Double a full step for as long as that clearly gains, which costs less than a round."""
        while before - value > CLEAR_GAIN * self._meter.noise and self._progress.left > LEAST_CHECK:
            end = 2 * self.region.centre - origin
            if not self.region.box.contains(2 * end - self.region.centre):
                return
            self._progress.streams = [self._pool.blocks - 1]
            before, (value,) = value, (yield self.region.snapped(end[np.newaxis]))
            if before - value > CLEAR_GAIN / 2 * self._meter.noise:
                self._settle(end, value)

    def _plan(self, surface: Surface, walls: Walls) -> tuple[Plan, Walls, Array]:
        """Return the plan and its walls, for a start that the offset brings toward any limits."""
        standoff = self.region.standoff
        if not self._soft:
            return make_plan(surface, walls, standoff), walls, np.zeros(len(surface.gradient))
        soft, hessians = self._soft.tangents(self.region)
        standoffs = np.append(np.full(len(walls.gaps), standoff), np.zeros(len(soft.gaps)))
        hard, walls = len(walls.gaps), joined(walls, soft)
        offset = restoration(walls, MOST_RESTORATION)
        walls = walls._replace(gaps=np.maximum(walls.gaps - walls.normals @ offset, 0.0))
        surface = surface._replace(gradient=surface.gradient + surface.hessian @ offset)
        # Along a curved limit, it is the Lagrangian's curvature that counts.
        forces = np.maximum(make_plan(surface, walls, standoffs).forces[hard:], 0.0)
        surface = surface._replace(hessian=surface.hessian + np.tensordot(forces, hessians, 1))
        return make_plan(surface, walls, standoffs), walls, offset

    def _sample(self, points: Array, blocks: int) -> Asking[Array]:
        first = self._pool.blocks
        self._progress.streams = np.arange(first, first + blocks).repeat(len(points) // blocks)
        values = np.array((yield points)).reshape(blocks, -1)
        self._pool.add(points, values)
        if self._soft:
            self._soft.add(points, self._progress.last_excess(len(points)))
        return values

    def _adapt(self, plan: Plan, missed: bool, hard: int, is_far_out: Any) -> None:
        for_noise = noise_target(plan, self._meter.noise, self._controls)
        target = max(for_noise, 0.0 if missed else 2 * self._controls.stride * plan.sure_gain)
        self._settledness = for_noise / target if 0 < target < math.inf else 1.0
        self._settledness *= self._bowl is not None  # until something shows, the region has to grow
        if plan.surface.misfit > MISFIT and plan.curvatures.any():  # the region is too wide for it
            target = min(target, MISFIT_SHRINKAGE * plan.curvatures.mean())
        change = reshaping(plan, target, missed, hard)
        change = MOST_GROWTH * np.eye(len(change)) if is_far_out and not missed else change
        self._reshape(change, np.diag(plan.curvatures))
        self._typical_curvature = max(self._hessian.diagonal().mean(), plan.sure_gain / 2)

    def _reshape(self, change: Array, hessian: Array) -> None:
        change = self.region.reshape(change)
        self._hessian = change.T @ hessian @ change
        scales = np.maximum(np.abs(self._task.steps), np.abs(self.region.centre))
        self.has_collapsed = bool((self.region.extents <= COLLAPSED * scales).all())

    def _is_close_enough(self) -> bool:
        xatol, fatol = self._task.xatol, self._task.fatol
        if xatol is None and fatol is None:
            return False
        doubt = self.doubt()
        return doubt is not None and doubt.is_within(xatol, fatol)
