"""Optuna's samplers over the same score and the same problems as Koshel's search."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import optuna

from metasimplex.tuning.execution import Plan
from metasimplex.tuning.families.family import Candidate, Stream
from metasimplex.tuning.race import Race, Trial
from metasimplex.tuning.settings import Advance, SearchResult, SearchSettings
from metasimplex.tuning.space import Space

BATCH = 8  # trials asked at once; fixed, so that the worker count cannot change the study
FIRST_CUTOFF = 1.2  # guard on time: until there are trials to take a quantile of
CUTOFF_QUANTILE = 0.25  # the samplers learn from the best trials, and only rank the rest


def search(race: Race, settings: SearchSettings, advance: Advance) -> Plan[SearchResult]:
    """Ask for trials in batches, score them on the workers, and tell the results in order."""
    seeds = race.problems._replace(stream=Stream.SAMPLER).seed_sequence()
    with quiet():
        study = optuna.create_study(sampler=_sampler(settings, int(seeds.generate_state(1)[0])))
    trials: list[Trial] = []
    while len(trials) < settings.budget:
        with quiet():
            asked = [study.ask() for _ in range(min(BATCH, settings.budget - len(trials)))]
            candidates = [_suggest(trial, settings.space) for trial in asked]
        cutoff = _cutoff(trials)
        scored = yield [partial(race.run, candidate, cutoff) for candidate in candidates]
        with quiet():
            for trial, result in zip(asked, scored, strict=True):
                study.tell(trial, result.objective)
        trials += scored
        advance(len(scored))
    return SearchResult(trials, ends=[])


def _sampler(settings: SearchSettings, seed: int) -> optuna.samplers.BaseSampler:
    if settings.sampler == "cmaes":
        return optuna.samplers.CmaEsSampler(
            seed=seed, popsize=BATCH, warn_independent_sampling=False
        )
    if settings.sampler == "random":
        return optuna.samplers.RandomSampler(seed=seed)
    # The constant liar keeps the trials of one batch apart.
    return optuna.samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)


def _suggest(trial: optuna.Trial, space: Space) -> Candidate:
    point = [trial.suggest_float(name, *limits) for name, limits in space.ranges.items()]
    candidate = space.candidate(point)
    assert candidate is not None, "Optuna samples inside the ranges"
    return candidate


def _cutoff(trials: list[Trial]) -> float:
    if not trials:
        return FIRST_CUTOFF
    return float(np.quantile([trial.objective for trial in trials], CUTOFF_QUANTILE))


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
