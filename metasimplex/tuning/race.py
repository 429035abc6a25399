"""Scores one candidate for a search, and gives up once it is clearly hopeless."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.tables.setting import Settings
from metasimplex.tuning.execution import Work
from metasimplex.tuning.meter import SolverError
from metasimplex.tuning.profile import DEFAULTS, Outcomes, Problems, Profile, ratios
from metasimplex.tuning.statistics import failure_rate, figure_of_merit, standard_error

FAILED_LOSS = 100.0  # guard: of a candidate that has crashed; finite, for the samplers' sake


class Trial(NamedTuple):
    """What a search learned about one candidate."""

    candidate: Settings
    objective: float  # what the search minimizes
    loss: float  # cost with failures punished, which is what selection goes by
    fom: float
    is_sound: bool  # it passes the failure test
    complete: bool  # False if the race was given up, so that the figures are rough
    calls: int = 0
    runs: int = 0
    crash: str = ""  # what the solver did, if it raised, hung or talked nonsense
    times: tuple[float, float] = (0.0, 0.0)  # of its start and end, by the clock
    losses: Sequence[float] = ()  # on each problem, if it is complete and not of a shipped profile


@dataclass(frozen=True)
class Race:
    """Fixed problems, with the defaults' outcomes on them."""

    profile: Profile
    problems: Problems
    standard: Outcomes
    fom_alone: bool = False  # search on equation 6 with no failure test, as the paper does
    effects: Array | None = None  # of each problem on a good candidate's loss; their mean is 0

    def after(self, trials: list[Trial]) -> "Race":
        """Return the race that allows for how hard each problem was for the best trials.

        A loss is relative to one run of the defaults, whose luck would otherwise make all
        candidates look good, or all poor, on the first few problems. This blocks it out, as
        F-Race does (Birattari, Stützle, Paquete and Varrentrapp, 2002).
        """
        best = sorted((each for each in trials if each.losses), key=lambda each: each.loss)
        if not best:
            return self
        means = np.mean([each.losses for each in best[: self.profile.rules.elites]], axis=0)
        return replace(self, effects=means - means.mean())

    def work(self, candidate: Settings, cutoff: float) -> Work:
        rescue = partial(self._after_a_crash, candidate, time.time())
        is_foreign = self.profile.preference == "watched"
        job = partial(self.run, candidate, cutoff)
        return Work(job, ("trial", candidate, cutoff), rescue if is_foreign else None)

    def run(self, candidate: Settings, cutoff: float) -> Trial:
        """Score in growing blocks, until done or until the objective is surely above `cutoff`."""
        started, runs, rules = time.time(), len(self.standard), self.profile.rules
        if self._are_the_defaults(candidate):
            return self._trial(candidate, self.standard, started)._replace(calls=0, runs=0)
        outcomes = self.standard[:0]
        while len(outcomes) < runs and not self._is_lost(outcomes, cutoff):
            end = min(runs, max(rules.first_block, rules.growth * len(outcomes)))
            try:
                block = self.profile.run(candidate, self.problems, range(len(outcomes), end))
            except SolverError as error:
                error.calls += int(outcomes["calls"].sum())
                raise
            outcomes = np.concatenate([outcomes, block])
        return self._trial(candidate, outcomes, started)

    def _are_the_defaults(self, candidate: Settings) -> bool:
        defaults = self.profile.space(self.problems.dim).defaults
        return not self.profile.is_shipped and candidate == defaults

    def _trial(self, candidate: Settings, outcomes: Outcomes, started: float) -> Trial:
        profile, runs, standard = self.profile, len(self.standard), self.standard[: len(outcomes)]
        allowed = profile.allowed_failure_rate(failure_rate(standard), runs)
        losses, is_complete = profile.losses(outcomes, standard), len(outcomes) == runs
        return Trial(
            candidate=candidate,
            objective=float(self._objectives(outcomes).mean()),
            loss=float(losses.mean()),
            fom=figure_of_merit(profile, outcomes, standard).value,
            is_sound=failure_rate(outcomes) <= allowed,
            complete=is_complete,
            calls=int(outcomes["calls"].sum()),
            runs=len(outcomes),
            times=(started, time.time()),
            losses=losses.tolist() if is_complete and not profile.is_shipped else (),
        )

    def _objectives(self, outcomes: Outcomes) -> Array:
        standard = self.standard[: len(outcomes)]
        if self.fom_alone:
            return ratios(outcomes, standard, "merit")
        losses = self.profile.losses(outcomes, standard)
        return losses if self.effects is None else losses - self.effects[: len(losses)]

    def _is_lost(self, outcomes: Outcomes, cutoff: float) -> bool:
        if not len(outcomes):
            return False
        samples, rules = self._objectives(outcomes), self.profile.rules
        margin = rules.standard_errors * standard_error(samples)
        return bool(samples.mean() - (margin + rules.leeway * cutoff / len(samples)) > cutoff)

    def _after_a_crash(self, candidate: Settings, started: float, error: Exception) -> Work:
        """The candidate is to blame only if the defaults still run."""
        calls = getattr(error, "calls", 0)
        trial = Trial(candidate, FAILED_LOSS, FAILED_LOSS, math.inf, False, False, calls, 1)
        trial = trial._replace(crash=str(error), times=(started, time.time()))
        return Work(partial(self._confirm, trial), rescue=_stopped_working)

    def _confirm(self, trial: Trial) -> Trial:
        (outcome,) = self.profile.run(DEFAULTS, self.problems, range(1))
        return trial._replace(calls=trial.calls + int(outcome["calls"]), runs=trial.runs + 1)


def _stopped_working(error: Exception) -> NoReturn:
    raise ChildProcessError(
        f"the solver has stopped working: even with its defaults, it {error}. A stored study "
        "keeps its finished trials, and the same command goes on from them"
    ) from error
