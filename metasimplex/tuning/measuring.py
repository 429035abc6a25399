"""Runs candidates on the same problems, split into jobs."""

from collections.abc import Callable
from functools import partial
from typing import NoReturn

import numpy as np

from metasimplex.tables.setting import Settings
from metasimplex.tuning.execution import Plan, Work, together
from metasimplex.tuning.profile import OUTCOME, Outcomes, Problems, Profile
from metasimplex.workers.heartbeat import HUNG

JOBS_PER_CANDIDATE = 16  # guard: its runs are split, so that many cores have work
CRASHED = 1e9  # guard: the cost and shortfall of a run that gave none, above any that is real
IF_IT_IS_SLOW = ". If it is only slow, raise the timeout; a program must flush each line"


def measure(
    profile: Profile,
    candidates: list[Settings],
    problems: Problems,
    runs: int | range,
    label: str = "",
    may_crash: bool = False,
) -> Plan[list[Outcomes]]:
    """Run each candidate on these problems, or on the first so many.

    `label` tells a variant of a study's profile from the profile itself. The defaults may never
    crash, and others only with `may_crash`.
    """
    chosen = range(runs) if isinstance(runs, int) else runs
    size = -(-len(chosen) // JOBS_PER_CANDIDATE)
    parts = [chosen[first : first + size] for first in range(0, len(chosen), size)]

    def work(settings: Settings, part: range) -> Work:
        key = "runs", label, settings, problems.stream.name, part.start, part.stop
        rescue: Callable[[Exception], Work] | None
        rescue = partial(_crashed, len(part)) if may_crash and settings else None
        if profile.preference == "watched":
            rescue = rescue or partial(refuse, settings)
        job = partial(profile.run, settings, problems, part)
        return Work(job, None if profile.is_shipped else key, rescue)

    def runs_of(settings: Settings) -> Plan[Outcomes]:
        return np.concatenate((yield [work(settings, part) for part in parts]))

    return together([runs_of(settings) for settings in candidates])


def has_crashed(outcomes: Outcomes) -> bool:
    return bool((outcomes["shortfall"] == CRASHED).any())


def refuse(settings: Settings, error: Exception) -> NoReturn:
    which = f"the settings {settings}" if settings else "its default settings"
    hint = IF_IT_IS_SLOW * str(error).startswith(HUNG)
    raise ValueError(f"with {which}, the solver {error}{hint}") from error


def _crashed(count: int, error: Exception) -> Work:
    outcomes = np.zeros(count, OUTCOME)
    for name in ("merit", "cost", "evaluations", "shortfall"):
        outcomes[name] = CRASHED
    outcomes["calls"][0] = getattr(error, "calls", 0)
    return Work(outcomes.copy)
