"""Sees each evaluation of a run: shows it, keeps its folder, and stops a broken simulator."""

import math
from pathlib import Path
from types import TracebackType

import numpy as np

from metasimplex.cli.progress import ProgressLine, Standing
from metasimplex.external.description import Description
from metasimplex.external.keeping import Keeper, remove
from metasimplex.run.driving import Reply
from metasimplex.run.evaluator import Observation
from metasimplex.run.journal.format import Query
from metasimplex.run.journal.replay import Run

FIRST_FAILURES = 6  # guard: enough for the search to have tried either side of the start


class OnlyFailures(Exception):
    """The objective is taken to be broken."""


class Monitor:
    """The watcher of a run that the command makes."""

    def __init__(
        self, run: Run, description: Description, keeper: Keeper | None, quiet: bool
    ) -> None:
        self._session, self._names, self._keeper = run.session, description.x0.names, keeper
        values = self._session.evaluator.values
        self.failures, self._first_error = sum(map(math.isnan, values)), ""
        self._line = ProgressLine(self._standing(), quiet or run.session.is_done)
        if values:
            self._line.say(f"Resumed after {len(values)} evaluations.")
        elif keeper:
            keeper.forget()

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._line.close()

    def see(self, query: Query, observation: Observation, reply: Reply) -> None:
        count = self._session.evaluator.count
        self.failures += math.isnan(observation.value)
        kept = self._keep(reply.folder, query, observation) if reply.folder else None
        if observation.error and not self._first_error:
            self._first_error = observation.error
            self._line.say(f"A point failed, and counts as bad: {observation.error}")
        self._line.update(self._standing())
        is_late = count >= FIRST_FAILURES or self._session.is_done
        if self.failures == count and is_late and self._first_error:
            raise OnlyFailures(
                f"the first {count} evaluations all failed. The first: {self._first_error}"
                + f"\nThe files of the last are in {kept}" * bool(kept)
            )

    def _keep(self, folder: Path, query: Query, observation: Observation) -> Path | None:
        assert self._keeper
        evaluator = self._session.evaluator
        if math.isnan(observation.value):
            return self._keeper.keep(folder, "failed", evaluator.count)
        is_best = evaluator.minimized(observation.value) == evaluator.best_value
        if is_best and np.array_equal(query.point, evaluator.best_point):
            return self._keeper.keep(folder, "best", evaluator.count)
        remove(folder)
        return None

    def _standing(self) -> Standing:
        session, evaluator = self._session, self._session.evaluator
        best, point = None, {}
        if evaluator.best_value < math.inf:
            so_far = session.reporter.so_far(session.stop)
            best, point = so_far["fun"], dict(zip(self._names, so_far["x"].tolist(), strict=True))
        is_feasible = (
            not evaluator.observations
            or not evaluator.violations(
                evaluator.observations[evaluator.best_index].constraints
            ).any()
        )
        return Standing(evaluator.count, evaluator.budget, self.failures, best, point, is_feasible)
