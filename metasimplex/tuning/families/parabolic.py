"""Koshel's parabolic wells: f = sum of x^2, from random simplexes.

The paper names no tolerance or start region. The ones here were chosen because they
reproduce its tables.
"""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.methods.simplex.measures import deviation_below, mean_value, size_within
from metasimplex.methods.simplex.step import Simplex, accept, begin, new_simplex, propose
from metasimplex.tables.factors import STANDARD
from metasimplex.tables.setting import Settings
from metasimplex.tuning.profile import OUTCOME, Outcomes, Problems, Profile, Sizes, ratios
from metasimplex.tuning.space import FactorSpace, factors_in

DEVIATION_TOLERANCE = 3e-9
TARGET = 1e-5  # a run has converged if its mean vertex value is below this
COLLAPSED_SIZE = 1e-8
MAX_FAILURE_RATE = 0.01
# A failed run counts as this many standard runs, plus one for each decade that it fell
# short by. The slope leads a search out of a region where every run fails.
FAILURE_COST = 3.0
PAPER_RUNS = 1000
PAPER_MAX_DIM = 15
MAX_COORDINATES = 2**17  # start vertices held at once; 1 MiB stays in the processor's cache
PROTOCOL: Settings = {
    "problem": "sum of squares, from vertices uniform in [-1, 1]^N",
    "fom": "mean over paired runs of iterations * (1 + mean value), over the standard's",
    "stop_below_value_deviation": DEVIATION_TOLERANCE,
    "early_stop": "the mean value is above the target at that stop; the run then goes on",
    "failure": "the simplex collapses or reaches the iteration cap above the target",
    "target": TARGET,
    "collapsed_size": COLLAPSED_SIZE,
    "iteration_cap": "max(20000, 100 N^2)",
}


class Parabolic(Profile):
    """The plain simplex on the sum of squares, with the stop and the FOM of Koshel (2002)."""

    name = "parabolic"
    protocol = PROTOCOL

    @property
    def geometric(self) -> bool:
        return False

    def space(self, dim: int) -> FactorSpace:
        return FactorSpace.of(dim, {}, STANDARD)

    def run(self, settings: Settings, problems: Problems, runs: range) -> Outcomes:
        dim = problems.dim
        coordinates = (dim + 1) * dim
        # Each coordinate takes one draw, so a run's start does not depend on the batching.
        bits = np.random.PCG64(problems.seed_sequence())
        rng = np.random.Generator(bits.advance(runs.start * coordinates))
        simplex = new_simplex(np.empty((dim + 1, dim)), factors_in(settings))
        outcomes = np.zeros(len(runs), OUTCOME)
        collapsed, cap = np.full(dim, COLLAPSED_SIZE), max(20_000, 100 * dim**2)
        batch = max(1, MAX_COORDINATES // coordinates)
        for first in range(0, len(runs), batch):
            part = outcomes[first : first + batch]
            _run_all(simplex, rng.uniform(-1, 1, (len(part), dim + 1, dim)), collapsed, cap, part)
        return outcomes

    def losses(self, outcomes: Outcomes, standard: Outcomes) -> Array:
        shortfall = outcomes["shortfall"]
        return np.where(shortfall > 0, FAILURE_COST + shortfall, ratios(outcomes, standard, "cost"))

    def allowed_failure_rate(self, standard_rate: float, runs: int) -> float:
        return MAX_FAILURE_RATE

    def sizes(self, dim: int, runs: int | None) -> Sizes:
        # Past the paper's range a run costs about N^3, and varies less from start to start.
        share = math.pow(min(1, PAPER_MAX_DIM / dim), 2.5)
        return Sizes.usual(runs or max(24, round(PAPER_RUNS * share)))


@compiled
def _run_all(
    simplex: Simplex, starts: Array, collapsed: Array, cap: int, outcomes: Outcomes
) -> None:
    for run in range(len(starts)):
        for row in range(starts.shape[1]):
            for axis in range(starts.shape[2]):
                simplex.vertices[row, axis] = starts[run, row, axis]
        _run_one(simplex, collapsed, cap, outcomes[run])


@kernel
def _run_one(simplex: Simplex, collapsed: Array, cap: int, outcome: np.void) -> None:
    begin(simplex)
    evaluations, iterations = _iterate(simplex), 0
    while iterations < cap:
        evaluations += _iterate(simplex)
        iterations += 1
        if deviation_below(simplex, DEVIATION_TOLERANCE):
            break
    outcome["merit"] = iterations * (1 + mean_value(simplex))  # Koshel's equation 5
    outcome["stopped_early"] = iterations < cap and mean_value(simplex) > TARGET
    # A thin simplex has level values on a slope, whatever the factors. Sound factors
    # recover from that, and unsound ones collapse, so going on tells them apart.
    while iterations < cap and mean_value(simplex) > TARGET:
        if size_within(simplex, collapsed, 0.0):
            break
        evaluations += _iterate(simplex)
        iterations += 1
    outcome["cost"] = iterations
    outcome["evaluations"] = outcome["calls"] = evaluations
    outcome["shortfall"] = math.log10(max(1.0, mean_value(simplex) / TARGET))


@kernel
def _iterate(simplex: Simplex) -> int:
    """Run one iteration, or evaluate the start, and return the number of evaluations."""
    evaluations = 0
    while True:
        propose(simplex)
        evaluations += 1
        if accept(simplex, _well(simplex.trial)):
            return evaluations


@kernel
def _well(point: Array) -> float:
    # Two sums halve the chain of additions that each evaluation waits for.
    even, odd, dim = 0.0, 0.0, len(point)
    for pair in range(dim // 2):
        even += point[2 * pair] ** 2
        odd += point[2 * pair + 1] ** 2
    if dim % 2:
        even += point[dim - 1] ** 2
    return even + odd
