"""The one list of the combinations that are refused, each with its reason. All others work."""

import math

from metasimplex.problem.polytope import Polytope
from metasimplex.problem.residuals import MAX_VARIABLES
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.run.catalogue import METHODS, TUNED_METHODS
from metasimplex.run.options import Options


def check_options(options: Options) -> None:
    """Refuse options that have no meaning together, whatever the problem."""
    method, noisy, fit = options.method, options.noisy, options.residuals
    is_tuned = method in TUNED_METHODS
    has_vertices = not isinstance(options.initial_simplex, str | None)
    variation = (
        "centroid_weight" if options.centroid_weight else options.end_factors and "end_factors"
    )
    _refuse(
        (
            fit and options.maximize,
            "maximize cannot be used with residuals, whose squares are minimized",
        ),
        (options.absolute_sigma and not fit, "absolute_sigma needs residuals=True"),
        (options.nan_policy != "propagate" and not fit, "nan_policy needs residuals=True"),
        (
            options.sampling is not None and not noisy,
            "sampling needs noisy=True, or one of the methods for noise",
        ),
        (
            noisy and options.max_evals == math.inf,
            "a noisy run plans by its budget, so max_evals must be finite",
        ),
        (noisy and variation, f"{variation} cannot be used on a noisy objective"),
        (
            options.risk is not None and (options.output_bounds is None or not noisy),
            "risk needs output_bounds and noisy=True",
        ),
        (
            has_vertices and options.step is not None,
            "give either step or the vertices of initial_simplex, not both",
        ),
        (
            options.model and method != "auto",
            f"model needs method='auto'; {method!r} has no model step",
        ),
        (
            options.variant is not None and not method.startswith("lcnm"),
            "variant needs method='lcnm' or 'lcnm-pc'",
        ),
        (
            options.speculate and (noisy or not is_tuned),
            "speculate needs the method 'auto' or 'nelder-mead', without noise",
        ),
        (
            options.batch > 1 and not is_tuned,
            f"batch needs the method 'auto' or 'nelder-mead', not {method!r}",
        ),
        (variation and not is_tuned, f"method {method!r} has no centroid_weight or end_factors"),
    )


def check_task(options: Options, task: Task, variables: Variables) -> None:
    """Refuse what the method could not honour in this problem."""
    method, count = options.method, len(variables.start)
    has_rows, nonlinear = isinstance(task.box, Polytope), task.nonlinear
    needs = {
        "linear": (has_rows, "linear inequalities, or bounds on a variable that an equality sets"),
        "nonlinear": (bool(nonlinear), "nonlinear constraints or output_bounds"),
        "nonlinear_equalities": (
            bool(nonlinear and nonlinear.is_equality.any()),
            "nonlinear equalities",
        ),
        "increments": (task.grid is not None, "increments"),
    }
    for ability, (is_needed, what) in needs.items():
        if is_needed and not getattr(METHODS[method], ability):
            able = [
                repr(name)
                for name, each in METHODS.items()
                if each.exact and getattr(each, ability)
            ]
            raise ValueError(f"method {method!r} cannot honour {what}; use {' or '.join(able)}")
    has_surrogate = method == "auto" and task.model_controls is not None
    is_coupled = task.grid and (has_rows or nonlinear or task.grid.basis is not None)
    _refuse(
        (
            nonlinear and method == "auto" and task.model_controls is None,
            "without its model, 'auto' cannot honour nonlinear constraints; use 'complex'",
        ),
        (
            task.noisy and is_coupled and method != "complex" and not has_surrogate,
            "under noise, increments and constraints together need 'auto' with its model, "
            "or 'complex'",
        ),
        (
            task.residuals and count > MAX_VARIABLES,
            f"residuals=True takes up to {MAX_VARIABLES} variables, not {count}",
        ),
    )


def _refuse(*conflicts: tuple[object, str]) -> None:
    for is_present, reason in conflicts:
        if is_present:
            raise ValueError(reason)
