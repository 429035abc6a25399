"""Adds the settings for a noisy objective to a task."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from metasimplex.methods.published.recipes import RECIPES
from metasimplex.problem.sampling import MOST_REPLICATIONS, Sampling, read_control
from metasimplex.problem.task import Task
from metasimplex.run.options import Options
from metasimplex.tables.factors import Factors
from metasimplex.tables.recommend import controls_of, recommend_factors

# Brea evaluates each point once. Kazmierczak gives no numbers.
OWN_SAMPLING: dict[str, dict[str, float]] = {
    "lcnm": {"replications": 1},
    "lcnm-pc": {"replications": 1},
    "complex": {"replications": 5, "max_replications": 40, "level": 0.2},
}
TUNED_SAMPLING = ("replications", "growth", "level")


def check_noisy_options(options: Options) -> None:
    if not options.noisy:
        if options.sampling is not None:
            raise ValueError("sampling needs noisy=True, or one of the methods for noise")
        return
    if options.max_evals == math.inf:
        raise ValueError("a noisy run plans by its budget, so max_evals must be finite")
    given = {
        "starts": options.starts > 1,
        "centroid_weight": options.centroid_weight,
        "end_factors": options.end_factors,
    }
    if refused := [name for name, is_given in given.items() if is_given]:
        raise ValueError(f"{refused[0]} cannot be used on a noisy objective")


def noise_profile(method: str, has_model: bool) -> str:
    """Return the table that serves a method: the surrogate's, or the simplex's."""
    return "noisy" if method == "auto" and has_model else "noisy-simplex"


def noise_controls(profile: str, factors: Factors, dim: int) -> dict[str, float]:
    """Return the controls that came with these factors, and the shipped ones for the rest."""
    return recommend_factors(dim, profile).controls | controls_of(factors)


def with_noise(task: Task, method: str, sampling: Any, paired: bool) -> Task:
    recipe = RECIPES.get(method)
    profile = noise_profile(method, task.model_controls is not None)
    controls: dict[str, float]
    if recipe:
        controls, defaults, allowed = {}, recipe.defaults, set(recipe.controls)
    elif method in OWN_SAMPLING:
        controls, defaults, allowed = {}, OWN_SAMPLING[method], set(OWN_SAMPLING[method])
    else:
        controls = noise_controls(profile, task.factors, max(1, len(task.start)))
        defaults = {"replications": 1} if profile == "noisy" else tuned_sampling(controls)
        allowed = {*TUNED_SAMPLING, "max_replications"}
    given = _read_sampling(sampling, method, allowed)
    if "size" in given:
        given.setdefault("max_size", 10 * given["size"])
    chosen = Sampling(**(defaults | given))  # type: ignore[arg-type]
    needs_variance = recipe.needs_variance if recipe else defaults["replications"] > 1
    if chosen.replications < 2 and needs_variance:
        raise ValueError(f"{method} needs at least 2 replications, to measure the noise")
    return replace(task, sampling=chosen, noise_controls=controls, paired=paired)


def tuned_sampling(controls: dict[str, float]) -> dict[str, float]:
    """Return the sampling controls in a row of the simplex's table."""
    checked = dict(read_control(name, controls[name]) for name in ("growth", "level"))
    replications = min(MOST_REPLICATIONS, max(2, math.floor(controls["replications"] + 0.5)))
    return checked | {"replications": replications, "max_replications": MOST_REPLICATIONS}


def _read_sampling(sampling: Any, method: str, allowed: set[str]) -> dict[str, float]:
    if sampling is None:
        return {}
    if not isinstance(sampling, Mapping):
        raise TypeError(f"sampling must be a dict of controls, not {type(sampling).__name__}")
    given = dict(read_control(name, value) for name, value in sampling.items())
    if unused := sorted(given.keys() - allowed):
        raise ValueError(
            f"{method} has no sampling control {unused[0]!r}; it has {', '.join(sorted(allowed))}"
        )
    return given
