"""The published methods for noise, each as a choice of parts around the one simplex step."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

from metasimplex.methods.noisy.sampled_simplex import Rules
from metasimplex.methods.noisy.sampler import Sampler
from metasimplex.methods.published import actions, criteria
from metasimplex.methods.published.actions import Action
from metasimplex.methods.published.criteria import Criterion
from metasimplex.methods.published.memory import NeighbourhoodSampler, RememberingSampler
from metasimplex.problem.sampling import MOST_REPLICATIONS, Sampling
from metasimplex.tables.factors import STANDARD, Factors

GENTLE_SHRINK = Factors(shrink=0.9)  # Barton and Ivey (1996)


@dataclass(frozen=True)
class Part:
    """A criterion or an action, with the sampling controls that it reads."""

    controls: tuple[str, ...]
    criterion: Callable[[Sampling, bool], Criterion] | None = None
    action: Action | None = None


@dataclass(frozen=True)
class Recipe:
    """One published method: the simplex's rules, and the action that a criterion sets off."""

    factors: Factors
    rules: Rules
    shape: str  # of the first simplex
    controls: frozenset[str]  # the fields of Sampling that have an effect
    defaults: dict[str, float] = field(default_factory=dict)
    criterion: Callable[[Sampling, bool], Criterion] | None = None
    action: Action | None = None
    sampler: type[Sampler] = Sampler
    needs_variance: bool = False  # and so two replications
    stops_at_size: float = 0.0


CRITERIA = {
    "SS": Part(("size_tolerance",), lambda given, _: criteria.simplex_size(given.size_tolerance)),
    "LC": Part(
        ("level", "window"), lambda given, _: criteria.lack_of_change(given.level, given.window)
    ),
    "DN": Part(("level",), lambda given, paired: criteria.dominant_noise(given.level, paired)),
    "RV": Part((), lambda given, _: criteria.retained_value()),
    "": Part(()),
}
ACTIONS = {
    "RS": Part((), action=actions.restart),
    "IS": Part(("growth", "size", "max_size"), action=actions.increase_size),
    "IR": Part(("growth", "max_replications"), action=actions.increase_replications),
    "EV": Part((), action=actions.evaluate_best),
    "": Part(()),
}
TABLE_I = ("RV-EV", "SS-RS", "SS-IS", "SS-IR", "LC-RS", "LC-IS", "LC-IR", "DN-RS", "DN-IR")


def _neddermeijer(criterion: str = "", action: str = "") -> Recipe:
    """Neddermeijer et al. (2000), Table I: the benchmark BM, with a criterion and an action."""
    test, remedy = CRITERIA[criterion], ACTIONS[action]
    return Recipe(
        GENTLE_SHRINK,
        Rules(renews_best=True, keeps_reflection=True),
        "regular",
        frozenset({"replications", *test.controls, *remedy.controls}),
        {"replications": 1} if action == "IS" else {},
        test.criterion,
        remedy.action,
        needs_variance=criterion == "DN",
    )


def _tippayawannakorn(sampler: type[Sampler], adapts: bool, rs9: bool) -> Recipe:
    """Tippayawannakorn and Pichitlamken (2013), with the paper's numbers.

    RS9 and its adaptive form are in section 2.1.2, and the methods with memory in section 2.2.
    """
    controls = {"replications"} | ({"level", "growth", "max_replications"} if adapts else set())
    controls |= {"radius"} if sampler is not Sampler else set()
    controls |= {"neighbourhood"} if sampler is NeighbourhoodSampler else set()
    return Recipe(
        GENTLE_SHRINK if rs9 else STANDARD,
        Rules(renews_best=rs9, eager_expansion=True, eager_contraction=True),
        "axis",
        frozenset(controls),
        {"replications": 6, "growth": 1.25, "max_replications": MOST_REPLICATIONS},
        (lambda given, paired: criteria.chi_square(given.level, paired)) if adapts else None,
        actions.increase_future_replications,
        sampler,
        needs_variance=adapts,
        stops_at_size=1e-4,  # equation 5
    )


def _catalogue() -> dict[str, Recipe]:
    recipes = {"BM": _neddermeijer()} | {name: _neddermeijer(*name.split("-")) for name in TABLE_I}
    recipes["RS9"] = _tippayawannakorn(Sampler, adapts=False, rs9=True)
    recipes["ANRS9"] = _tippayawannakorn(Sampler, adapts=True, rs9=True)
    memories = {"": RememberingSampler, "N": NeighbourhoodSampler}
    for stem, memory, suffix in product(("NMSM", "ANSM"), memories, ("", "+RS9")):
        recipes[stem + memory + suffix] = _tippayawannakorn(
            memories[memory], adapts=stem == "ANSM", rs9=bool(suffix)
        )
    return recipes


RECIPES = _catalogue()
