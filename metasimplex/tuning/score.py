"""How a set of factors does against the standard ones, on the same problems."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from metasimplex.core.arguments import whole_number
from metasimplex.tables.recommend import FactorSource, controls_of, resolve_factors
from metasimplex.tuning import statistics
from metasimplex.tuning.execution import Plan, execute, together
from metasimplex.tuning.families.family import Candidate, Family, Outcomes, Problems, Stream
from metasimplex.tuning.families.profiles import family_of

MAX_TUNING_DIM, MAX_RUNS = 1000, 10**7  # guards on time and memory
JOBS_PER_BATCH = 16  # guard: a candidate's runs are split, so that many cores have work


@dataclass(frozen=True)
class Score:
    """The result of `score`. Intervals are at 95%."""

    fom: float  # below 1 is faster than the standard factors
    fom_interval: tuple[float, float]
    gain: float  # share of the standard factors' evaluations saved; under noise, of their error
    gain_interval: tuple[float, float]
    failure_rate: float  # share of runs that never reach the minimum
    early_stop_rate: float  # share of runs that meet the profile's stop rule too soon
    evaluations: float  # mean per run
    runs: int


def score(
    factors: FactorSource,
    dim: int,
    profile: str = "parabolic",
    runs: int = 1000,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    batch: int | None = None,
) -> Score:
    """Run `factors` and the standard factors on the same random problems, and compare.

    Read `fom` together with `failure_rate`: factors that collapse the simplex stop soon,
    and so earn a good FOM. These problems are never ones that `tune` used. `batch` is the
    batch size of the profile "batch", which is 8 by default.
    """
    dim = whole_number("the dimension", dim, 1, MAX_TUNING_DIM)
    runs = whole_number("runs", runs, 2, MAX_RUNS)
    problems = Problems(dim, whole_number("seed", seed, 0), Stream.SCORE)
    family = family_of(profile, batch)
    chosen = resolve_factors(factors, dim, family.batch)
    candidates = [Candidate(chosen, controls_of(chosen)), family.standard()]
    plan = measure(family, candidates, problems, runs)
    outcomes, standard = execute(plan, n_jobs, family.is_compiled)
    fom = statistics.figure_of_merit(family, outcomes, standard)
    gain = statistics.gain(family, outcomes, standard)
    return Score(
        fom=fom.value,
        fom_interval=(fom.low, fom.high),
        gain=gain.value,
        gain_interval=(gain.low, gain.high),
        failure_rate=statistics.failure_rate(outcomes),
        early_stop_rate=float(outcomes["stopped_early"].mean()),
        evaluations=float(outcomes["evaluations"].mean()),
        runs=runs,
    )


def measure(
    family: Family, candidates: list[Candidate], problems: Problems, runs: int
) -> Plan[list[Outcomes]]:
    """Run each candidate on the first `runs` problems, split into jobs."""

    def batch(candidate: Candidate) -> Plan[Outcomes]:
        size = -(-runs // JOBS_PER_BATCH)
        parts = [range(runs)[first : first + size] for first in range(0, runs, size)]
        return np.concatenate(
            (yield [partial(family.run, candidate, problems, part) for part in parts])
        )

    return together([batch(candidate) for candidate in candidates])
