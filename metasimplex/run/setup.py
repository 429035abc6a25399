"""Turns the user's options into a checked task for a method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from metasimplex.core.arguments import choice
from metasimplex.core.arrays import Array
from metasimplex.methods.published.recipes import RECIPES
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP, guess_steps
from metasimplex.methods.simplex.start import SHAPES, spanned_dimensions
from metasimplex.problem.bounds import Box
from metasimplex.problem.nonlinear import read_nonlinear
from metasimplex.problem.task import Start, Task
from metasimplex.problem.variables import Variables, real_array, warn
from metasimplex.run.options import Options, read_seed
from metasimplex.run.settings import resolve
from metasimplex.tables.table import Table


def make_task(variables: Variables, options: Options, prior: Table | None = None) -> Task:
    """`prior` gives its settings. Its start and curvature are added to the task later."""
    nonlinear = read_nonlinear(
        variables.functions + variables.curved_rows, options.output_bounds, options.risk
    )
    settings = resolve(options, max(1, int(variables.free.sum())), prior)
    return Task(
        start=_read_start(variables, options, settings.first_steps),
        box=variables.region,
        simplex=settings.simplex,
        rng=np.random.default_rng(read_seed(options.seed)),
        model_controls=settings.model,
        xatol=options.xatol,
        fatol=options.fatol,
        batch=options.batch,
        nonlinear=nonlinear if nonlinear.count else None,
        constraints_at=lambda point: nonlinear.values(
            variables.expand_as_they_are(point[np.newaxis])[0]
        ),
        grid=variables.reduction.grid,
        decades=variables.logarithms.decades if variables.logarithms else None,
        residuals=options.residuals,
        noisy=options.noisy,
        noise=settings.noise,
    )


def _read_start(variables: Variables, options: Options, controls: Mapping[str, float]) -> Start:
    point, box, step = variables.contract(variables.start), variables.region, options.step
    given, recipe = options.initial_simplex, RECIPES.get(options.method)
    shape = _read_simplex(recipe.shape if recipe and given is None else given, variables)
    if not isinstance(shape, str):
        point, shape = shape[0], _unless_degenerate(shape)
    elif options.method == "complex" and given is None and step is None:
        shape = "centre"
    if not isinstance(shape, str):
        steps = np.ptp(shape, axis=0)
    elif step is None:
        steps = default_steps(variables, point, controls)
    else:
        steps = _read_steps(step, variables, box)
    if grid := variables.reduction.grid:
        lengths = np.maximum(np.abs(steps), 2 * grid.increments)
        steps = box.fit_steps(point, np.copysign(lengths, steps))
    # A factor needs no correcting for the variable's scale.
    is_all_log = variables.logarithms is not None and variables.logarithms.is_log.all()
    return Start(point, steps, step is None and not is_all_log, shape)


def default_steps(variables: Variables, start: Array, controls: Mapping[str, float]) -> Array:
    """Return the first steps from a start in a method's coordinates, as these controls set them."""
    box, first_step = variables.region, controls.get("first_step", DEFAULT_FIRST_STEP)
    steps = guess_steps(start, box, first_step, controls.get("zero_step"))
    logarithms = variables.logarithms
    return logarithms.with_first_steps(steps, start, box) if logarithms else steps


def _read_steps(step: Any, variables: Variables, box: Box) -> Array:
    steps, count = real_array("step", step), len(variables.start)
    if steps.shape not in ((), (1,), (count,)):
        raise ValueError(f"step must be one number or {count} of them, not of shape {steps.shape}")
    steps = np.broadcast_to(steps, count)
    lost = variables.free & (variables.start + steps == variables.start)
    if lost.any():
        index = int(np.argmax(lost))
        raise ValueError(
            f"a step of {steps[index]:g} does not change x[{index}] = {variables.start[index]:g}; "
            "to fix a variable, give it equal bounds"
        )
    steps = steps[variables.free]
    steps = variables.logarithms.steps(steps) if variables.logarithms else steps
    return box.fit_steps(variables.contract(variables.start), steps)


def _read_simplex(initial_simplex: Any, variables: Variables) -> Array | str:
    if initial_simplex is None or isinstance(initial_simplex, str):
        shape = "axis" if initial_simplex is None else initial_simplex
        return choice("initial_simplex", shape, SHAPES)
    vertices = real_array("initial_simplex", initial_simplex)
    count, dim = len(variables.start), int(variables.free.sum())
    if vertices.shape not in ((count + 1, count), (dim + 1, count)):
        raise ValueError(
            f"initial_simplex must have shape {(dim + 1, count)} to match x0, not {vertices.shape}"
        )
    for index in np.flatnonzero(variables.is_log & (vertices <= 0).any(axis=0))[:1]:
        raise ValueError(
            f"{variables.label(int(index))} is on a log scale, so it must be positive in "
            "every vertex of initial_simplex"
        )
    # As in SciPy, a vertex outside is mirrored in, which keeps the simplex whole.
    region, vertices = variables.region, variables.contract(vertices)
    return region.mirror(vertices) if dim else vertices


def _unless_degenerate(vertices: Array) -> Array | str:
    dim = vertices.shape[1]
    if spanned_dimensions(vertices) < dim:
        warn(
            "initial_simplex is degenerate, and a simplex never leaves the space that it spans; "
            "using an axis simplex at its first vertex instead"
        )
        return "axis"
    return np.ascontiguousarray(vertices if len(vertices) == dim + 1 else _independent(vertices))


def _independent(vertices: Array) -> Array:
    """Drop the vertices that fixing some variables has made redundant."""
    from scipy.linalg import qr

    edges = (vertices[1:] - vertices[0]) / np.ptp(vertices, axis=0)
    pivots = qr(edges.T, mode="r", pivoting=True)[1] if edges.size else np.arange(0)
    return vertices[[0, *np.sort(pivots[: vertices.shape[1]] + 1)]]
