"""The runs. Each is opened from its journal on first use, and serves one client at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Lock
from typing import Any

from metasimplex.external.description import Description, read_description
from metasimplex.external.summary import in_own_names
from metasimplex.journal.identity import Identity
from metasimplex.priors.table import table_from
from metasimplex.run.configuration import Configuration, configure
from metasimplex.run.options import Options
from metasimplex.run.replay import Run
from metasimplex.service.errors import Conflict, Full, Invalid, Refusal
from metasimplex.service.exchange import Exchange
from metasimplex.service.limits import MAX_EVALUATIONS, MAX_RUNS
from metasimplex.service.shelf import Shelf
from metasimplex.tables import file_format
from metasimplex.tables.table import Table

COPIES = {"factors": "table.json", "prior": "prior.json"}  # in a run's folder, by option


@dataclass
class _Slot:
    """A run's lock, and the run itself once it is open."""

    lock: Lock = field(default_factory=Lock)
    exchange: Exchange | None = None

    def empty(self) -> None:
        if self.exchange:
            self.exchange.run.close()
        self.exchange = None


class Runs:
    """All the runs of a service, on disk and in memory."""

    def __init__(self, root: Path) -> None:
        self._shelf, self._lock = Shelf(root, "run"), Lock()
        self._slots: dict[str, _Slot] = {}

    def create(self, problem: dict[str, Any], tables: dict[str, Table]) -> str:
        """Begin a run. It keeps copies of the jobs' tables that its options name."""
        self._check_room()
        description, configuration = _read(problem, tables)
        if configuration.budget > MAX_EVALUATIONS:
            problem = problem | {"max_evals": MAX_EVALUATIONS}
            configuration = replace(configuration, budget=MAX_EVALUATIONS)
        files = {COPIES[name]: file_format.dumps(vars(table)) for name, table in tables.items()}
        with self._lock:
            self._check_room()
            id = self._shelf.add({"problem": problem}, files)
        slot = self._slot(id)
        try:
            with slot.lock:
                slot.exchange = slot.exchange or self._begin(id, description, configuration)
        except ValueError as error:  # the search cannot begin
            self.delete(id)
            raise Invalid(in_own_names(str(error), description)) from None
        return id

    def listed(self) -> Iterator[dict[str, Any]]:
        for id in self._shelf.ids():
            names = []
            with suppress(Refusal):  # a damaged run is listed, so that it can be deleted
                names = list(self._shelf.read(id)["problem"]["variables"])
            yield {"id": id, "variables": names}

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

    def journal(self, id: str) -> Path:
        """Return the path of a run's journal, which may be read while the run goes on."""
        path = self._shelf.folder(id) / "journal.jsonl"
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
            self._shelf.remove(id)
            self._slots.pop(id, None)

    def _check_room(self) -> None:
        if len(self._shelf.ids()) >= MAX_RUNS:
            raise Full(f"the service holds its limit of {MAX_RUNS} runs; delete one")

    def _slot(self, id: str) -> _Slot:
        self._shelf.folder(id)
        return self._slots.setdefault(id, _Slot())

    def _open(self, id: str) -> Exchange:
        folder, problem = self._shelf.folder(id), self._shelf.read(id)["problem"]
        copies = {name: folder / file for name, file in COPIES.items() if (folder / file).exists()}
        description, configuration = _read(problem, copies)
        try:
            return self._begin(id, description, configuration)
        except ValueError as error:
            raise Conflict(str(error)) from None

    def _begin(self, id: str, description: Description, configuration: Configuration) -> Exchange:
        options = replace(configuration.options, journal=self._shelf.folder(id) / "journal.jsonl")
        identity = Identity(outputs=description.outputs, constraints=description.constraints)
        run = Run(replace(configuration, options=options), identity, is_final=True)
        return Exchange(id, run, description)


def _read(
    problem: dict[str, Any], tables: Mapping[str, Table | Path]
) -> tuple[Description, Configuration]:
    description = None
    try:
        description = read_description(problem)
        options: dict[str, Any] = {**description.options, "prior": None, **tables}
        x0: Any = description.x0
        return description, configure(Options(x0, history=False, **options))
    except (TypeError, ValueError) as error:
        message = in_own_names(str(error), description) if description else str(error)
        raise Invalid(message) from None
