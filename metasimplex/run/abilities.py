"""Refuses what a method could not honour, and reads the options that only some methods have."""

from collections.abc import Mapping
from typing import Any

from metasimplex.core.arguments import choice, flag
from metasimplex.methods.published.face import Variant
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Task
from metasimplex.run.catalogue import METHODS, TUNED_METHODS

VARIANT_CHOICES = {
    "dynamic": ("none", "expansion", "both"),
    "direction": ("none", "hyperplane", "edges"),
    "origin": ("centroid", "best"),
}


def check_abilities(method: str, task: Task, noisy: bool, starts: int) -> None:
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
    if nonlinear and method == "auto" and task.model_controls is None:
        raise ValueError(
            "without its model, 'auto' cannot honour nonlinear constraints; use 'complex'"
        )
    is_coupled = task.grid and (has_rows or nonlinear or task.grid.basis is not None)
    if noisy and is_coupled and method != "complex":
        raise ValueError(
            "under noise, only 'complex' can honour increments and constraints together"
        )
    if starts > 1 and (nonlinear or task.grid):
        raise ValueError("starts cannot be used with nonlinear constraints, outputs or increments")
    if task.speculates and (noisy or method not in TUNED_METHODS):
        raise ValueError("speculate needs the method 'auto' or 'nelder-mead', without noise")
    if task.batch > 1 and method not in TUNED_METHODS:
        raise ValueError(f"batch needs the method 'auto' or 'nelder-mead', not {method!r}")
    if method not in TUNED_METHODS and (task.centroid_weight or task.end_factors):
        raise ValueError(f"method {method!r} has no centroid_weight or end_factors")


def read_variant(method: str, variant: Any, noisy: bool) -> dict[str, Any]:
    if variant is not None and not method.startswith("lcnm"):
        raise ValueError("variant needs method='lcnm' or 'lcnm-pc'")
    if not isinstance(variant, Mapping | None):
        raise TypeError(f"variant must be a dict, not {type(variant).__name__}")
    read: dict[str, Any] = {"saving": not noisy}
    for key, value in (variant or {}).items():
        name = choice("key of variant", key, Variant._fields)
        read[name] = (
            choice(name, value, VARIANT_CHOICES[name])
            if name in VARIANT_CHOICES
            else flag(name, value)
        )
    return read
