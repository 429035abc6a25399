"""From a list or a factory of the user's problems to one family per dimension."""

import math
import reprlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any

import numpy as np

from metasimplex.families.family import Family, Problems, Stream
from metasimplex.families.own import (
    LEAST_PROBLEMS,
    SEARCH_SHARE,
    Known,
    Own,
    OwnFits,
    OwnModel,
    first_and_least,
)
from metasimplex.families.own_problem import OwnProblem, read_own_problem
from metasimplex.tuning.execution import Plan

DEFAULT_RUNS = 70  # for the search; the play-off and validation take about twice as many again
OWN_FAMILIES = {"general": Own(), "model": OwnModel(), "fits": OwnFits()}  # without problems yet

ProblemSource = Iterable[Any] | Callable[[int, np.random.Generator], Any]


def own_family(profile: str | None) -> Own:
    name = "general" if profile is None else str(profile).lower()
    if name not in OWN_FAMILIES:
        raise ValueError(
            f"with problems, the profile is 'general', 'model' or 'fits', not {profile!r}"
        )
    return OWN_FAMILIES[name]


def by_dimension(
    source: ProblemSource,
    dims: Collection[int] | None,
    runs: int | None,
    seed: int,
    is_fit: bool = False,
) -> dict[int, list[OwnProblem]]:
    """Return the problems in an order that the seed fixes, and no more of them than is asked."""
    count = math.ceil((runs or DEFAULT_RUNS) / SEARCH_SHARE)
    grouped: defaultdict[int, list[OwnProblem]] = defaultdict(list)
    for where, given in _listed(source, dims, max(count, LEAST_PROBLEMS), seed):
        problem = read_own_problem(given, where, is_fit)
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
        chosen[dim] = [grouped[dim][index] for index in order[: max(count, LEAST_PROBLEMS)]]
    return chosen


def prepare(kind: Own, dim: int, problems: list[OwnProblem]) -> Plan[Family]:
    """Find each problem's gap. One that starts at its minimum, or at no value, has none."""
    ends = yield [partial(first_and_least, problem) for problem in problems]
    known = [Known(problem, *each) for problem, each in zip(problems, ends, strict=True)]
    usable = [each for each in known if 0 < each.first - each.least < math.inf]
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
