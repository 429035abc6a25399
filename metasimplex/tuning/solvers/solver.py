"""What the black-box profile needs from a solver, and what all foreign ones share."""

import math
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.tables.setting import Settings
from metasimplex.tuning.costs import Cost, ErrorAtBudget, ToTarget
from metasimplex.tuning.meter import Meter, Outage, Over, SolverError, place_of, summary_of
from metasimplex.tuning.problem import Answer
from metasimplex.workers import heartbeat

# Guards, on how long a solver may be silent between two calls before it counts as hung.
FIRST_PATIENCE = 30.0  # seconds, with its defaults
LEAST_PATIENCE, SILENCES = 5.0, 10  # then: seconds, or so many of the defaults' longest silences


class Solver(ABC):
    """Minimizes the objective of a meter with some settings."""

    is_foreign = False

    @abstractmethod
    def solve(
        self, meter: Meter, settings: Settings, rng: np.random.Generator, cost: Cost
    ) -> Answer: ...

    @property
    def patience(self) -> float:
        return math.inf

    def after(self, silence: float) -> "Solver":
        """Return the solver for candidates, given the longest silence of its defaults."""
        return self

    def running(self) -> AbstractContextManager[None]:
        """Afterwards, end any process that its runs in this one have left open."""
        return nullcontext()


@dataclass(frozen=True, kw_only=True)
class Foreign(Solver):
    """Someone else's solver, which may raise, hang or talk nonsense."""

    name: str
    language: str
    version: str | None = None
    never_stop: Settings = field(default_factory=dict)  # turn its own stop off, before a target
    timeout: float | None = None  # the user's own limit on a silence
    allowed: float = FIRST_PATIENCE

    is_foreign = True

    @abstractmethod
    def drive(self, meter: Meter, settings: Settings, rng: np.random.Generator) -> Any:
        """Run the solver on `meter.value`, and return what it gives as its answer."""

    @abstractmethod
    def source(self) -> Any:
        """Return what a stored study tells this solver from an edited one by."""

    @property
    def patience(self) -> float:
        return self.timeout or self.allowed

    def after(self, silence: float) -> "Foreign":
        return replace(self, allowed=max(LEAST_PATIENCE, SILENCES * silence))

    def record(self) -> Settings:
        return {"name": self.name, "language": self.language, "version": self.version}

    def solve(
        self, meter: Meter, settings: Settings, rng: np.random.Generator, cost: Cost
    ) -> Answer:
        returned, fixed = None, self.never_stop if isinstance(cost, ToTarget) else {}
        try:
            with heartbeat.watched():
                heartbeat.beat(self.patience)
                returned = self.drive(meter, fixed | settings, rng)
        except heartbeat.Hang as hang:
            raise SolverError(f"{hang}, on {meter.problem.label}") from None
        except (Over, Exception, SystemExit) as error:
            meter.ending = meter.ending or error  # the solver may have wrapped the meter's own
        _raise_any_fault(meter)
        if not meter.count:
            raise SolverError(f"ended without a call of the objective, on {meter.problem.label}")
        needs_its_answer = isinstance(cost, ErrorAtBudget) and returned is not None
        return meter.answer(_point_in(returned, meter) if needs_its_answer else None)


def _raise_any_fault(meter: Meter) -> None:
    ending = meter.ending
    if ending is None or isinstance(ending, Over):
        return
    if isinstance(ending, SolverError | Outage | KeyboardInterrupt):
        raise ending
    if place_of(ending):  # a candidate may have led a sound objective out of its domain
        meter.check_health()
        raise SolverError(f"led the objective to raise {summary_of(ending)}") from ending
    raise SolverError(f"raised {summary_of(ending)}, on {meter.problem.label}") from ending


def _point_in(returned: Any, meter: Meter) -> Array:
    """Take a point, an object that has one as `x`, or a tuple that starts with one."""
    returned = returned.x if hasattr(returned, "x") else returned
    if isinstance(returned, tuple) and returned and np.ndim(returned[0]):
        returned = returned[0]
    if not np.isfinite(x := meter.read_point(returned, "returned")).all():
        raise SolverError(f"returned a point that is not finite, on {meter.problem.label}")
    return meter.users_point(meter.problem.box.clip(x) if meter.problem.box else x)
