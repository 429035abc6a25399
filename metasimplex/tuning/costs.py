"""What a run costs: the calls to a target, the calls to its stop, or the error at its budget."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from metasimplex.core.compiler import kernel
from metasimplex.tuning.problem import Answer, Problem
from metasimplex.tuning.profile import EXTRA_FAILURES

# These define the scores.
DECADES = 6
GAP_LEFT = 10.0**-DECADES
MOST_BUDGETS_PER_MISS = 4.0
BUDGETS_PER_MISS = 2  # of another solver, in the gain that is reported
LEAST_ERROR = 0.03  # in noise levels; the interval of a value could not tell less apart
MOST_ERROR = 3.0  # in gaps at the start
FAILED_SHARE = 0.1  # of the gap: a run that leaves more, and more than the noise, has failed
LEAST_NOISE = 1e-12  # guard: of the gap, for a problem that has none


class Cost(ABC):
    """Says when a run may end, and fills in its outcome."""

    name: str
    saves = "evaluations"  # the field of an outcome that the gain is a share of
    extra_failures = EXTRA_FAILURES

    def target(self, problem: Problem) -> float:
        return -math.inf

    @abstractmethod
    def fill(self, outcome: np.void, problem: Problem, answer: Answer) -> None: ...


class ToTarget(Cost):
    """The calls to close all but `GAP_LEFT` of the gap."""

    name = "target"

    def target(self, problem: Problem) -> float:
        return problem.least + GAP_LEFT * problem.gap

    def fill(self, outcome: np.void, problem: Problem, answer: Answer) -> None:
        if answer.value <= self.target(problem):
            outcome["merit"] = outcome["cost"] = outcome["evaluations"] = answer.spent
        else:
            _fill_miss(outcome, problem, answer, BUDGETS_PER_MISS * problem.budget)


class ToOwnStop(Cost):
    """The calls of a whole solve. The gain counts those that were made, and misses apart."""

    name = "stop"

    def fill(self, outcome: np.void, problem: Problem, answer: Answer) -> None:
        if problem.error_of(answer) > GAP_LEFT * problem.gap:
            _fill_miss(outcome, problem, answer, problem.budget)
        else:
            outcome["merit"] = outcome["cost"] = (
                answer.spent if answer.is_success else problem.budget
            )
        outcome["evaluations"] = answer.spent


@dataclass
class ToSuccess(Cost):
    """For the tables of `auto`, whose gains count a run without a success as its whole budget."""

    saves: str = "evaluations"
    name = "stop"

    def fill(self, outcome: np.void, problem: Problem, answer: Answer) -> None:
        spent = answer.spent if answer.is_success else problem.budget
        charge(outcome, spent, problem.budget, problem.error_of(answer) / problem.gap)


class ErrorAtBudget(Cost):
    """How far the answer lies above the minimum, in noise levels."""

    name = "error"
    saves = "cost"
    extra_failures = 0.03

    def fill(self, outcome: np.void, problem: Problem, answer: Answer) -> None:
        error, most = problem.error_of(answer), MOST_ERROR * problem.gap
        noise = max(problem.noise, LEAST_NOISE * problem.gap)
        cost = (error if error < most else most) / noise + LEAST_ERROR
        outcome["merit"], outcome["cost"], outcome["evaluations"] = cost, cost, problem.budget
        allowed = max(1, FAILED_SHARE * problem.gap / noise)
        outcome["shortfall"] = max(0.0, math.log10(cost / allowed))


def _fill_miss(outcome: np.void, problem: Problem, answer: Answer, least_cost: int) -> None:
    """Selection grades a miss by how far it got, so that it has a slope where nothing is solved."""
    left = min(1.0, problem.error_of(answer) / problem.gap)
    outcome["shortfall"] = shortfall = math.log10(max(left / GAP_LEFT, 1 + GAP_LEFT))
    grade = 1 + (MOST_BUDGETS_PER_MISS - 1) * shortfall / DECADES
    outcome["merit"] = outcome["cost"] = least_cost * grade
    outcome["evaluations"] = least_cost
    outcome["stopped_early"] = answer.spent < problem.budget


@kernel
def charge(outcome: np.void, evaluations: int, budget: int, gap_left: float) -> None:
    """Fill in a run's outcome. A miss costs what its rate of progress suggests."""
    cost = float(evaluations)
    if gap_left > GAP_LEFT:
        decades = -math.log10(gap_left)
        cost = budget * DECADES / max(decades, DECADES / MOST_BUDGETS_PER_MISS)
        outcome["shortfall"] = DECADES - decades
        outcome["stopped_early"] = evaluations < budget
    outcome["merit"] = outcome["cost"] = outcome["evaluations"] = cost
