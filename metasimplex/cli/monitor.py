"""Sees each evaluation of a run: shows it, keeps its folder, and looks out for trouble."""

import math
import warnings
from pathlib import Path

import numpy as np

from metasimplex.cli.outage import OutageDetector
from metasimplex.cli.surroundings import Prepared
from metasimplex.external.keeping import remove
from metasimplex.journal.format import Query
from metasimplex.journal.history import Observation
from metasimplex.run.driving import Reply
from metasimplex.run.progress_line import ProgressLine


class Monitor:
    """The watcher of a run that the command makes."""

    def __init__(self, opened: Prepared, quiet: bool) -> None:
        self._run, call, self._keeper, self._inputs = opened
        self._session, self._outages = self._run.session, OutageDetector(self._run, call)
        values, known = self._session.evaluator.values, self._run.configuration.known
        self.failures, self._has_shown_a_failure = sum(map(math.isnan, values)), False
        self._line = ProgressLine(
            self._session.reporter.status(self.failures),
            quiet or self._session.is_done,
            self._run.deadline,
        )
        if known:
            self._line.say(f"Using {len(known)} known evaluations.")
        if values:
            self._line.say(f"Resumed after {len(values)} evaluations.")
        elif self._keeper and not known:
            self._keeper.forget()

    def close(self) -> None:
        self._line.close()

    def see(self, query: Query, observation: Observation, reply: Reply) -> None:
        self.failures += math.isnan(observation.value)
        if reply.folder:
            self._keep(reply.folder, query, observation)
        if observation.error and not self._has_shown_a_failure:
            self._has_shown_a_failure = True
            self._line.say(f"A point failed, and counts as bad: {observation.error}")
        self._line.update(self._session.reporter.status(self.failures))
        self._look_at_inputs()
        self._outages.see(query, observation)

    def _look_at_inputs(self) -> None:
        if (written := self._inputs.drop_written()) and self._run.journal:
            self._run.journal.note_outputs(written)
        for name in self._inputs.edited():
            message = f"{name} has changed during the run, so its values may not be comparable"
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _keep(self, folder: Path, query: Query, observation: Observation) -> None:
        assert self._keeper
        evaluator = self._session.evaluator
        is_best = evaluator.minimized(observation.value) == evaluator.best_value
        if math.isnan(observation.value):
            self._keeper.keep(folder, "failed", evaluator.count)
        elif is_best and np.array_equal(query.point, evaluator.best_point):
            self._keeper.keep(folder, "best", evaluator.count)
        else:
            remove(folder)
