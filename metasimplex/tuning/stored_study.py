"""Keeps a search's trials as an Optuna study, and resumes it by replay.

The search itself runs afresh from its seed. Each trial that the study holds is answered from
there, so none is repeated, and the table is that of an uninterrupted run. Only finished trials
are ever stored, so none is left running.
"""

import hashlib
import json
from collections import defaultdict, deque
from typing import Any

import optuna

from metasimplex.tables import file_format
from metasimplex.tables.fields import read_row
from metasimplex.tables.row import Row
from metasimplex.tuning.execution import Plan
from metasimplex.tuning.families.family import Candidate
from metasimplex.tuning.optuna_search import quiet
from metasimplex.tuning.race import Race, Trial
from metasimplex.tuning.settings import SearchResult, SearchSettings
from metasimplex.workers.jobs import Job

FORMAT, VERSION = "metasimplex-study", 1
_STORED = ("loss", "fom", "is_sound", "complete", "calls")


class StoredStudy:
    """The study of one row. Its name has a digest of the problems and the ranges."""

    def __init__(
        self, storage: optuna.storages.BaseStorage, race: Race, settings: SearchSettings
    ) -> None:
        self._space, self._family, problems = settings.space, race.family, race.problems
        search = settings.sampler or settings.method
        # The baseline's outcomes change with the problems and with the code that runs on them.
        # Their last field, the calls, is left out, since older studies were named without it.
        digest = _digest(
            [
                [outcome[:-1] for outcome in race.standard.tolist()],
                self._space.ranges,
                self._space.paper,
            ]
        )
        size = f" B={race.family.batch}" * (race.family.batch > 1)
        name = (
            f"{race.family.name} N={problems.dim}{size} {search} seed={problems.seed} {digest[:10]}"
        )
        with quiet():
            self._study = optuna.create_study(storage=storage, study_name=name, load_if_exists=True)
        if self._study.user_attrs.get("version", VERSION) > VERSION:
            raise ValueError(f"the study {name!r} is of a newer format; upgrade metasimplex")
        for key, value in {"format": FORMAT, "version": VERSION}.items():
            if key not in self._study.user_attrs:
                self._study.set_user_attr(key, value)
        self._unused: defaultdict[str, deque[optuna.trial.FrozenTrial]] = defaultdict(deque)
        for trial in self._study.get_trials(
            deepcopy=False, states=[optuna.trial.TrialState.COMPLETE]
        ):
            self._unused[trial.user_attrs.get("key", "")].append(trial)

    def searching(self, plan: Plan[SearchResult]) -> Plan[SearchResult]:
        """Run a search, whose jobs are all `Race.run` with a candidate and a cutoff."""
        try:
            jobs = next(plan)
            while True:
                trials = [self._recall(job) for job in jobs]
                missing = [index for index, trial in enumerate(trials) if trial is None]
                scored = (yield [jobs[index] for index in missing]) if missing else []
                for index, trial in zip(missing, scored, strict=True):
                    trials[index] = trial
                    self._keep(jobs[index], trial)
                jobs = plan.send(trials)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]

    def selecting(self, result: SearchResult, plan: Plan[Row]) -> Plan[Row]:
        """Run the play-off and the validation, unless they have been run on these trials."""
        candidates = [_numbers(trial.candidate) for trial in result.trials]
        key = f"row {_digest([*candidates, *self._family.fingerprint()])[:10]}"
        if stored := self._study.user_attrs.get(key):
            return read_row(key, stored)
        row = yield from plan
        self._study.set_user_attr(key, file_format.plain_row(row))
        return row

    def _recall(self, job: Job) -> Trial | None:
        if not (waiting := self._unused.get(_key(job))):
            return None
        trial = waiting.popleft()
        stored = {name: trial.user_attrs[name] for name in _STORED if name in trial.user_attrs}
        return Trial(job.args[0], trial.values[0], **stored)  # type: ignore[attr-defined]

    def _keep(self, job: Job, trial: Trial) -> None:
        ranges, point = self._space.ranges, self._space.point(trial.candidate).tolist()
        params = dict(zip(ranges, point, strict=True))
        # The paper's search may leave its ranges.
        limits = {
            name: (min(ranges[name][0], value), max(ranges[name][1], value))
            for name, value in params.items()
        }
        self._study.add_trial(
            optuna.trial.create_trial(
                params=params,
                distributions={
                    name: optuna.distributions.FloatDistribution(*each)
                    for name, each in limits.items()
                },
                value=trial.objective,
                user_attrs={"key": _key(job), **{name: getattr(trial, name) for name in _STORED}},
            )
        )


def _key(job: Job) -> str:
    candidate, cutoff = job.args  # type: ignore[attr-defined]
    return _digest([_numbers(candidate), cutoff])[:16]


def _numbers(candidate: Candidate) -> list[float]:
    return [*candidate.factors.as_tuple(), *candidate.controls.values()]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
