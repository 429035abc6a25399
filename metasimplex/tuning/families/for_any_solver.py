"""The built-in problems that any solver can be tuned on. Each has its minimum at 0."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box
from metasimplex.tuning.families.instances import Instance, nth_instance, scaled_instance
from metasimplex.tuning.families.noisy_instances import NoisyInstance, nth_noisy_instance
from metasimplex.tuning.families.shapes import SHAPES
from metasimplex.tuning.problem import Family, Problem
from metasimplex.tuning.profile import Problems

CALLS_PER_VERTEX = 300  # the budget of a run, which defines the score
SMOOTH = range(SHAPES.index("creases"))
MARGINS = (0.2, 2.0)  # of a box around the start and the minimum, in their distance

_noisy_instance = lru_cache(maxsize=1024)(nth_noisy_instance)


def well(problems: Problems, run: int) -> Problem:
    start = np.random.default_rng(problems.seed_sequence(run)).uniform(-1, 1, problems.dim)
    return Problem(_sum_of_squares, start, _budget(problems), _sum_of_squares(start))


def general(problems: Problems, run: int) -> Problem:
    return _of(nth_instance(problems, range(len(SHAPES)), run, problems.dim), problems)


def smooth(shapes: range, problems: Problems, run: int) -> Problem:
    rng = np.random.default_rng(problems.seed_sequence(run))
    return _of(scaled_instance(shapes[run % len(shapes)], problems.dim, rng), problems)


def bounded(problems: Problems, run: int) -> Problem:
    rng = np.random.default_rng(problems.seed_sequence(run))
    instance = scaled_instance(SMOOTH[run % len(SMOOTH)], problems.dim, rng)
    ends = np.sort([instance.start, instance.minimizer], axis=0)
    below, above = np.ptp(ends, axis=0).mean() * rng.uniform(*MARGINS, (2, problems.dim))
    return replace(_of(instance, problems), box=Box(ends[0] - below, ends[1] + above))


def noisy(problems: Problems, run: int) -> Problem:
    instance = _noisy_instance(problems, run)
    return Problem(
        Replications(instance),
        instance.start,
        instance.budget,
        instance.noise.gap,
        error=lambda answer: instance.error(answer.x),
        noise=instance.noise.level,
        box=instance.box if instance.box.is_bounded else None,
    )


def noisy_up_to(problems: Problems, run: int) -> Problem:
    """Return a noisy problem of 2 to N variables."""
    dims = range(min(2, problems.dim), problems.dim + 1)
    dim = dims[int(problems.seed_sequence(run).generate_state(1)[0]) % len(dims)]
    return noisy(problems._replace(dim=dim), run)


@dataclass
class Replications:
    """A noisy objective, each of whose calls is a new replication."""

    instance: NoisyInstance
    calls: int = 0

    def __call__(self, x: Array) -> float:
        self.calls += 1
        return float(self.instance.sample(x[np.newaxis], np.array([self.calls]), self.calls)[0])


class Described(NamedTuple):
    """A family, with the words that a table has for it."""

    family: Family
    problems: str


_LANDSCAPES = f"rotated, stretched and shifted: {', '.join(SHAPES[each] for each in SMOOTH)}"
FAMILIES = {
    "smooth": Described(partial(smooth, SMOOTH), _LANDSCAPES),
    "bounded": Described(bounded, f"in a box; {_LANDSCAPES}"),
    "general": Described(general, f"rotated, stretched, shifted and scaled: {', '.join(SHAPES)}"),
    "parabolic": Described(well, "sum of squares, from a start uniform in [-1, 1]^N"),
    "noisy": Described(noisy, "those of the noisy profile, with their own budgets"),
}


def _of(instance: Instance, problems: Problems) -> Problem:
    return Problem(instance, instance.start, _budget(problems), instance(instance.start))


def _budget(problems: Problems) -> int:
    return CALLS_PER_VERTEX * (problems.dim + 1)


def _sum_of_squares(x: Array) -> float:
    return float(x @ x)
