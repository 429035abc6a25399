"""What a study has spent, and how many more runs the user's limits allow."""

import math
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from metasimplex.tuning.execution import Plan, Work
from metasimplex.tuning.profile import Outcomes

TIME_MARGIN = 1.5  # guard: runs are seldom spread evenly over the cores


class Limits(NamedTuple):
    """One study's share of what the tuning may take."""

    calls: float = math.inf
    deadline: float = math.inf  # by `time.monotonic`
    runs: float = math.inf
    cores: int = 1
    studies: int = 1  # that share those cores

    @property
    def are_set(self) -> bool:
        return min(self.calls, self.deadline, self.runs) < math.inf


@dataclass
class Ledger:
    """Counts what was recalled from a stored study too, so that a resumed one decides alike."""

    limits: Limits
    calls: int = 0
    runs: int = 0
    calls_per_run: float = 1.0  # the mean, for the limits
    typical_calls: float = 1.0  # the geometric mean, for a forecast: one miss would swamp the mean
    seconds_per_call: float = 0.0
    started: float = field(default_factory=time.monotonic)

    def counting(self, works: list[Work]) -> Plan[list[Any]]:
        results = yield works
        for each in results:
            if isinstance(each, np.ndarray):
                self.calls, self.runs = self.calls + int(each["calls"].sum()), self.runs + len(each)
            else:
                self.calls, self.runs = (
                    self.calls + each.calls,
                    self.runs + getattr(each, "runs", 0),
                )
        return results

    def price(self, standard: Outcomes, seconds: float) -> None:
        """Take the price of a run from these runs of the defaults, which took so long in all."""
        calls = np.maximum(1, standard["calls"])
        self.calls_per_run, self.typical_calls = float(calls.mean()), math.exp(np.log(calls).mean())
        # The median passes over the run that had to import or compile.
        timed = float(np.median(standard["seconds"] / calls))
        self.seconds_per_call = timed or seconds * self.limits.cores / self.limits.studies / float(
            calls.sum()
        )

    def seconds_for(self, calls: float) -> float:
        return calls * self.seconds_per_call / self.limits.cores

    def share_spent(self) -> float:
        """Return the share of the tightest limit."""
        seconds = max(1e-9, self.limits.deadline - self.started)
        return max(self.calls / self.limits.calls, (time.monotonic() - self.started) / seconds)

    def room(self) -> float:
        """Return how many more runs fit in the limits."""
        seconds = TIME_MARGIN * self.limits.studies * self.seconds_for(self.calls_per_run) or 1e-9
        return min(
            (self.limits.calls - self.calls) / self.calls_per_run,
            (self.limits.deadline - time.monotonic()) / seconds,
            self.limits.runs - self.runs,
        )
