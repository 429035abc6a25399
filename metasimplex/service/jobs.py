"""The queue of tuning jobs. They run one at a time, each in a process of its own."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from threading import Condition, Thread
from typing import Any

from metasimplex.service.errors import Conflict, Full, Invalid, Refusal
from metasimplex.service.limits import MAX_JOBS, MAX_UNFINISHED_JOBS
from metasimplex.service.shelf import Shelf
from metasimplex.tables import file_format
from metasimplex.tables.table import Table
from metasimplex.tuning.profiles import profile_named
from metasimplex.tuning.settings import search_settings

UNFINISHED = ("queued", "running")
SEARCH_OPTIONS = ("search", "sampler", "contractions", "budget", "starts", "runs")


class Jobs:
    """The tuning jobs of a service, which run one at a time."""

    def __init__(self, root: Path) -> None:
        self._shelf, self._changed = Shelf(root, "job"), Condition()
        self._current: tuple[str, subprocess.Popen[str]] | None = None
        self._progress = 0.0
        self._failures: dict[str, str] = {}  # not stored, so that a restart tries those jobs again
        Thread(target=self._work, daemon=True).start()

    def create(self, options: dict[str, Any]) -> str:
        try:
            own = {name: options[name] for name in SEARCH_OPTIONS}
            search_settings(profile_named(options["profile"]), paper=False, **own)
        except ValueError as error:
            raise Invalid(str(error)) from None
        with self._changed:
            self._check_room()
            if sum(job["state"] in UNFINISHED for job in self.listed()) >= MAX_UNFINISHED_JOBS:
                raise Full(f"the queue holds its limit of {MAX_UNFINISHED_JOBS} jobs")
            self._changed.notify_all()
            return self._shelf.add({"options": options, "cancelled": False})

    def keep(self, table: Table, runs: list[str]) -> str:
        """Store a table that was learned from these runs, as a job that is done."""
        options = {"profile": table.profile, "dims": [row.dim for row in table.rows], "from": runs}
        with self._changed:
            self._check_room()
            files = {"table.json": file_format.dumps(vars(table))}
            return self._shelf.add({"options": options, "cancelled": False}, files)

    def describe(self, id: str) -> dict[str, Any]:
        current, record = self._current, self._shelf.read(id)
        states = {
            "done": (self._shelf.folder(id) / "table.json").exists(),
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
        for id in self._shelf.ids():
            with suppress(Refusal):
                yield self.describe(id)

    def table(self, id: str) -> Table:
        if (state := self.describe(id)["state"]) != "done":
            raise Conflict(f"the job {id} is {state}, and has no table")
        try:
            return Table.load(self._shelf.folder(id) / "table.json")
        except ValueError as error:
            raise Conflict(str(error)) from None

    def cancel(self, id: str) -> None:
        """Return once the job's process has ended. A finished job stays as it is."""
        with self._changed:
            if self.describe(id)["state"] != "done":
                self._shelf.write(id, self._shelf.read(id) | {"cancelled": True})
            while self._current and self._current[0] == id:
                assert self._current[1].stdin
                self._current[1].stdin.close()
                self._changed.wait()

    def delete(self, id: str) -> None:
        with self._changed:
            with suppress(Conflict):
                self.cancel(id)
            self._shelf.remove(id)

    def _check_room(self) -> None:
        if len(self._shelf.ids()) >= MAX_JOBS:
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
                self._changed.notify_all()

    def _next_id(self) -> str:
        return next((job["id"] for job in self.listed() if job["state"] == "queued"), "")

    def _start(self, id: str) -> "subprocess.Popen[str]":
        # -P keeps files in the working folder from standing in for modules.
        command = [sys.executable, "-P", "-m", "metasimplex.service.worker"]
        return subprocess.Popen(
            [*command, self._shelf.folder(id)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,  # Ctrl-C is for the service, whose end then ends the job
        )

    def _follow(self, process: "subprocess.Popen[str]") -> str:
        """Read the job's progress until it ends, and return why it failed, if it did."""
        reason = ""
        with process:
            for line in process.stdout or ():
                word, _, rest = line.strip().partition(" ")
                if word == "progress":
                    self._progress = float(rest)
                elif word == "error":
                    reason = rest
            status = process.wait()  # before its input is closed, which would cancel it
        return (reason or f"its process ended with status {status}") if status else ""
