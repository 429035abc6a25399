"""Where a regression search stands: its region, its samples, its limits and its answer."""

import math
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Request, Sample, Search
from metasimplex.noisy.ellipsoid import Ellipsoid
from metasimplex.noisy.plan import Plan, make_plan
from metasimplex.noisy.pool import Pool
from metasimplex.noisy.regression import Surface
from metasimplex.noisy.soft import SoftLimits
from metasimplex.problem.half_spaces import HalfSpaces, joined, restoration
from metasimplex.problem.task import Task

MOST_RESTORATION = 0.7  # radii per round, back toward the limits


class Course(NamedTuple):
    """A round's plan, with the region that it was made in."""

    plan: Plan
    walls: HalfSpaces
    hard: int  # how many of the walls, at their start, keep samples out
    offset: Array  # of the plan's start from the centre: the way back toward any limits
    start: Array
    basis: Array
    missed: bool = False

    @property
    def is_pressed(self) -> bool:
        return bool(self.plan.forces[: self.hard].any())


class Site:
    def __init__(self, task: Task, progress: Progress, region: Ellipsoid, pool: Pool) -> None:
        self.task, self.progress, self.region, self.pool = task, progress, region, pool
        self.soft = SoftLimits(task, task.nonlinear) if task.nonlinear else None
        self.left = task.budget  # the calls that it may still ask for
        self.answer = Sample(region.centre, math.inf)

    def sample(self, points: Array, blocks: int) -> Search[Array]:
        """Return the values in a row per block. Each block is a new replication."""
        first = self.pool.blocks
        streams = np.arange(first, first + blocks).repeat(len(points) // blocks)
        self.left -= len(points)
        evaluation = yield Request(points, streams)
        values = evaluation.values.reshape(blocks, -1)
        self.pool.add(points, values)
        if self.soft:
            self.soft.add(points, evaluation.constraints)
        return values

    def settle(self, point: Array, rough_value: float) -> None:
        self.region.centre, self.answer = point, Sample(point, rough_value)
        self.progress.answer = lambda: Sample(self.region.snapped(point), rough_value)

    def within_limits(self, point: Array) -> Array:
        """Follow the curve of the limits that need no simulation, unless they are far off."""
        if not self.soft:
            return point
        moved = self.soft.projected(point, self.region)
        return moved if np.linalg.norm(self.region.inverse() @ (moved - point)) < 1 else point

    def course(self, surface: Surface, walls: HalfSpaces) -> Course:
        region, hard, offset = self.region, len(walls.gaps), np.zeros(len(surface.gradient))
        standoffs = np.full(hard, region.standoff)
        if self.soft:
            soft, hessians = self.soft.tangents(region)
            standoffs, walls = np.append(standoffs, np.zeros(len(soft.gaps))), joined(walls, soft)
            offset = restoration(walls, MOST_RESTORATION)
            walls = walls._replace(gaps=np.maximum(walls.gaps - walls.normals @ offset, 0.0))
            surface = surface._replace(gradient=surface.gradient + surface.hessian @ offset)
            # Along a curved limit, it is the Lagrangian's curvature that counts.
            forces = np.maximum(make_plan(surface, walls, standoffs).forces[hard:], 0.0)
            surface = surface._replace(hessian=surface.hessian + np.tensordot(forces, hessians, 1))
        plan, start = make_plan(surface, walls, standoffs), region.centre + region.basis @ offset
        return Course(plan, walls, hard, offset, start, region.basis @ plan.axes)
