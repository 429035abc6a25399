"""The black-box profiles that tune this package's methods on the user's problems."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from metasimplex.core.settings import Control
from metasimplex.run.settings import shipped_controls
from metasimplex.tables.factors import Factors
from metasimplex.tables.recommend import recommend_factors
from metasimplex.tuning.black_box import BlackBox
from metasimplex.tuning.costs import FAILED_SHARE, GAP_LEFT, ErrorAtBudget, ToOwnStop
from metasimplex.tuning.families.general import FIRST_STEP
from metasimplex.tuning.own.examination import Known
from metasimplex.tuning.own.given import NOISY_CALLS_PER_VARIABLE, Given
from metasimplex.tuning.own.pools import split
from metasimplex.tuning.own.reference import NOISY_BUDGETS, REPLICATIONS, problem_of
from metasimplex.tuning.problem import Problem
from metasimplex.tuning.profile import FRUGAL, Problems, Sizes, Stream
from metasimplex.tuning.profiles import FIT_CONTROLS, MODEL_CONTROLS, NOISY_CONTROLS
from metasimplex.tuning.solvers import ours
from metasimplex.tuning.space import FactorSpace

# A family's starts may be far closer to their answers than the built-in ones are.
SHORT_STEPS = {"first_step": FIRST_STEP._replace(low=1e-3)}
EXACT = {
    "problems": "the user's own; the gap is to the lowest value that the default methods find",
    "budget": "a problem's max_evals, or 20 (N + 1) max(10, N)",
}
NOISY = {
    "problems": f"the user's own; the error is from the answer of a run {NOISY_BUDGETS} times as "
    f"long, over {REPLICATIONS} replications",
    "budget": f"a problem's max_evals, or {NOISY_CALLS_PER_VARIABLE} N",
}


@dataclass(frozen=True)
class Held:
    """The user's problems as a family. Each stage has its own part of them."""

    parts: Mapping[Stream, list[Known]]

    def __call__(self, problems: Problems, run: int) -> Problem:
        return problem_of(*self.parts[problems.stream][run])

    def sizes(self, dim: int, runs: int | None) -> Sizes:
        return Sizes(*(len(self.parts.get(each, ())) for each in STAGES))


STAGES = Stream.SEARCH, Stream.PLAYOFF, Stream.VALIDATION


def with_problems(profile: BlackBox, known: list[Known], sizes: Sizes | None = None) -> BlackBox:
    search, playoff, _ = sizes or split(len(known))
    parts = known[:search], known[search : search + playoff], known[search + playoff :]
    held = Held(dict(zip(STAGES, parts, strict=True)))
    return replace(profile, family=held, sizing=held.sizes)


def _from(tuned: Mapping[str, Control], shipped: Mapping[str, float]) -> dict[str, Control]:
    return {
        name: each._replace(untuned=shipped.get(name, each.untuned)) for name, each in tuned.items()
    }


def _simplex_space(dim: int) -> FactorSpace:
    row = recommend_factors(dim)
    return FactorSpace.of(dim, _from(SHORT_STEPS, row.controls), Factors(*row.as_tuple()))


def _auto_space(
    tuned: Mapping[str, Control], shipped: Callable[[int], Mapping[str, float]], dim: int
) -> FactorSpace:
    return FactorSpace.of(dim, _from(tuned, shipped(dim)))


def _noisy_controls(dim: int) -> dict[str, float]:
    return recommend_factors(dim, "noisy").controls


_GENERAL = BlackBox(
    name="general",
    solver=ours.Minimize(ours.of_the_simplex),
    spaces=_simplex_space,
    family=Held({}),
    cost=ToOwnStop(),
    sizing=Held({}).sizes,
    baseline="default factors",
    rules=FRUGAL,
    protocol={
        **EXACT,
        "method": "nelder-mead",
        "fom": "geometric mean over paired runs of evaluations to the stop, over the default's",
        "failure": f"over {GAP_LEFT:g} of the gap is left; the FOM charges it 1 to 4 budgets",
        "baseline": "the default table, wherever the standard is named",
        "saves": "calls of a whole solve",
    },
)
_MODEL = replace(
    _GENERAL,
    name="model",
    solver=ours.Minimize(ours.of_shipped_auto),
    spaces=partial(_auto_space, MODEL_CONTROLS | SHORT_STEPS, shipped_controls),
    baseline="default settings",
    protocol=_GENERAL.protocol | {"method": "auto"},
)
OWN_PROFILES = {
    "general": _GENERAL,
    "model": _MODEL,
    "fits": replace(
        _MODEL,
        name="fits",
        spaces=partial(_auto_space, FIT_CONTROLS, partial(shipped_controls, is_fit=True)),
    ),
    "noisy": replace(
        _MODEL,
        name="noisy",
        solver=ours.Minimize(ours.of_noisy_auto),
        spaces=partial(_auto_space, NOISY_CONTROLS, _noisy_controls),
        cost=ErrorAtBudget(),
        protocol=_MODEL.protocol
        | NOISY
        | {
            "method": "auto, with noisy=True",
            "fom": "geometric mean over paired runs of the true error, over the default's",
            "failure": f"the error is above both the noise and {FAILED_SHARE:g} of the gap",
            "saves": "true error",
        },
    ),
}


def read_own_profile(profile: str | None) -> str | None:
    if profile is not None and str(profile).lower() not in OWN_PROFILES:
        raise ValueError(
            f"with problems, the profile is 'general', 'model', 'fits' or 'noisy', not {profile!r}"
        )
    return profile and profile.lower()


def own_profile(profile: str | None, problems: list[Given]) -> BlackBox:
    """Return the profile of this name, or by default the first that can run the problems."""
    noisy = sum(problem.is_noisy for problem in problems)
    is_constrained = any(problem.is_constrained for problem in problems)
    are_fits = all(problem.options["residuals"] for problem in problems)
    default = "noisy" if noisy else "fits" if are_fits else "model" if is_constrained else "general"
    if noisy != len(problems) * ((name := profile or default) == "noisy"):
        raise ValueError("the profile 'noisy' is for noisy problems, and takes no others with them")
    if is_constrained and name == "general":
        raise ValueError("the profile 'general' honours only bounds; for constraints, use 'model'")
    return OWN_PROFILES[name]
