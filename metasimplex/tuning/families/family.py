"""What the outer layer needs from a family of problems."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import IntEnum
from typing import ClassVar, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.settings import Control
from metasimplex.tables.factors import STANDARD, Factors
from metasimplex.tables.fields import Settings

# What became of one run. Families return an array of these records.
OUTCOME = np.dtype(
    [
        ("merit", "f8"),  # the profile's published cost, which the FOM compares
        ("cost", "f8"),  # the same with no reward for stopping early: what selection compares
        ("evaluations", "f8"),
        ("shortfall", "f8"),  # decades by which the run missed its target; above 0 is a failure
        ("stopped_early", "?"),
        ("calls", "i8"),  # that were really made, where they are of the user's own objectives
    ]
)
Outcomes = np.ndarray


class Stream(IntEnum):
    """Independent sets of random numbers, so that no stage sees another's problems."""

    SCORE = 0
    SEARCH = 1
    PLAYOFF = 2
    VALIDATION = 3
    SAMPLER = 4


class Problems(NamedTuple):
    """Names an endless, reproducible sequence of problems."""

    dim: int
    seed: int
    stream: Stream

    def seed_sequence(self, *more: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.stream, self.dim, *more))


@dataclass(frozen=True)
class Candidate:
    """Everything that one table row tunes."""

    factors: Factors
    controls: dict[str, float] = field(default_factory=dict)


class Family(ABC):
    """A profile: problems, the method that runs on them, and what a run costs."""

    name: ClassVar[str]
    protocol: ClassVar[Settings]  # stored in the table, to say how it was measured
    baseline: ClassVar[str] = ""  # what `standard` is called, if not the standard factors
    controls: ClassVar[dict[str, Control]] = {}
    tunes_factors: ClassVar[bool] = True
    is_compiled: ClassVar[bool] = True  # its runs release the GIL
    saves: ClassVar[str] = "evaluations"  # the field of an outcome that the gain is a share of
    geometric: ClassVar[bool] = False  # how ratios of costs are averaged
    # Guards against the luck of the problems, of which more would cost time. The play-off takes so
    # many of the best trials and of the starts' ends, and the means of so many of the best trials.
    finalists: ClassVar[int] = 5
    averaged: ClassVar[tuple[int, ...]] = (10, 40)

    batch: int = 1

    def serial(self) -> "Family":
        """Return the family whose runs take one point at a time."""
        return self

    def standard(self, factors: Factors = STANDARD) -> Candidate:
        """Return these factors with untuned controls, as a baseline."""
        return Candidate(factors, {name: each.untuned for name, each in self.controls.items()})

    def fingerprint(self) -> list[float]:
        """Return numbers that change with the problems, if the seed does not fix them."""
        return []

    def runs_in(self, problems: Problems, wanted: int) -> int:
        """Return how many problems a stage gets. A family with only so many decides that."""
        return wanted

    @abstractmethod
    def losses(self, outcomes: Outcomes, standard: Outcomes) -> Array:
        """Return what selection minimizes the mean of. It is 1 for a sound standard run."""

    @abstractmethod
    def allowed_failure_rate(self, standard_rate: float) -> float:
        """Return the failure test's limit, given how often the standard factors fail."""

    @abstractmethod
    def run(self, candidate: Candidate, problems: Problems, runs: range) -> Outcomes:
        """Run the candidate on these problems of the sequence, each on its own."""

    @abstractmethod
    def search_runs(self, dim: int) -> int:
        """Return how many problems a search scores each candidate on, by default."""


def ratios(outcomes: Outcomes, baseline: Outcomes, name: str) -> Array:
    """Return one field of paired runs, as multiples of the baseline's."""
    return np.asarray(outcomes[name] / baseline[name], dtype=np.float64)
