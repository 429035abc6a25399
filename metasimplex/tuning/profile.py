"""The one thing that a search sees: a space of settings, and what they cost on some problems."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.tables.setting import Settings
from metasimplex.tuning.space import Space
from metasimplex.workers.pools import Preference

# What became of one run. Profiles return an array of these records.
OUTCOME = np.dtype(
    [
        ("merit", "f8"),  # the profile's published cost, which the FOM compares
        ("cost", "f8"),  # the same with no reward for stopping early: what selection compares
        ("evaluations", "f8"),
        ("shortfall", "f8"),  # decades by which the run missed its target; above 0 is a failure
        ("stopped_early", "?"),
        ("calls", "i8"),  # that were really made
        ("seconds", "f8"),  # these two are 0 in the shipped profiles, whose outcomes repeat exactly
        ("silence", "f8"),  # the solver's longest time between two calls
    ]
)
Outcomes = np.ndarray

DEFAULTS: Settings = {}  # a candidate that changes nothing, whatever the dimension
EXTRA_FAILURES = 0.01  # guard: some problems defeat any settings, and others go either way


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

    def of(self, stream: Stream) -> "Problems":
        return self._replace(stream=stream)


class Sizes(NamedTuple):
    """How many problems each stage of a study has."""

    search: int
    playoff: int
    validation: int

    @staticmethod
    def usual(search: int) -> "Sizes":
        """These multiples guard against the luck of the problems. More would cost time."""
        return Sizes(search, 4 * search, 10 * search)


class Rules(NamedTuple):
    """How sure a study makes before it drops or picks a candidate. These guard its time."""

    first_block: int = 4  # problems, before a candidate may be dropped
    growth: int = 3  # of the problems that it has run on, before the next look
    standard_errors: float = 3.0  # by which its mean must be above the cutoff
    leeway: float = 1.0  # a further margin, over the runs: a few samples can agree by chance
    quantile: float = 0.25  # of the trials, as the cutoff: samplers learn from the best ones
    finalists: int = 5  # of the best trials, and of the ends of Koshel's starts, in the play-off
    averaged: tuple[int, ...] = (10, 40)  # the means of so many of the best trials join them
    elites: int = 4  # the best trials, which show how hard each problem is


# Tuned, on fast copies of a simplex and of differential evolution, for studies whose runs are dear.
# A candidate is dropped as soon as it is behind the best, as in SMAC (Hutter et al., 2011).
FRUGAL = Rules(2, 2, standard_errors=0, leeway=0, quantile=0.08, finalists=2, averaged=(3, 6))


class Profile(ABC):
    """Problems, the method that runs on them, and what a run costs."""

    name: str
    protocol: Settings  # stored in the table, to say how it was measured
    baseline: str = "standard factors"  # what its defaults are called
    rules: Rules = Rules()
    batch: int = 1
    is_shipped: bool = True  # as opposed to made from a user's solver or problems

    @abstractmethod
    def space(self, dim: int) -> Space:
        """Return the settings that can be varied, with their defaults."""

    @abstractmethod
    def sizes(self, dim: int, runs: int | None) -> Sizes:
        """Return the problems of each stage, if the user asks for so many in the search."""

    @abstractmethod
    def run(self, settings: Settings, problems: Problems, runs: range) -> Outcomes:
        """Run a candidate on these problems of the sequence, each on its own."""

    @property
    def preference(self) -> Preference:
        """Compiled runs release the GIL, so threads scale, with no start-up or memory cost."""
        return "threads"

    @property
    def saves(self) -> str:
        """The field of an outcome that the gain is a share of."""
        return "evaluations"

    @property
    def geometric(self) -> bool:
        """How ratios of costs are averaged. They may differ a hundredfold between problems."""
        return True

    def losses(self, outcomes: Outcomes, standard: Outcomes) -> Array:
        """Return what selection minimizes the mean of. It is 1 for a sound run of the defaults."""
        # A small power averages almost as the logarithm does, and keeps the standard at 1.
        return ratios(outcomes, standard, "cost") ** 0.25

    def allowed_failure_rate(self, standard_rate: float, runs: int) -> float:
        """Return the failure test's limit, given how often the defaults fail in so many runs."""
        return standard_rate + EXTRA_FAILURES

    def knowing(self, standard: Outcomes) -> "Profile":
        """Return the profile for candidates, given the defaults' runs on the search's problems."""
        return self


def ratios(outcomes: Outcomes, baseline: Outcomes, name: str) -> Array:
    """Return one field of paired runs, as multiples of the baseline's."""
    return np.asarray(outcomes[name] / baseline[name], dtype=np.float64)
