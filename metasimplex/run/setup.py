"""Turns the user's options into a checked task for a method."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from metasimplex.core.arguments import choice
from metasimplex.core.arrays import Array
from metasimplex.methods.published.recipes import RECIPES
from metasimplex.methods.settings import CONTROLS, Row
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP, guess_steps
from metasimplex.methods.simplex.start import SHAPES, spanned_dimensions
from metasimplex.problem.bounds import Box
from metasimplex.problem.nonlinear import read_nonlinear
from metasimplex.problem.residuals import MAX_VARIABLES
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables, real_array, warn
from metasimplex.run.catalogue import TUNED_METHODS
from metasimplex.run.noise_setup import noise_controls, noise_profile
from metasimplex.run.options import Options, read_seed
from metasimplex.tables.factors import Factors
from metasimplex.tables.recommend import controls_of, recommend_factors, resolve_factors
from metasimplex.tables.table import PROFILES_OF_AUTO, Table

# guard: a model step costs O(N^3), which at this size is tens of milliseconds.
MAX_MODEL_DIM = 200

CHECKED_BY_A_MODEL = ("auto", "lcnm", "lcnm-pc", "complex")


def make_task(variables: Variables, options: Options) -> Task:
    method, noisy, step = options.method, options.noisy, options.step
    factors, end_factors = options.factors, options.end_factors
    initial_simplex = options.initial_simplex
    nonlinear = read_nonlinear(variables.functions, options.output_bounds, options.risk, noisy)
    start, box = variables.contract(variables.start), variables.region
    dim = max(1, len(start))
    if options.residuals and len(variables.start) > MAX_VARIABLES:
        raise ValueError(
            f"residuals=True takes up to {MAX_VARIABLES} variables, not {len(variables.start)}"
        )
    recipe = RECIPES.get(method)
    controls = _model_controls(options, dim)
    if factors is None and noisy:
        factors = recipe.factors if recipe else noise_profile(method, controls is not None)
    if initial_simplex is None and recipe:
        initial_simplex = recipe.shape
    is_centred = method == "complex" and initial_simplex is None and step is None
    chosen = resolve_factors(factors, dim)
    simplex = _read_simplex(initial_simplex, variables)
    if not isinstance(simplex, str):
        if step is not None:
            raise ValueError("give either step or the vertices of initial_simplex, not both")
        start, simplex = simplex[0], _unless_degenerate(simplex)
    if not isinstance(simplex, str):
        steps = np.ptp(simplex, axis=0)
    elif step is None:
        steps = default_steps(variables, start, _step_controls(options, chosen, controls, dim))
    else:
        steps = _read_steps(step, variables, box)
    if grid := variables.reduction.grid:
        steps = box.fit_steps(
            start, np.copysign(np.maximum(np.abs(steps), 2 * grid.increments), steps)
        )
    # A factor needs no correcting for the variable's scale.
    is_all_log = variables.logarithms is not None and variables.logarithms.is_log.all()
    return Task(
        start=start,
        steps=steps,
        steps_are_guessed=step is None and not is_all_log,
        initial_simplex="centre" if is_centred else simplex,
        box=box,
        factors=chosen,
        end_factors=None if end_factors is None else resolve_factors(end_factors, dim),
        centroid_weight=options.centroid_weight,
        model_controls=controls,
        xatol=options.xatol,
        fatol=options.fatol,
        rng=np.random.default_rng(read_seed(options.seed)),
        factors_for=partial(resolve_factors, factors),
        nonlinear=nonlinear if nonlinear.count else None,
        constraints_at=lambda point: nonlinear.values(variables.expand(point[np.newaxis])[0]),
        grid=grid,
        batch=options.batch,
        speculates=options.speculate,
        residuals=options.residuals,
    )


def default_steps(variables: Variables, start: Array, controls: Mapping[str, float]) -> Array:
    """Return the first steps from a start in a method's coordinates, as these controls set them."""
    box, first_step = variables.region, controls.get("first_step", DEFAULT_FIRST_STEP)
    steps = guess_steps(start, box, first_step, controls.get("zero_step"))
    logarithms = variables.logarithms
    return logarithms.with_first_steps(steps, start, box) if logarithms else steps


def _step_controls(
    options: Options, factors: Factors, model: dict[str, float] | None, dim: int
) -> dict[str, float]:
    """Return the tuned row that the first steps of this method come from."""
    if options.noisy and options.method in TUNED_METHODS:
        return noise_controls(noise_profile(options.method, model is not None), factors, dim)
    # The model of any other method only checks its answer.
    return model if model and options.method == "auto" else controls_of(factors)


def shipped_controls(dim: int, is_fit: bool = False, batch: int = 1) -> dict[str, float]:
    controls = recommend_factors(dim, table="model").controls
    if batch > 1:
        controls |= recommend_factors(dim, table="batch", batch=batch).controls
    return controls | recommend_factors(dim, table="fits").controls if is_fit else controls


def _model_controls(options: Options, dim: int) -> dict[str, float] | None:
    method, model = options.method, options.model
    if method != "auto" and model:
        raise ValueError(f"model needs method='auto'; {method!r} has no model step")
    if model is None:
        model = method in CHECKED_BY_A_MODEL and dim <= MAX_MODEL_DIM
    if isinstance(model, Row):
        return model
    if not model:
        return None
    controls = shipped_controls(dim, options.residuals, options.batch)
    if not isinstance(model, Table | str | os.PathLike):
        return controls
    own = recommend_factors(dim, table=model, batch=options.batch)
    if own.profile not in PROFILES_OF_AUTO:
        raise ValueError(
            f"the table holds the profile {own.profile!r}, not 'model', 'fits', 'batch' or 'trust'"
        )
    if unknown := sorted(own.controls.keys() - CONTROLS.keys()):
        raise ValueError(f"the table has the unknown control {unknown[0]!r}; upgrade metasimplex")
    # A table of an earlier release lacks the newer controls, and has one step for every start.
    steps = {"zero_step": own.controls.get("first_step", controls["zero_step"])}
    return controls | steps | own.controls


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
