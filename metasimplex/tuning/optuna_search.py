"""Optuna's samplers over the same score and the same problems as Koshel's search."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import optuna

from metasimplex.tables.setting import Settings
from metasimplex.tuning.execution import Plan
from metasimplex.tuning.profile import Stream
from metasimplex.tuning.race import Race, Trial
from metasimplex.tuning.settings import Pace, SearchResult, SearchSettings
from metasimplex.tuning.space import Space

BATCH = 8  # trials asked at once; fixed, so that the worker count cannot change the study
FIRST_CUTOFF = 1.2  # guard on time: until there are trials to take a quantile of


def search(
    race: Race, settings: SearchSettings, pace: Pace, as_version_1: bool = False
) -> Plan[SearchResult]:
    """Ask for trials in batches, score them on the workers, and tell the results in order.

    `as_version_1` takes the path that a stored study of that version has taken.
    """
    space = settings.space(race.profile, race.problems.dim)
    seed = int(race.problems.of(Stream.SAMPLER).seed_sequence().generate_state(1)[0])
    sampler = _Sampler(str(settings.sampler), space, seed)
    trials: list[Trial] = []
    if not race.profile.is_shipped:
        trials += yield [race.work(space.defaults, FIRST_CUTOFF)]
        pace.advance(1)
    if not as_version_1:
        sampler.begin(trials)
    while (count := int(min(BATCH, settings.budget - len(trials), pace.affordable()))) > 0:
        candidates, cutoff = sampler.ask(count), _cutoff(trials, race.profile.rules.quantile)
        scored = yield from _scored(race.after(trials), candidates, cutoff, trials)
        sampler.tell(scored)
        trials += scored
        pace.advance(count)
    pace.advance(settings.budget - len(trials))
    return SearchResult(trials, ends=[])


def _scored(
    race: Race, candidates: list[Settings], cutoff: float, earlier: list[Trial]
) -> Plan[list[Trial]]:
    """Whole numbers and choices repeat, and are scored once. A shipped profile has none."""
    if race.profile.is_shipped:
        return (yield [race.work(candidate, cutoff) for candidate in candidates])
    known = {repr(trial.candidate): trial._replace(calls=0, runs=0) for trial in earlier}
    new = {repr(each): race.work(each, cutoff) for each in candidates if repr(each) not in known}
    known |= zip(new, (yield list(new.values())), strict=True)
    return [known[repr(candidate)] for candidate in candidates]


class _Sampler:
    """An Optuna study in memory, over the coordinates of a space."""

    def __init__(self, kind: str, space: Space, seed: int) -> None:
        self._kind, self._space = kind, space
        self._asked: list[optuna.Trial] = []
        with quiet():
            self._study = optuna.create_study(sampler=_sampler(kind, seed))

    def begin(self, trials: list[Trial]) -> None:
        """Tell it what is known before its first batch."""
        if self._kind == "cmaes":
            # It learns its coordinates from finished trials, but not their values. So its first
            # batch, which it would draw at random and then ignore, is not scored.
            self.ask(BATCH)
            with quiet():
                for asked in self._asked:
                    self._study.tell(asked, 1.0)
            return
        for trial in trials:
            low, high = np.array(list(self._space.ranges.values())).T
            point = self._space.point(trial.candidate).clip(low, high)
            self._study.enqueue_trial(dict(zip(self._space.ranges, point.tolist(), strict=True)))
            self.ask(1)
            self.tell([trial])

    def ask(self, count: int) -> list[Settings]:
        with quiet():
            self._asked = [self._study.ask() for _ in range(count)]
            points = [
                [self._suggest(each, name) for name in self._space.ranges] for each in self._asked
            ]
        return [self._space.candidate(point) or {} for point in points]

    def tell(self, scored: list[Trial]) -> None:
        with quiet():
            for asked, trial in zip(self._asked, scored, strict=True):
                self._study.tell(asked, trial.objective)

    def _suggest(self, trial: optuna.Trial, name: str) -> float:
        """CMA-ES knows no categories, so for it a choice is a part of a range."""
        setting = self._space.settings[name]
        if setting.choices and self._kind != "cmaes":
            shares = [setting.share_of(each) for each in setting.choices]
            return float(trial.suggest_categorical(name, shares))
        return trial.suggest_float(name, *self._space.ranges[name])


def _sampler(kind: str, seed: int) -> optuna.samplers.BaseSampler:
    if kind == "cmaes":
        return optuna.samplers.CmaEsSampler(
            seed=seed, popsize=BATCH, warn_independent_sampling=False
        )
    if kind == "random":
        return optuna.samplers.RandomSampler(seed=seed)
    # The constant liar keeps the trials of one batch apart.
    return optuna.samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)


def _cutoff(trials: list[Trial], quantile: float) -> float:
    if not trials:
        return FIRST_CUTOFF
    return float(np.quantile([trial.objective for trial in trials], quantile))


@contextmanager
def quiet() -> Iterator[None]:
    """Silence Optuna's line per trial, without changing the caller's own setting."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
