"""Keeps the work of a study in Optuna's storage, and resumes it by replay.

The study itself runs afresh from its seed. Each piece of work that the storage holds is answered
from there, so none is repeated, and the table is that of an uninterrupted run. Only finished work
is ever stored, so no trial is left running.
"""

import copy
import math
from collections import defaultdict, deque
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna import distributions
from optuna.trial import FrozenTrial, TrialState

from metasimplex.tables.setting import Setting, Value
from metasimplex.tuning.execution import Plan, Work
from metasimplex.tuning.fingerprint import digest
from metasimplex.tuning.optuna_search import quiet
from metasimplex.tuning.own.reference import Reference
from metasimplex.tuning.profile import OUTCOME
from metasimplex.tuning.race import Trial
from metasimplex.tuning.space import Space

FORMAT, VERSION = "metasimplex-study", 2
_STORED = ("objective", "loss", "fom", "is_sound", "complete", "calls", "runs", "crash", "losses")


class StoredStudy:
    """The Optuna study of one search. All but its trials is kept in its system attributes."""

    def __init__(self, storage: optuna.storages.BaseStorage, name: str, space: Space) -> None:
        self._storage, self._space = storage, space
        with quiet():
            self._study = optuna.create_study(storage=storage, study_name=name, load_if_exists=True)
        self._id, attributes = storage.get_study_id_from_name(name), self._study.user_attrs
        if attributes.get("version", VERSION) > VERSION:
            raise ValueError(f"the study {name!r} is of a newer format; upgrade metasimplex")
        for key, value in {"format": FORMAT, "version": VERSION}.items():
            if key not in attributes:
                self._study.set_user_attr(key, value)
        self.notes: dict[str, Any] = dict(storage.get_study_system_attrs(self._id))
        self.search_runs = 0  # which a trial's key depends on
        self._unused = _by_key(self._study)
        self._of_version_1: dict[str, deque[FrozenTrial]] = {}
        self.rows_of_version_1: dict[str, Any] = {}

    @property
    def name(self) -> str:
        return self._study.study_name

    def take_over(self, name: str) -> bool:
        """Answer from a study of version 1 too, if there is one. It is left as it is."""
        try:
            with quiet():
                older = optuna.load_study(study_name=name, storage=self._storage)
        except KeyError:
            return False
        if older.user_attrs.get("version", 1) > VERSION:
            raise ValueError(f"the study {name!r} is of a newer format; upgrade metasimplex")
        self._of_version_1, self.rows_of_version_1 = _by_key(older), older.user_attrs
        return True

    def note(self, key: str, value: Any) -> None:
        if self.notes.get(key) != value:
            self._storage.set_study_system_attr(self._id, key, value)
            self.notes[key] = copy.deepcopy(value)

    def recalling(self, works: list[Work]) -> Plan[list[Any]]:
        results = [work.key and self._recall(work.key) for work in works]
        missing = [index for index, result in enumerate(results) if result is None]
        kept = [works[each]._replace(keep=partial(self._keep, works[each].key)) for each in missing]
        for index, result in zip(missing, (yield kept) if kept else [], strict=True):
            results[index] = result
        return results

    def references(self) -> dict[str, Reference]:
        return {
            key.removeprefix("reference "): Reference(**value)
            for key, value in self.notes.items()
            if key.startswith("reference ")
        }

    def _recall(self, key: tuple[Any, ...]) -> Any:
        if key[0] == "trial":
            return self._recall_trial(*key[1:])
        if (stored := self.notes.get(_note_key(key))) is None:
            return None
        if key[0] == "reference":
            return Reference(**stored)
        return np.array(list(map(tuple, stored)), OUTCOME)

    def _keep(self, key: tuple[Any, ...] | None, result: Any) -> None:
        if isinstance(result, Trial):
            self._keep_trial(self._trial_key(*key[1:]), result)  # type: ignore[index]
        elif isinstance(result, Reference):
            # A first failure may be an outage.
            if key and (result.flaw != "failing" or key[-1]):
                self.note(_note_key(key), result._asdict())
        elif key:
            self.note(_note_key(key), result.tolist())

    def _trial_key(self, candidate: dict[str, Value], cutoff: float) -> str:
        return digest([self._space.identity(candidate), cutoff, self.search_runs])[:16]

    def _recall_trial(self, candidate: dict[str, Value], cutoff: float) -> Trial | None:
        key = self._trial_key(candidate, cutoff)
        older = self._of_version_1.get(digest([self._space.identity(candidate), cutoff])[:16])
        if not (waiting := self._unused.get(key) or older):
            return None
        stored = waiting.popleft()
        fields = {"objective": stored.value, "fom": math.inf}
        fields |= {name: stored.user_attrs[name] for name in _STORED if name in stored.user_attrs}
        trial = Trial(candidate, **fields)  # type: ignore[arg-type]
        if waiting is older:
            when = (stored.datetime_complete or datetime.now()).timestamp()
            self._keep_trial(key, trial._replace(times=(when, when)))
        return trial

    def _keep_trial(self, key: str, trial: Trial) -> None:
        settings = self._space.settings
        state = TrialState.COMPLETE if trial.complete else TrialState.PRUNED
        state = TrialState.FAIL if trial.crash else state
        fields = {name: getattr(trial, name) for name in _STORED}
        frozen = optuna.trial.create_trial(
            state=state,
            params={name: trial.candidate[name] for name in settings},
            distributions={
                name: _distribution(setting, trial.candidate[name])
                for name, setting in settings.items()
            },
            value=None if trial.crash else trial.objective,
            user_attrs={"key": key, **{k: v for k, v in fields.items() if v != math.inf}},
        )
        frozen.datetime_start, frozen.datetime_complete = map(datetime.fromtimestamp, trial.times)
        self._study.add_trial(frozen)


def _by_key(study: optuna.Study) -> dict[str, deque[FrozenTrial]]:
    trials: defaultdict[str, deque[FrozenTrial]] = defaultdict(deque)
    for trial in study.get_trials(deepcopy=False):
        if trial.state.is_finished():
            trials[trial.user_attrs.get("key", "")].append(trial)
    return trials


def _note_key(key: tuple[Any, ...]) -> str:
    if key[0] == "reference":
        return f"reference {key[1]}" + " again" * bool(key[2])
    return f"{key[0]} {digest(key)[:16]}"


def _distribution(setting: Setting, value: Any) -> distributions.BaseDistribution:
    if setting.choices:
        return distributions.CategoricalDistribution(setting.choices)
    # The paper's search may leave its ranges, and a shipped default may lie outside them.
    low, high = min(setting.low, value), max(setting.high, value)
    if setting.is_whole and not (setting.log and low < 1):
        return distributions.IntDistribution(math.ceil(low), math.floor(high), log=setting.log)
    return distributions.FloatDistribution(low, high, log=setting.log)
