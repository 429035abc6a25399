"""A start that keeps to both the increments and the linear constraints."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box
from metasimplex.problem.forms import Rows
from metasimplex.problem.grid import Grid
from metasimplex.problem.polytope import as_polytope
from metasimplex.problem.reduction import Reduction, reduce

MOST_NODES = 100_000


def reduce_on_grid(start: Array, box: Box, rows: Rows, grid: Grid) -> Reduction:
    reduced = reduce(grid.snap(start), grid.tighten(box), rows, grid.is_discrete)
    free, own = reduced.free, Grid(grid.increments[reduced.free])
    fixed = reduced.start[~free]
    if not np.allclose(Grid(grid.increments[~free]).snap(fixed), fixed, rtol=1e-9, atol=0):
        raise ValueError("the constraints fix a variable at a value between its increments")
    tight = own.tighten(reduced.region)
    region = replace(reduced.region, lower=tight.lower, upper=tight.upper)
    point = tight.clip(own.snap(reduced.start[free]))
    if not region.contains(point):
        point = _nearest_on_grid(point, region, own)
    start = grid.snap(reduced.expand(point[np.newaxis])[0])
    if (tight.widths == 0).any():  # the grid has left some variables a single value
        lower, upper = grid.tighten(box).lower, grid.tighten(box).upper
        lower[free], upper[free] = tight.lower, tight.upper
        return reduce(start, Box(lower, upper), rows, grid.is_discrete)
    return replace(reduced, start=start, region=region)


def _nearest_on_grid(point: Array, box: Box, grid: Grid) -> Array:
    """Minimize the sum of the distances, as a mixed-integer program over the moves up and down."""
    region = as_polytope(box, point)
    units = np.where(grid.is_discrete, grid.increments, region.scale)
    room = np.append(region.upper - point, point - region.lower) / np.tile(units, 2)
    found = milp(
        np.ones(2 * len(point)),
        integrality=np.tile(grid.is_discrete, 2),
        bounds=Bounds(0, room + 1e-9),
        constraints=LinearConstraint(
            np.hstack([region.rows * units, -region.rows * units]), ub=region.gaps(point)
        ),
        options={"node_limit": MOST_NODES},
    )
    if found.x is None:
        raise ValueError("no point was found that keeps to both the increments and the constraints")
    return Box.clip(
        region, grid.snap(point + units * (found.x[: len(point)] - found.x[len(point) :]))
    )
