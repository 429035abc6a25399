"""The regression search: sample a region, fit all that lies near, step, and reshape."""

import math
from itertools import count

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Request, Search
from metasimplex.noisy.doubt import Doubt, Evidence, doubt_after
from metasimplex.noisy.endgame import close_the_standoff, duels_for
from metasimplex.noisy.plan import MOST_GROWTH, Controls, noise_target, reshaping
from metasimplex.noisy.regression import fit
from metasimplex.noisy.site import Course, Site
from metasimplex.noisy.trail import Trail

# Near a minimum one more block changes little, so a round adds this share of the samples.
ROUND_SHARE = 0.08
REPEATED_SHARE = 0.13  # of a round, to measure the noise
LEAST_CHECK = 4  # evaluations
LEAST_PAIRS = 8  # of a last block that the budget cuts short
# In noise deviations: a step that costs the first is taken back, and one that gains the second
# is doubled.
MISS, CLEAR_GAIN = 5.6, 5.0
MISFIT, MISFIT_SHRINKAGE = 2.5, 0.6  # a larger misfit shows a region too wide for a quadratic
# A region of this many first steps that shows only noise aims for this multiple of its target.
# Otherwise the noise in its curvature holds it back.
OUTGROWN, HASTE = 2.0, 4.0
COLLAPSED = 1e-6  # of the first step or of x, in every variable


class Rounds:
    def __init__(self, site: Site, trail: Trail) -> None:
        self._site, self._trail = site, trail
        self._region, self._meter = site.region, site.pool.meter
        self._controls = Controls(*(site.task.noise_controls[name] for name in Controls._fields))
        self._evidence = Evidence(len(site.region.centre))
        self._forget()

    def run(self) -> Search[None]:
        """Go on until the budget is spent, the tolerances hold or the region has collapsed."""
        site, met = self._site, 0
        for turn in count():
            room = site.left - LEAST_CHECK - 2 * duels_for(site, self._course)
            pairs = min(self._region.pairs, (room - 1) // 2)
            met = met + 1 if self._is_close_enough() else 0
            if pairs < min(self._region.pairs, LEAST_PAIRS) or met == 2 or self.has_collapsed:
                break
            wanted = round(ROUND_SHARE * self._settledness * site.pool.count / (2 * pairs + 1))
            yield from self._round(max(1, min(wanted, room // (2 * pairs + 1))), pairs, turn)
            site.progress.count("model")
        if self._course and not self.has_collapsed:
            yield from close_the_standoff(site, self._course)

    def begin_again(self) -> None:
        """Grow the region back to the first steps, and drop what a small one seemed to show."""
        region = self._region
        region.basis, region.most_extents = np.diag(self._site.task.steps), np.inf + region.extents
        self._trail = Trail([math.inf], region.centre, region.basis)
        self._forget()

    def doubt(self) -> Doubt | None:
        if (course := self._course) is None or course.plan.surface.misfit > MISFIT:
            return None
        is_flat = self._region.is_limited or not self._evidence.vouches_for(self._site.answer.point)
        step = course.plan.step * (not course.missed)
        doubt = doubt_after(course.plan, step, course.basis, is_flat)
        return self._evidence.with_drift(doubt, self._region, course.plan)

    def _forget(self) -> None:
        self._hessian, self._typical_curvature = np.zeros_like(self._region.basis), 0.0
        self._settledness = 0.0  # 1 where noise sets the size of the region, and less on a slope
        self._course: Course | None = None
        self._evidence.bowl, self.has_collapsed = None, False

    def _round(self, blocks: int, pairs: int, turn: int) -> Search[None]:
        site, region, meter = self._site, self._region, self._meter
        walls = region.stand_off()
        places = region.design(blocks, pairs, turn, walls, site.task.rng)
        points = region.snapped(region.points(places))
        values = yield from site.sample(points, blocks)
        window = site.pool.near(region.centre, inverse := region.inverse())
        if len(window.values) < 3:
            self._reshape(np.eye(len(region.centre)) / 2, self._hessian)
            return
        surface = fit(
            window, self._hessian, meter.noise, self._typical_curvature, not meter.is_spiky
        )
        self._evidence.add(surface, region, inverse, site.pool.count)
        # The noise is measured near the centre. Farther out it may grow with the objective.
        inner = np.flatnonzero(np.linalg.norm(places[: values.shape[1]], axis=1) < 0.99)
        inner = inner[: min(1 + 2 * max(1, int(REPEATED_SHARE * len(points) / 2)), site.left - 1)]
        centre, course = region.centre, site.course(surface, walls)
        again = yield from self._step(course, points[inner], values[0, inner])
        if not site.soft:  # the way back within limits may rightly lead up
            self._return_if_strayed(np.append(values[:, 0], again), centre, course.basis)

    def _step(self, course: Course, repeated: Array, first_values: Array) -> Search[float]:
        """Try the step beside repeats around the centre, and return the centre's new value."""
        site, region, plan, offset = self._site, self._region, course.plan, course.offset
        centre, end = region.centre, region.points(offset + plan.axes @ plan.step)
        region.basis = course.basis
        end = site.within_limits(end)
        (values,) = yield from site.sample(np.vstack([repeated, region.snapped(end)]), 1)
        self._meter.compare(first_values, values[:-1])
        # Getting back within the limits is worth what it costs.
        allowed = MISS * self._meter.noise + 2 * max(0.0, float(offset @ plan.surface.gradient))
        missed = values[-1] == math.inf or values[-1] - values[0] > allowed
        if not missed:
            site.settle(end, float(values[-1]))
            if plan.step @ plan.step > 0.8 and not site.soft:
                yield from self._press_on(centre, values[0], values[-1])
        self._course = course._replace(missed=missed)
        self._adapt(self._course)
        return float(values[0])

    def _press_on(self, origin: Array, before: float, value: float) -> Search[None]:
        """Double a full step for as long as that clearly gains, which costs less than a round."""
        site, region, clear = self._site, self._region, CLEAR_GAIN * self._meter.noise
        while before - value > clear and site.left > LEAST_CHECK:
            end = 2 * region.centre - origin
            if not region.box.contains(2 * end - region.centre):
                return
            request = Request(region.snapped(end[np.newaxis]), [site.pool.blocks - 1])
            site.left -= 1
            before, value = value, (yield request).values.item()
            if before - value > clear / 2:
                site.settle(end, value)

    def _return_if_strayed(self, values: Array, centre: Array, basis: Array) -> None:
        if better := self._trail.extend(values, centre, basis, self._meter.noise):
            self._site.settle(better.centre, better.mean)
            self._region.basis = better.basis / 2
            self._region.most_extents = 1.5 * self._region.extents
            self._forget()

    def _adapt(self, course: Course) -> None:
        plan = course.plan
        for_noise = noise_target(plan, self._meter.noise, self._controls)
        target = max(
            for_noise, 0.0 if course.missed else 2 * self._controls.stride * plan.sure_gain
        )
        self._settledness = for_noise / target if 0 < target < math.inf else 1.0
        if self._evidence.bowl is None:  # the region has yet to grow, so rounds stay short
            self._settledness = 0.0
            if (self._region.extents > OUTGROWN * np.abs(self._site.task.steps)).any():
                target *= HASTE
        if plan.surface.misfit > MISFIT and plan.curvatures.any():
            target = min(target, MISFIT_SHRINKAGE * plan.curvatures.mean())
        widths = self._region.widths_across(plan.walls.normals[: course.hard])
        change = reshaping(plan, target, course.missed, widths)
        if course.offset @ course.offset > 0.25 and not course.missed:  # far from the limits
            change = MOST_GROWTH * np.eye(len(change))
        self._reshape(change, np.diag(plan.curvatures))
        self._typical_curvature = max(self._hessian.diagonal().mean(), plan.sure_gain / 2)

    def _reshape(self, change: Array, hessian: Array) -> None:
        change = self._region.reshape(change)
        self._hessian = change.T @ hessian @ change
        scales = np.maximum(np.abs(self._site.task.steps), np.abs(self._region.centre))
        self.has_collapsed = bool((self._region.extents <= COLLAPSED * scales).all())

    def _is_close_enough(self) -> bool:
        xatol, fatol = self._site.task.xatol, self._site.task.fatol
        if xatol is None and fatol is None:
            return False
        doubt = self.doubt()
        return doubt is not None and doubt.is_within(xatol, fatol)
