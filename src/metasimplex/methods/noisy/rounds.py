"""The regression search: sample a region, fit all that lies near, step, and reshape."""

import math
from itertools import count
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
from metasimplex.methods.task import Asking, Progress, Sample, Task
from metasimplex.noise.pool import Pool
from metasimplex.noise.regression import Surface, fit
from metasimplex.simplex.step import Array

# Near a minimum one more block changes little, so a round adds this share of the samples.
ROUND_SHARE = 0.08
REPEATED_SHARE = 0.13  # of a round, to measure the noise
MOST_RESTORATION = 0.7  # radii per round, back toward the limits
LEAST_CHECK = 4  # evaluations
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
        self, task: Task, progress: Progress, region: Ellipsoid, pool: Pool, controls: Controls
    ) -> None:
        self.region, self.has_collapsed = region, False
        self._task, self._progress, self._pool, self._controls = task, progress, pool, controls
        self._hessian, self._typical_curvature = np.zeros_like(region.basis), 0.0
        self._settledness = 0.0  # 1 where noise sets the size of the region, and less on a slope
        self._last: _Last | None = None
        self._answer = region.centre
        self._soft = SoftLimits(task, task.limits) if task.limits else None
        self._bowl: tuple[Array, Array] | None = None  # the last region whose fit stood out

    def run(self) -> Asking[None]:
        """Go on until the budget is spent, the tolerances hold or the region has collapsed."""
        size, met = 2 * self.region.pairs + 1, 0
        for turn in count():
            affordable = (self._progress.left - LEAST_CHECK - 2 * self._duels()) // size
            met = met + 1 if self._is_close_enough() else 0
            if affordable < 1 or met == 2 or self.has_collapsed:
                break
            wanted = round(ROUND_SHARE * self._settledness * self._pool.count / size)
            yield from self._round(max(1, min(wanted, affordable)), turn)
            self._progress.count("model")
        if self._last and self._duels() and not self.has_collapsed:
            yield from self._close_the_standoff(self._last)

    def doubt(self) -> Doubt | None:
        if (last := self._last) is None:
            return None
        step = last.plan.step * (not last.missed)
        return doubt_after(last.plan, step, last.basis, is_flat=not self._is_in_a_bowl())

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

    def _round(self, blocks: int, turn: int) -> Asking[None]:
        region = self.region
        walls = region.stand_off()
        places = region.design(blocks, turn, walls, self._task.rng)
        points = region.snapped(region.points(places))
        values = yield from self._sample(points, blocks)
        window = self._pool.near(region.centre, inverse := region.inverse())
        if len(window.values) < 3:
            self._reshape(np.eye(len(region.centre)) / 2, self._hessian)
            return
        surface = fit(window, self._hessian, self._pool.noise, self._typical_curvature)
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
        missed = yield from self._try_step(
            end, allowance, points[inner[:most]], values[0, inner[:most]]
        )
        self._last = self._last._replace(missed=missed)
        self._adapt(plan, missed, len(walls.gaps), np.linalg.norm(offset) > 0.5)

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

    def _try_step(
        self, end: Array, allowance: float, repeated: Array, first_values: Array
    ) -> Asking[bool]:
        """Evaluate the step beside the old centre, and return whether it was clearly worse."""
        end = self._within_limits(end)
        (values,) = yield from self._sample(np.vstack([repeated, self.region.snapped(end)]), 1)
        self._pool.compare(first_values, values[:-1])
        if values[-1] == math.inf or values[-1] - values[0] > MISS * self._pool.noise + allowance:
            return True
        self._settle(end, float(values[-1]))
        return False

    def _sample(self, points: Array, blocks: int) -> Asking[Array]:
        first = self._pool.blocks
        self._progress.streams = np.arange(first, first + blocks).repeat(len(points) // blocks)
        values = np.array((yield points)).reshape(blocks, -1)
        self._pool.add(points, values)
        if self._soft:
            self._soft.add(points, self._progress.last_excess(len(points)))
        return values

    def _adapt(self, plan: Plan, missed: bool, hard: int, is_far_out: Any) -> None:
        for_noise = noise_target(plan, self._pool.noise, self._controls)
        target = max(for_noise, 0.0 if missed else 2 * self._controls.stride * plan.sure_gain)
        self._settledness = for_noise / target if target else 1.0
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
