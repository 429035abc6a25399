"""Resumes a run by telling it what its journal holds. A run is a pure function of its values."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from metasimplex.core.files import PathLike
from metasimplex.run.blueprint import Blueprint
from metasimplex.run.gateway import Reading
from metasimplex.run.journal import Journal
from metasimplex.run.journal_format import Entry, Request
from metasimplex.version import __version__

REPLAYED_AT_ONCE = 256  # so that one value of a huge batch is quick to take
ENDING = ("reason", "message", "x", "fun", "interval", "moves")


class Run:
    """A session, and the journal that it is kept in, if there is one."""

    def __init__(
        self,
        blueprint: Blueprint,
        path: PathLike | None,
        identity: Mapping[str, Any],
        retries: bool = True,
    ) -> None:
        """With `retries`, a journal that holds only failures has its points asked for again."""
        self.blueprint, self._retries = blueprint, retries
        self.journal: Journal | None = None
        self._unused: defaultdict[Any, deque[int]] = defaultdict(deque)
        if path is None:
            self.session = blueprint.build()
            return
        about: dict[str, Any] = {"package_version": __version__, "names": blueprint.variables.names}
        about |= {"method": blueprint.method, "budget": blueprint.budget}
        self.journal = Journal(path, {**blueprint.problem(), **identity}, about)
        try:
            self._resume(self.journal)
        except BaseException:
            self.journal.close()
            raise

    def close(self) -> None:
        if self.journal:
            try:
                self._note_any_ending()
            finally:
                self.journal.close()

    def requests(self, most: float = math.inf) -> list[Request]:
        session = self.session
        return [
            Request(point, session.stream(ahead), session.size)
            for ahead, point in enumerate(session.waiting(most))
        ]

    def recall(self, request: Request) -> Reading | None:
        """Return a value that the journal holds for this evaluation. Each is used once."""
        if self.journal and (indices := self._unused.get(request.key)):
            if len(indices) == 1:
                del self._unused[request.key]
            return self.journal.contents.entries[indices.popleft()].reading
        return None

    def keep(self, requests: list[Request], readings: list[Reading]) -> None:
        if self.journal:
            self.journal.add(list(map(Entry, requests, readings)), self.session.reporter.state())

    def tell(self, values: list[Any]) -> None:
        """Take the values of all the waiting points, or refuse them and change nothing."""
        requests, gateway = self.requests(), self.session.gateway
        if len(values) != len(requests):
            raise ValueError(
                f"ask() gave {len(requests)} points, but tell() got {len(values)} values"
            )
        pairs = zip(values, requests, strict=True)
        readings = [
            gateway.check(value, request.point, "the objective") for value, request in pairs
        ]
        # What the journal has from a run that was cut short stands, so that a replay agrees.
        known = [self.recall(request) for request in requests]
        fresh = [index for index, reading in enumerate(known) if reading is None]
        self.keep([requests[index] for index in fresh], [readings[index] for index in fresh])
        readings = [old or new for old, new in zip(known, readings, strict=True)]
        first = gateway.count
        self.session.accept(readings)
        # An unbounded value ends the run at once, but the rest were paid for too.
        for index in range(gateway.count - first, len(requests)):
            gateway.record(requests[index].point, gateway.admit(readings[index]))
        self.catch_up()

    def untold(self, most: int) -> list[Request]:
        """Return the first waiting evaluations that the journal has no value for."""
        held = {key: len(indices) for key, indices in self._unused.items()}
        requests = []
        for request in [] if self.session.is_done else self.requests(most + sum(held.values())):
            if held.get(request.key):
                held[request.key] -= 1
            else:
                requests.append(request)
        return requests[:most]

    def tell_some(self, entries: list[Entry]) -> None:
        """Take any of the untold values. Each is kept at once, and used when its turn comes."""
        assert self.journal
        self.journal.add(entries, self.session.reporter.state())
        for entry in entries:
            self._unused[entry.request.key].append(len(self.journal.contents.entries))
            self.journal.contents.entries.append(entry)
        self.catch_up()
        self._note_any_ending()

    def catch_up(self) -> None:
        """Tell the session what is known of its next points."""
        while self.journal and not self.session.is_done:
            requests, readings = self.requests(REPLAYED_AT_ONCE), []
            for request in requests:
                if (reading := self.recall(request)) is None:
                    break
                readings.append(reading)
            self.session.accept(readings)
            if len(readings) < len(requests):
                return

    def _note_any_ending(self) -> None:
        assert self.journal
        session, held = self.session, len(self.journal.contents.entries)
        is_cut_short = not self.blueprint.noisy and session.gateway.budget < held
        if session.is_done and self.journal.is_open and not is_cut_short:
            result = session.result()
            with suppress(OSError):  # only a report needs it, so a full disk must not lose the run
                self.journal.note_ending({key: result[key] for key in ENDING if key in result})

    def _resume(self, journal: Journal) -> None:
        contents, blueprint = journal.contents, self.blueprint
        if contents.budget != blueprint.budget:
            journal.note_budget(blueprint.budget)
        has_tried = self._retries and contents.entries[contents.since_restart :]
        if has_tried and not self._has_a_value(contents.entries):
            # The objective was broken. It gets another try at the same points.
            journal.note_restart(blueprint.variables.start, blueprint.method)
        self._replay(journal)
        if not self.session.is_done and self._has_left_the_path(journal):
            journal.note_restart(self._best_recorded(contents.entries), blueprint.method)
            self._replay(journal)

    def _replay(self, journal: Journal) -> None:
        contents = journal.contents
        earlier = contents.entries[: contents.since_restart]
        is_retry = not self._has_a_value(earlier)
        planned = float(contents.header["budget"])
        self.session = self.blueprint.build(
            planned, *() if is_retry else (contents.restart, earlier)
        )
        self._unused.clear()
        for index in range(contents.since_restart, len(contents.entries)):
            self._unused[contents.entries[index].request.key].append(index)
        self.catch_up()

    def _has_left_the_path(self, journal: Journal) -> bool:
        """Return whether the journal goes on with other points, as after a change of release.

        A noisy run ends by measuring its answer, and a larger budget passes that part by.
        """
        first = journal.contents.since_budget if self.blueprint.noisy else 0
        in_flight = {request.key for request in self.requests()}
        return any(
            indices[-1] >= first and key not in in_flight for key, indices in self._unused.items()
        )

    def _best_recorded(self, entries: list[Entry]) -> Any:
        if self.blueprint.noisy:  # its lowest value is luck, and its last point is its best guess
            return next(
                entry for entry in entries[::-1] if math.isfinite(entry.reading.value)
            ).request.point
        return self.blueprint.build(earlier=entries).gateway.best_point.copy()

    @staticmethod
    def _has_a_value(entries: list[Entry]) -> bool:
        return any(not math.isnan(entry.reading.value) for entry in entries)
