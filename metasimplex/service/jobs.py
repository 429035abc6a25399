"""The queue of tuning jobs. They run one at a time, each in a process of its own."""

import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Condition, Thread
from typing import Any

from metasimplex.service.errors import Conflict, Full, Invalid, Missing, Refusal
from metasimplex.service.limits import MAX_JOBS, MAX_UNFINISHED_JOBS
from metasimplex.service.records import Records
from metasimplex.tables import file_format
from metasimplex.tables.table import SHIPPED, Table
from metasimplex.tuning.foreign import Tunable, foreign_profile, read_solver
from metasimplex.tuning.profiles import profile_named
from metasimplex.tuning.settings import search_settings

UNFINISHED = ("queued", "running")
SEARCH_OPTIONS = ("search", "sampler", "contractions", "budget", "starts", "runs")
PACE_SECONDS, LEAST_PACE_SECONDS = 120.0, 2.0  # guards: the time left follows the pace over so long


@cache
def _library(name: str) -> Tunable | str:
    """Return the library, or why it cannot be run here. Finding out may start a program."""
    try:
        return read_solver(name, None, None)
    except (ValueError, OSError) as error:
        return str(error)


def why_not_installed(name: str) -> str:
    return found if isinstance(found := _library(name), str) else ""


def _check(options: dict[str, Any]) -> None:
    library = _library(options["solver"]) if "solver" in options else None
    if isinstance(library, str):
        raise Invalid(f"solver: {library}")
    try:
        name = options["profile"]
        profile = foreign_profile(library, name, None, None) if library else profile_named(name)
        search_settings(profile, paper=False, **{key: options[key] for key in SEARCH_OPTIONS})
    except ValueError as error:
        raise Invalid(str(error)) from None


class Jobs:
    """The tuning jobs of a service, which run one at a time."""

    def __init__(self, root: Path) -> None:
        self._records, self._changed = Records(root, "job", "options"), Condition()
        self._current: tuple[str, subprocess.Popen[str]] | None = None
        self._progress = 0.0
        self._pace: deque[tuple[float, float]] = deque()  # its recent times and shares
        self._failures: dict[str, str] = {}  # not stored, so that a restart tries those jobs again
        Thread(target=self._work, daemon=True).start()

    def create(self, options: dict[str, Any], **about: Any) -> str:
        """`about` has any further keys of its record."""
        _check(options)
        with self._changed:
            if id := self._records.made_by(about.get("submission")):
                return id
            self._check_room()
            if sum(job["state"] in UNFINISHED for job in self.listed()) >= MAX_UNFINISHED_JOBS:
                raise Full(f"the queue holds its limit of {MAX_UNFINISHED_JOBS} jobs")
            self._changed.notify_all()
            return self._records.add({"options": options, "cancelled": False, **about})

    def keep(self, table: Table, runs: list[str]) -> str:
        """Store a table that was learned from these runs, as a job that is done."""
        options = {"profile": table.profile, "dims": [row.dim for row in table.rows], "from": runs}
        with self._changed:
            self._check_room()
            files = {"table.json": file_format.dumps(vars(table))}
            return self._records.add({"options": options, "cancelled": False}, files)

    def ids(self) -> list[str]:
        return self._records.ids()

    def record(self, id: str) -> dict[str, Any]:
        return self._records.read(id)

    def rename(self, id: str, name: str) -> None:
        with self._changed:
            self._records.write(id, self._records.read(id) | {"name": name})

    def seconds_left(self) -> float | None:
        """Return the running job's, once it has a pace."""
        with self._changed:
            if not self._pace:
                return None
            (begun, first), (_, last) = self._pace[0], self._pace[-1]
        spent = time.monotonic() - begun
        has_a_pace = last > first and spent >= LEAST_PACE_SECONDS
        return spent * (1 - last) / (last - first) if has_a_pace else None

    def describe(self, id: str) -> dict[str, Any]:
        current, record = self._current, self._records.read(id)
        states = {
            "done": (self._records.folder(id) / "table.json").exists(),
            "cancelled": record["cancelled"],
            "failed": id in self._failures,
            "running": current and current[0] == id,
        }
        state = next((name for name, holds in states.items() if holds), "queued")
        return {
            "id": id,
            "state": state,
            "progress": {"done": 1.0, "running": self._progress}.get(state, 0.0),
            "options": record["options"],
            "table": id if state == "done" else None,
            "error": self._failures[id] if state == "failed" else None,
        }

    def listed(self) -> Iterator[dict[str, Any]]:
        for id in self._records.ids():
            with suppress(Refusal):
                yield self.describe(id)

    def table(self, id: str) -> Table:
        if (state := self.describe(id)["state"]) != "done":
            raise Conflict(f"the job {id} is {state}, and has no table")
        try:
            return Table.load(self._records.folder(id) / "table.json")
        except ValueError as error:
            raise Conflict(str(error)) from None

    def table_named(self, name: str) -> Table:
        """Return a shipped table or a job's. The name is never taken as a path."""
        try:
            return Table.load(name.lower()) if name.lower() in SHIPPED else self.table(name)
        except Missing:
            raise Missing(f"there is no table {name[:40]!r}; /tables lists them") from None

    def cancel(self, id: str) -> None:
        """Return once the job's process has ended. A finished job stays as it is."""
        with self._changed:
            if self.describe(id)["state"] != "done":
                self._records.write(id, self._records.read(id) | {"cancelled": True})
            while self._current and self._current[0] == id:
                assert self._current[1].stdin
                self._current[1].stdin.close()
                self._changed.wait()

    def delete(self, id: str) -> None:
        with self._changed:
            with suppress(Conflict):
                self.cancel(id)
            self._records.remove(id)

    def _check_room(self) -> None:
        if len(self._records.ids()) >= MAX_JOBS:
            raise Full(f"the service holds its limit of {MAX_JOBS} jobs; delete one")

    def _work(self) -> None:
        while True:
            with self._changed:
                id = self._changed.wait_for(self._next_id)
                try:
                    self._current, self._progress = (id, self._start(id)), 0.0
                except OSError as error:
                    self._failures[id] = str(error)
                    continue
            failure = self._follow(self._current[1])
            with self._changed:
                if failure:
                    self._failures[id] = failure
                self._current = None
                self._pace.clear()
                self._changed.notify_all()

    def _next_id(self) -> str:
        return next((job["id"] for job in self.listed() if job["state"] == "queued"), "")

    def _start(self, id: str) -> "subprocess.Popen[str]":
        # -P keeps files in the working folder from standing in for modules.
        command = [sys.executable, "-P", "-m", "metasimplex.service.worker"]
        return subprocess.Popen(
            [*command, self._records.folder(id)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,  # Ctrl-C is for the service, whose end then ends the job
        )

    def _advance(self, share: float) -> None:
        now = time.monotonic()
        with self._changed:
            self._progress = share
            self._pace.append((now, share))
            while len(self._pace) > 2 and self._pace[1][0] < now - PACE_SECONDS:
                self._pace.popleft()

    def _follow(self, process: "subprocess.Popen[str]") -> str:
        """Read the job's progress until it ends, and return why it failed, if it did."""
        reason = ""
        with process:
            for line in process.stdout or ():
                word, _, rest = line.strip().partition(" ")
                if word == "progress":
                    self._advance(float(rest))
                elif word == "error":
                    reason = rest
            status = process.wait()  # before its input is closed, which would cancel it
        return (reason or f"its process ended with status {status}") if status else ""
