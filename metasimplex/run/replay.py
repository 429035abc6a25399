"""Resumes a run by telling it what its journal holds. A run is a pure function of its values."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from metasimplex.core.arrays import Array
from metasimplex.core.stop import Stop
from metasimplex.journal.ending import read_ending
from metasimplex.journal.file import Journal
from metasimplex.journal.format import Entry, Query, fault, has_a_value
from metasimplex.journal.history import Observation
from metasimplex.journal.identity import Identity
from metasimplex.priors.table import read_prior
from metasimplex.problem.variables import warn
from metasimplex.run import ending
from metasimplex.run.configuration import Configuration
from metasimplex.run.known.sources import read_known
from metasimplex.run.progress_line import ProgressLine
from metasimplex.run.recorded import inherit_answer, recorded_session
from metasimplex.tables import file_format
from metasimplex.tables.table import Table
from metasimplex.version import __version__

REPLAYED_AT_ONCE = 256  # guard: so that one value of a huge batch is quick to take


class Run:
    """A session, and the journal that it is kept in, if there is one."""

    def __init__(
        self,
        configuration: Configuration,
        identity: Identity | None = None,
        is_final: bool = False,
    ) -> None:
        """`identity` is what the journal must match besides the problem.

        If the run `is_final`, nobody can mend its objective or change its options. Its failures
        are then not tried again, and its recorded result always stands.
        """
        options, self._failures = configuration.options, 0
        self.deadline = time.monotonic() + (
            math.inf if options.max_time is None else options.max_time
        )
        self._line: ProgressLine | None = None
        self._open(configuration, identity or Identity(), is_final)
        if options.progress:
            self._line = ProgressLine(self.session.reporter.status(0), False, self.deadline)

    @property
    def is_watched(self) -> bool:
        return self._line is not None or self.deadline < math.inf

    def watch(self, observations: Sequence[Observation]) -> None:
        """Show that the session has taken these new values, and look at the clock."""
        if self._line:
            self._failures += sum(math.isnan(each.value) for each in observations)
            self._line.update(self.session.reporter.status(self._failures))
        if not self.session.is_done and time.monotonic() >= self.deadline:
            self.session.stop = Stop.MAX_TIME

    def _open(self, configuration: Configuration, identity: Identity, is_final: bool) -> None:
        configuration = replace(configuration, output_names=identity.outputs)
        if configuration.options.known is not None:
            known = read_known(configuration, identity)
            count = max((len(entry.observation.residuals) for entry in known), default=0)
            configuration = replace(configuration, known=known, residual_count=count)
        self.configuration, self._is_final = configuration, is_final
        self.journal: Journal | None = None
        self._unused: defaultdict[Any, deque[int]] = defaultdict(deque)
        self._has_recorded_result, options = False, configuration.options
        if options.journal is None:
            self.configuration = configuration.with_prior(self._given_prior())
            self.session = self.configuration.begin()
            return
        about = cache(self._about)
        if options.prior is not None and not Path(options.journal).expanduser().exists():
            about()  # so that a bad prior leaves no file, and a folder does not hold this one yet
        self.journal = Journal(options.journal, configuration.problem(), about, identity)
        try:
            count = self.journal.contents.residual_count or configuration.residual_count
            configuration = configuration.with_prior(prior := self.journal.prior())
            if options.prior is not None and prior is None and self.journal.contents.has_a_value:
                warn("The journal was begun without a prior, so the run goes on without one.")
            self.configuration = replace(configuration, residual_count=count)
            self._resume(self.journal)
        except BaseException:
            self.journal.close()
            raise

    def _given_prior(self) -> Table | None:
        given, variables = self.configuration.options.prior, self.configuration.variables
        return None if given is None else read_prior(given, len(variables.names))

    def _about(self) -> dict[str, Any]:
        """Return what a new journal says of its run. An old one needs no file of its prior."""
        configuration = self.configuration
        about: dict[str, Any] = {
            "package_version": __version__,
            "names": configuration.variables.names,
            "method": configuration.options.method,
            "budget": configuration.budget,
        }
        if configuration.variables.logarithms:
            about["log"] = configuration.variables.is_log
        if configuration.known:
            about["known"] = len(configuration.known)
        if table := self._given_prior():
            configuration.with_prior(table)  # which refuses other variables before they are stored
            about["prior"] = file_format.as_document(vars(table))
        return about

    def close(self) -> None:
        if line := self._line:
            self._line = None
            line.close(self.session.stop.name.lower() if self.session.is_done else "stopped")
        if self.journal:
            try:
                self._note_any_ending()
            finally:
                self.journal.close()

    def withdraw_last_failures(self) -> None:
        """End the run so that it would try its last failures again, as after an outage."""
        if self.journal:
            self.journal.withdraw_last_failures()

    def queries(self, most: float = math.inf) -> list[Query]:
        session = self.session
        return [
            Query(point, session.stream(ahead), session.size)
            for ahead, point in enumerate(session.waiting(most))
        ]

    def recall(self, query: Query) -> Observation | None:
        """Return a value that the journal holds for this evaluation. Each is used once."""
        if self.journal and (indices := self._unused.get(query.key)):
            if len(indices) == 1:
                del self._unused[query.key]
            return self.journal.contents.entries[indices.popleft()].observation
        return None

    def keep(self, queries: list[Query], observations: list[Observation]) -> None:
        if self.journal:
            self.journal.add(list(map(Entry, queries, observations)), self.session.reporter.state())

    def tell(self, values: list[Any]) -> None:
        """Take the values of all the waiting points, or refuse them and change nothing."""
        queries, evaluator = self.queries(), self.session.evaluator
        if len(values) != len(queries):
            raise ValueError(
                f"ask() gave {len(queries)} points, but tell() got {len(values)} values"
                + "; give a list with a vector of residuals for each point" * evaluator.is_fit
            )
        pairs = zip(values, queries, strict=True)
        with evaluator.all_or_nothing():
            observations = [
                evaluator.observe(value, query.point, "the objective") for value, query in pairs
            ]
        # What the journal has from a run that was cut short stands, so that a replay agrees.
        known = [self.recall(query) for query in queries]
        fresh = [index for index, observation in enumerate(known) if observation is None]
        self.keep([queries[index] for index in fresh], [observations[index] for index in fresh])
        observations = [old or new for old, new in zip(known, observations, strict=True)]
        first = evaluator.count
        self.session.accept(observations)
        # An unbounded value ends the run at once, but the rest were paid for too.
        for index in range(evaluator.count - first, len(queries)):
            evaluator.record(queries[index].point, observations[index].value, observations[index])
        self.catch_up()
        self.watch(observations)

    def untold(self, most: int) -> list[Query]:
        """Return the first waiting evaluations that the journal has no value for."""
        held = {key: len(indices) for key, indices in self._unused.items()}
        queries = []
        for query in [] if self.session.is_done else self.queries(most + sum(held.values())):
            if held.get(query.key):
                held[query.key] -= 1
            else:
                queries.append(query)
        return queries[:most]

    def tell_some(self, entries: list[Entry]) -> None:
        """Take any of the untold values. Each is kept at once, and used when its turn comes."""
        assert self.journal
        self.journal.add(entries, self.session.reporter.state())
        for entry in entries:
            self._unused[entry.query.key].append(len(self.journal.contents.entries))
            self.journal.contents.append(entry)
        self.catch_up()
        self._note_any_ending()

    def catch_up(self) -> None:
        """Tell the session what is known of its next points."""
        while self.journal and not self.session.is_done:
            queries, observations = self.queries(REPLAYED_AT_ONCE), []
            for query in queries:
                if (observation := self.recall(query)) is None:
                    break
                observations.append(observation)
            self.session.accept(observations)
            if len(observations) < len(queries):
                return

    def _note_any_ending(self) -> None:
        assert self.journal
        session, options = self.session, self.configuration.options
        is_cut_short = not options.noisy and session.evaluator.budget < len(self._entries)
        is_cut_short |= session.stop is Stop.MAX_TIME  # which a replay could not repeat
        is_new = session.is_done and not (is_cut_short or self._has_recorded_result)
        if is_new and self.journal.is_open:
            with suppress(OSError):  # a replay gives the same result, so a full disk loses nothing
                result = session.result()
                self.journal.note_ending(
                    ending.as_ending(result, options), ending.as_columns(result)
                )

    @property
    def _entries(self) -> list[Entry]:
        return self.journal.contents.entries if self.journal else []

    def _resume(self, journal: Journal) -> None:
        contents, configuration = journal.contents, self.configuration
        has_tried = not self._is_final and contents.entries[contents.since_restart :]
        is_retry = has_tried and not has_a_value(contents.entries)
        if not is_retry and (result := self._standing_result(journal)):
            self._restore(journal, result)
            return
        if contents.budget != configuration.budget:
            journal.note_budget(configuration.budget)
        if is_retry:  # the objective was broken, and gets another try at the same points
            journal.note_restart(configuration.variables.start, configuration.options.method)
        self._replay(journal)
        if not self.session.is_done and self._has_left_the_path():
            journal.note_restart(self._best_recorded(), configuration.options.method)
            self._replay(journal)

    def _standing_result(self, journal: Journal) -> dict[str, Any] | None:
        """Return the result that the journal ends with, unless this call asks for more."""
        contents, configuration = journal.contents, self.configuration
        if contents.ending is None:
            return None
        try:
            result = read_ending(contents, len(configuration.variables.start))
            stands = self._is_final or not ending.asks_for_more(configuration, contents, result)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise ValueError(f"the end line of {journal.name} is damaged: {fault(error)}") from None
        return result if stands else None

    def _restore(self, journal: Journal, result: dict[str, Any]) -> None:
        """Solution with the recorded result. A replay adds to it, if that still takes its path."""
        self._has_recorded_result, configuration = True, self.configuration
        self._replay(journal)
        session, count = self.session, result.get("nfev", len(self._entries))
        asks_for_less = configuration.budget < count or configuration.max_iterations < result["nit"]
        if session.is_done and asks_for_less:
            return
        if not (session.is_done and session.evaluator.count == count):
            self.session = recorded_session(configuration, self._entries, result)
        self.session.reporter.recorded = result

    def _replay(self, journal: Journal) -> None:
        contents, configuration = journal.contents, self.configuration
        earlier, restart = contents.entries[: contents.since_restart], contents.restart
        if restart is None or not has_a_value(earlier):
            self.session = configuration.begin()
        elif configuration.options.noisy and not ending.leaves_a_search(
            configuration, len(earlier)
        ):
            self.session = configuration.session(earlier)
            inherit_answer(self.session, configuration, restart, earlier)
        else:
            self.session = configuration.begin(restart, earlier)
        self._unused.clear()
        for index in range(contents.since_restart, len(contents.entries)):
            self._unused[contents.entries[index].query.key].append(index)
        self.catch_up()

    def _has_left_the_path(self) -> bool:
        """Return whether the journal goes on with other points, as after a change of release.

        So does a noisy run with another budget, since it plans by that.
        """
        return bool(self._unused.keys() - {query.key for query in self.queries()})

    def _best_recorded(self) -> Array:
        # Under noise the lowest value is luck, and the last point is the search's best guess.
        if self.configuration.options.noisy:
            for query, observation in reversed(self._entries):
                if math.isfinite(observation.value):
                    return query.point
        return self.configuration.session(self._entries).evaluator.best_point.copy()
