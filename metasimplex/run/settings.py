"""Resolves a run's settings. In rising order of say: the shipped tables, `prior`, the options."""

import math
import os
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from metasimplex.core.arguments import choice, flag
from metasimplex.methods.published.face import Variant
from metasimplex.methods.published.recipes import RECIPES
from metasimplex.methods.settings import CONTROLS, Row
from metasimplex.problem.sampling import MOST_REPLICATIONS, Sampling, read_control
from metasimplex.problem.task import Noise, SimplexRules
from metasimplex.run.catalogue import TUNED_METHODS
from metasimplex.run.options import ModelSource, Options
from metasimplex.tables.recommend import controls_of, recommend_factors, resolve_factors
from metasimplex.tables.table import PROFILES_OF_AUTO, Table

MAX_MODEL_DIM = 200  # guard: a model step costs O(N^3), which here is tens of milliseconds
CHECKED_BY_A_MODEL = ("auto", "lcnm", "lcnm-pc", "complex")
# Brea evaluates each point once. Kazmierczak gives no numbers.
OWN_SAMPLING: dict[str, dict[str, float]] = {
    "lcnm": {"replications": 1},
    "lcnm-pc": {"replications": 1},
    "complex": {"replications": 5, "max_replications": 40, "level": 0.2},
}
TUNED_SAMPLING = ("replications", "growth", "level")
VARIANT_CHOICES = {
    "dynamic": ("none", "expansion", "both"),
    "direction": ("none", "hyperplane", "edges"),
    "origin": ("centroid", "best"),
}


class Resolved(NamedTuple):
    """The settings of each part of a method."""

    simplex: SimplexRules
    model: dict[str, float] | None
    noise: Noise
    first_steps: Mapping[str, float]  # the row that has `first_step` and `zero_step`


def resolve(options: Options, dim: int, prior: Table | None = None) -> Resolved:
    method, factors, model = options.method, options.factors, options.model
    if prior and prior.profile in ("model", "fits") and method == "auto" and model is None:
        model = prior
    elif prior and prior.profile in ("general", "noisy") and factors is None:
        factors = prior
    controls = _model_controls(options, model, dim)
    if prior and controls is not None:
        controls = recommend_factors(dim, table="trust").controls | controls
    profile = "noisy" if method == "auto" and controls is not None else "noisy-simplex"
    if factors is None and options.noisy:
        factors = RECIPES[method].factors if method in RECIPES else profile
    simplex = SimplexRules(
        resolve_factors(factors, dim),
        None if options.end_factors is None else resolve_factors(options.end_factors, dim),
        options.centroid_weight,
        options.speculate,
        partial(resolve_factors, factors),
        _read_variant(options.variant, options.noisy),
    )
    own = controls_of(simplex.factors)
    if not options.noisy:  # the model of any other method only checks its answer
        return Resolved(
            simplex, controls, Noise(), controls if controls and method == "auto" else own
        )
    tuned = recommend_factors(dim, profile).controls | own if method in TUNED_METHODS else {}
    noise = Noise(
        _sampling(options, profile, tuned),
        tuned,
        options.common_random_numbers,
        options.minimized_target,
    )
    return Resolved(simplex, controls, noise, tuned or own)


def shipped_controls(dim: int, is_fit: bool = False, batch: int = 1) -> dict[str, float]:
    controls = recommend_factors(dim, table="model").controls
    if batch > 1:
        controls |= recommend_factors(dim, table="batch", batch=batch).controls
    return controls | recommend_factors(dim, table="fits").controls if is_fit else controls


def _model_controls(options: Options, model: ModelSource, dim: int) -> dict[str, float] | None:
    if model is None:
        model = options.method in CHECKED_BY_A_MODEL and dim <= MAX_MODEL_DIM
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


def _sampling(options: Options, profile: str, tuned: dict[str, float]) -> Sampling:
    method, recipe = options.method, RECIPES.get(options.method)
    if recipe:
        defaults, allowed = recipe.defaults, set(recipe.controls)
    elif method in OWN_SAMPLING:
        defaults, allowed = OWN_SAMPLING[method], set(OWN_SAMPLING[method])
    else:
        defaults = {"replications": 1} if profile == "noisy" else tuned_sampling(tuned)
        allowed = {*TUNED_SAMPLING, "max_replications"}
    given = _read_sampling(options.sampling, method, allowed)
    if "size" in given:
        given.setdefault("max_size", 10 * given["size"])
    chosen = Sampling(**(defaults | given))  # type: ignore[arg-type]
    needs_variance = recipe.needs_variance if recipe else defaults["replications"] > 1
    if chosen.replications < 2 and needs_variance:
        raise ValueError(f"{method} needs at least 2 replications, to measure the noise")
    return chosen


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


def _read_variant(variant: Any, noisy: bool) -> dict[str, Any]:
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
