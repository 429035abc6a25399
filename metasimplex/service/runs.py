"""The runs. Each is opened from its journal on first use, and serves one client at a time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from threading import Lock
from typing import Any

from metasimplex.external.description import Description, read_description
from metasimplex.external.summary import in_own_names
from metasimplex.journal.format import Contents
from metasimplex.journal.history import numbered
from metasimplex.journal.identity import Identity
from metasimplex.journal.reading import read_journal
from metasimplex.priors.table import table_from
from metasimplex.run.configuration import Configuration, configure
from metasimplex.run.options import Options
from metasimplex.run.replay import Run
from metasimplex.service.background import Background
from metasimplex.service.errors import Conflict, Full, Invalid, Refusal
from metasimplex.service.exchange import Exchange
from metasimplex.service.limits import MAX_EVALUATIONS, MAX_RUNS
from metasimplex.service.records import Records
from metasimplex.service.summary import Summary, summarize
from metasimplex.tables import file_format
from metasimplex.tables.table import Table

COPIES = {"factors": "table.json", "prior": "prior.json"}  # in a run's folder, by option
JOURNAL = "journal.jsonl"
MOST_READ = 2  # guard on memory: the journals of closed runs that are kept for their pages


@dataclass
class _Slot:
    """A run's lock and record, and the run itself once it is open."""

    lock: Lock = field(default_factory=Lock)
    record: dict[str, Any] | None = None
    exchange: Exchange | None = None
    revision: int = 0  # while a run is closed, its journal changes only with this

    def empty(self) -> None:
        if self.exchange:
            self.exchange.run.close()
        self.exchange, self.record, self.revision = None, None, self.revision + 1


class Runs:
    """All the runs of a service, on disk and in memory."""

    def __init__(self, root: Path) -> None:
        self._records, self._lock = Records(root, "run", "problem"), Lock()
        self._slots: dict[str, _Slot] = {}
        self._summaries = Background[Summary](MAX_RUNS)

    def create(self, problem: dict[str, Any], tables: dict[str, Table], **about: Any) -> str:
        """Begin a run. It keeps copies of the jobs' tables that its options name.

        `about` has any further keys of its record.
        """
        description, configuration = _read({"problem": problem, **about}, tables)
        if configuration.budget > MAX_EVALUATIONS:
            problem = problem | {"max_evals": MAX_EVALUATIONS}
            configuration = replace(configuration, budget=MAX_EVALUATIONS)
        files = {COPIES[name]: file_format.dumps(vars(table)) for name, table in tables.items()}
        with self._lock:
            if id := self._records.made_by(about.get("submission")):
                return id
            if len(self.ids()) >= MAX_RUNS:
                raise Full(f"the service holds its limit of {MAX_RUNS} runs; delete one")
            id = self._records.add({"problem": problem, **about}, files)
        slot = self._slot(id)
        try:
            with slot.lock:
                slot.exchange = slot.exchange or self._begin(id, description, configuration)
        except ValueError as error:  # the search cannot begin
            self.delete(id)
            raise Invalid(in_own_names(str(error), description)) from None
        return id

    def ids(self) -> list[str]:
        return self._records.ids()

    def listed(self) -> Iterator[dict[str, Any]]:
        for id in self.ids():
            names = []
            with suppress(Refusal):  # a damaged run is listed, so that it can be deleted
                names = list(self._records.read(id)["problem"].get("variables", ()))
            yield {"id": id, "variables": names}

    def record(self, id: str) -> dict[str, Any]:
        slot = self._slot(id)
        if (record := slot.record) is None:
            slot.record = record = self._records.read(id)
        return record

    def rename(self, id: str, name: str) -> None:
        slot = self._slot(id)
        with slot.lock:
            self._records.write(id, record := self._records.read(id) | {"name": name})
            slot.record = record

    @contextmanager
    def using(self, id: str) -> Iterator[Exchange]:
        slot = self._slot(id)
        with slot.lock:
            slot.exchange = slot.exchange or self._open(id)
            try:
                yield slot.exchange
            except Refusal:
                raise
            except BaseException as error:
                slot.empty()  # the journal is the truth, so the next request starts from it
                if isinstance(error, ValueError):
                    raise Conflict(f"the run cannot go on from these values: {error}") from error
                raise

    def amend(self, id: str, edit: Callable[[dict[str, Any], Path], None]) -> None:
        """Close the run, let `edit` change its record and its journal, and open it again."""
        slot = self._slot(id)
        with slot.lock:
            slot.empty()
            record = self._records.read(id)
            edit(record, self._records.folder(id) / JOURNAL)
            self._records.write(id, record)
            slot.empty()  # a page may have read either of them meanwhile
            slot.exchange = self._open(id)

    def revision(self, id: str) -> int:
        """Return a number that changes whenever the journal does other than grow."""
        return self._slot(id).revision

    def contents(self, id: str) -> Contents:
        """Return what the journal holds just now. That of an open run is not read again."""
        slot, path = self._slot(id), self.journal(id)
        if exchange := slot.exchange:
            own = replace(exchange.contents, entries=list(exchange.contents.entries))
            return replace(own, states=list(own.states))
        return _contents(path, slot.revision)

    def summary(self, id: str, deadline: float | None = None) -> Summary | None:
        """Return where the run stands, or None if its journal is not read by the deadline."""
        slot = self._slot(id)
        if not (exchange := slot.exchange):
            make = partial(self._summary_of_closed, id)
            summary, is_current = self._summaries.latest(id, slot.revision, make, deadline)
            return summary if is_current else None
        if slot.lock.acquire(blocking=False):  # a page does not wait for the search's next step
            try:
                exchange.judge()
            finally:
                slot.lock.release()
        summary = exchange.summary()
        return summary._replace(trace=summary.trace.knowing(exchange.verdict))

    def journal(self, id: str) -> Path:
        """Return the path of a run's journal, which may be read while the run goes on."""
        path = self._records.folder(id) / JOURNAL
        if not (path.exists() and path.stat().st_size):
            with self.using(id):  # which begins it
                pass
        return path

    def learn(self, ids: list[str]) -> tuple[Table, str]:
        """Return the prior of these runs, and a note on those that had no answer."""
        paths = {id: self.journal(id) for id in ids}

        def by_id(text: str) -> str:
            for id, path in paths.items():
                text = text.replace(f"the journal {path}", f"the run {id}")
            return text

        try:
            table, left_out = table_from(paths.values(), "runs")
        except ValueError as error:
            raise Invalid(by_id(str(error))) from None
        if table is None:
            raise Conflict(f"there is no finished run to learn from. {by_id(left_out)}")
        return table, by_id(left_out)

    def delete(self, id: str) -> None:
        slot = self._slot(id)
        with slot.lock:
            slot.empty()
            self._records.remove(id)
            self._slots.pop(id, None)

    def _slot(self, id: str) -> _Slot:
        if slot := self._slots.get(id):
            return slot
        self._records.folder(id)
        return self._slots.setdefault(id, _Slot())

    def _summary_of_closed(self, id: str) -> Summary:
        """Only a replay gives the estimate under noise. That of a run by hand is short."""
        summary = summarize(self.contents(id))
        if self.record(id).get("by_hand") and summary.trace.noisy and not summary.trace.ending:
            with self.using(id) as exchange:
                return summary._replace(trace=summary.trace.knowing(exchange.verdict))
        return summary

    def _open(self, id: str) -> Exchange:
        folder, record = self._records.folder(id), self._records.read(id)
        copies = {name: folder / file for name, file in COPIES.items() if (folder / file).exists()}
        description, configuration = _read(record, copies)
        try:
            return self._begin(id, description, configuration)
        except ValueError as error:
            raise Conflict(str(error)) from None

    def _begin(self, id: str, description: Description, configuration: Configuration) -> Exchange:
        options = replace(configuration.options, journal=self._records.folder(id) / JOURNAL)
        identity = Identity(outputs=description.outputs, constraints=description.constraints)
        run = Run(replace(configuration, options=options), identity, is_final=True)
        if run.session.is_done:
            run.tell_some([])  # which notes the ending, if the journal has none
        return Exchange(id, run, description)


@lru_cache(MOST_READ)
def _contents(path: Path, revision: int) -> Contents:
    try:
        if (contents := read_journal(path, "the run's journal")) is None:
            raise ValueError("the run's journal is empty")
    except ValueError as error:
        raise Conflict(str(error)) from None
    return contents


def _read(
    record: dict[str, Any], tables: Mapping[str, Table | Path]
) -> tuple[Description, Configuration]:
    description = None
    try:
        description = (_by_hand if record.get("by_hand") else read_description)(record["problem"])
        options: dict[str, Any] = {**description.options, "prior": None, **tables}
        x0: Any = description.x0
        return description, configure(Options(x0, history=False, **options))
    except (TypeError, ValueError) as error:
        message = in_own_names(str(error), description) if description else str(error)
        raise Invalid(message) from None


def _by_hand(problem: Mapping[str, Any]) -> Description:
    """No formula refers to these variables, so a name may be any text, such as "flow (ml/min)"."""
    variables = problem["variables"]
    unnamed = dict(zip(numbered(len(variables), "x"), variables.values(), strict=True))
    description = read_description({**problem, "variables": unnamed})
    return description._replace(x0=description.x0._replace(names=list(variables)))
