"""From a list or a factory of the user's problems to one family per dimension."""

import math
import reprlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from metasimplex.tuning.execution import Plan
from metasimplex.tuning.families.family import Family, Problems, Stream
from metasimplex.tuning.families.own import (
    LEAST_PROBLEMS,
    SEARCH_SHARE,
    Own,
    OwnFits,
    OwnModel,
)
from metasimplex.tuning.families.own_noisy import OwnNoisy
from metasimplex.tuning.families.own_problem import OwnProblem, read_own_problem

DEFAULT_RUNS = 70  # for the search; the play-off and validation take about twice as many again
# By profile. `prepare` makes a copy that has the problems.
OWN_FAMILIES = {family.name: family for family in (Own(), OwnModel(), OwnFits(), OwnNoisy())}

ProblemSource = Iterable[Any] | Callable[[int, np.random.Generator], Any]


def own_profile(profile: str | None) -> str | None:
    if profile is not None and str(profile).lower() not in OWN_FAMILIES:
        raise ValueError(
            f"with problems, the profile is 'general', 'model', 'fits' or 'noisy', not {profile!r}"
        )
    return profile and profile.lower()


def own_family(profile: str | None, problems: list[OwnProblem]) -> Own:
    """Return the family of this profile, or by default of the first that can run the problems."""
    noisy = sum(problem.arguments["noisy"] for problem in problems)
    is_constrained = any(problem.is_constrained for problem in problems)
    are_fits = all(problem.arguments["residuals"] for problem in problems)
    default = "noisy" if noisy else "fits" if are_fits else "model" if is_constrained else "general"
    if noisy != len(problems) * ((name := profile or default) == "noisy"):
        raise ValueError("the profile 'noisy' is for noisy problems, and takes no others with them")
    if is_constrained and name == "general":
        raise ValueError("the profile 'general' honours only bounds; for constraints, use 'model'")
    return OWN_FAMILIES[name]


def by_dimension(
    source: ProblemSource,
    dims: Collection[int] | None,
    runs: int | None,
    seed: int,
    profile: str | None = None,
) -> dict[int, list[OwnProblem]]:
    """Return the problems in an order that the seed fixes, and no more of them than is asked."""
    count = max(math.ceil((runs or DEFAULT_RUNS) / SEARCH_SHARE), LEAST_PROBLEMS)
    grouped: defaultdict[int, list[OwnProblem]] = defaultdict(list)
    for where, given in _listed(source, dims, count, seed):
        problem = read_own_problem(given, where, profile)
        grouped[problem.dim].append(problem)
    wanted = sorted(grouped if dims is None or callable(source) else dims)
    chosen = {}
    for dim in wanted or [0]:
        if len(grouped[dim]) < LEAST_PROBLEMS:
            which = f" with N = {dim}" if dim else ""
            raise ValueError(
                f"there are {len(grouped[dim])} problems{which}, and it takes {LEAST_PROBLEMS} to "
                "keep some back; add more, as from other starts, or choose with dims"
            )
        order = _generator(dim, seed).permutation(len(grouped[dim]))
        chosen[dim] = [grouped[dim][index] for index in order[:count]]
    return chosen


def prepare(kind: Own, dim: int, problems: list[OwnProblem]) -> Plan[Family]:
    """Find each problem's gap. One that starts at its minimum, or at no value, has none."""
    found = yield [partial(kind.reference, problem) for problem in problems]
    # A worker has sent back copies of the problems.
    known = [replace(each, problem=problem) for problem, each in zip(problems, found, strict=True)]
    usable = [each for each in known if 0 < each.gap < math.inf]
    if len(usable) < LEAST_PROBLEMS:
        raise ValueError(
            f"only {len(usable)} of the problems with N = {dim} have a finite value at x0 and a "
            f"lower finite minimum, and tuning takes {LEAST_PROBLEMS}"
        )
    return kind.with_problems(dim, usable)


def _listed(
    source: ProblemSource, dims: Collection[int] | None, count: int, seed: int
) -> Iterable[tuple[str, Any]]:
    if callable(source):
        if dims is None:
            raise ValueError("a factory of problems needs dims")
        for dim in sorted(dims):
            yield from (
                (f"the factory's problem for N = {dim}", source(dim, _generator(dim, seed, index)))
                for index in range(count)
            )
    elif isinstance(source, Iterable) and not isinstance(source, str | dict):
        yield from ((f"problems[{index}]", given) for index, given in enumerate(source))
    else:
        raise ValueError(
            f"problems must be a list, or a function of (dimension, rng), "
            f"not {reprlib.repr(source)}"
        )


def _generator(dim: int, seed: int, *more: int) -> np.random.Generator:
    return np.random.default_rng(Problems(dim, seed, Stream.SCORE).seed_sequence(*more))
