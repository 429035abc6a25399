"""Ask and tell for one run, by point ids, so that values may come twice, late or in any order."""

import hashlib
import math
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from metasimplex.external.description import Description
from metasimplex.external.summary import as_document
from metasimplex.journal.format import Entry, Query
from metasimplex.journal.history import Observation
from metasimplex.run.replay import Run
from metasimplex.run.returned import BadValueError
from metasimplex.service.errors import Conflict, Invalid
from metasimplex.service.limits import MAX_POINTS

Told = float | list[float | None] | None


class Exchange:
    """An id names an evaluation and how often it was made before, so the journal implies it."""

    def __init__(self, id: str, run: Run, description: Description) -> None:
        assert run.journal
        self._run_id, self.run, self._description = id, run, description
        self._made: Counter[Any] = Counter()
        self._told: dict[str, Entry] = {}
        self._claims: dict[str, float] = {}  # when each ends
        self._entries = run.journal.contents.entries
        self._remember(self._entries)

    def ask(self) -> dict[str, Any]:
        return self._offer(self._pending())

    def claim(self, count: int, seconds: float) -> dict[str, Any]:
        """Return waiting points that no client holds, and hold them for so long.

        Claims are kept in memory alone. After a restart, a point is at worst evaluated twice.
        """
        now, pending = time.monotonic(), self._pending()
        held = {id: end for id, end in self._claims.items() if end > now and id in pending}
        free = [id for id in pending if id not in held][:count]
        self._claims = held | dict.fromkeys(free, now + seconds)
        return self._offer({id: pending[id] for id in free})

    def _offer(self, queries: dict[str, Query]) -> dict[str, Any]:
        names = self._description.x0.names
        points = [
            {
                "id": id,
                "x": dict(zip(names, point.tolist(), strict=True)),
                "stream": stream,
                "size": size,
            }
            for id, (point, stream, size) in queries.items()
        ]
        return {"done": self.run.session.is_done, "points": points}

    def tell(self, values: Mapping[str, Told]) -> None:
        """Take all the values, or refuse them and change nothing."""
        with self.run.session.evaluator.all_or_nothing():
            entries = self._new_entries(values)
        if entries:
            self.run.tell_some(entries)
            self._remember(self._entries[-len(entries) :])  # which leave their residuals on disk

    def _new_entries(self, values: Mapping[str, Told]) -> list[Entry]:
        pending, entries = self._pending(), []
        for id, value in values.items():
            if id in pending:
                entries.append(Entry(pending[id], self._observation(id, value, pending[id])))
            elif id not in self._told:
                raise Conflict(f"values.{id}: this run is not waiting for that point")
            elif not _agree(
                self._told[id].observation, self._observation(id, value, self._told[id].query)
            ):
                raise Conflict(f"values.{id}: another value has been told for that point")
        return entries

    def result(self) -> dict[str, Any]:
        failures = sum(math.isnan(entry.observation.value) for entry in self._told.values())
        document = as_document(self.run.session.result(), self._description, failures)
        return document | {"told": len(self._told)}

    def _pending(self) -> dict[str, Query]:
        # Twins in a batch share an id, so the second is offered once the first is told.
        return {self._id(query): query for query in self.run.untold(MAX_POINTS)}

    def _id(self, query: Query) -> str:
        rest = f"{self._run_id} {query.stream} {query.size} {self._made[query.key]}"
        digest = hashlib.sha256(query.point.tobytes() + rest.encode()).hexdigest()
        return f"p{digest[:15]}"  # MATLAB's keys must start with a letter

    def _remember(self, entries: list[Entry]) -> None:
        for entry in entries:
            self._told[self._id(entry.query)] = entry
            self._made[entry.query.key] += 1

    def _observation(self, id: str, value: Told, query: Query) -> Observation:
        count = 1 + len(self._description.outputs)
        listed = value if isinstance(value, list) else [value] * (count if value is None else 1)
        evaluator = self.run.session.evaluator
        if len(listed) < count or (len(listed) > count and not evaluator.is_fit):
            takes = f"at least {count}" if evaluator.is_fit else str(count)
            hint = '; a fit needs "residuals": true' * (len(listed) > count)
            raise Invalid(
                f"values.{id}: it has {len(listed)} numbers, and this run takes {takes}{hint}"
            )
        numbers = [math.nan if each is None else each for each in listed]
        try:
            returned = _as_returned(numbers, count - 1, evaluator.is_fit)
            return evaluator.observe(returned, query.point, "the objective")
        except BadValueError as error:
            raise Invalid(f"values.{id}: {error}") from None


def _agree(first: Observation, second: Observation) -> bool:
    one, other = (np.hstack([each.value, each.outputs, each.residuals]) for each in (first, second))
    return np.array_equal(one, other, equal_nan=True)


def _as_returned(numbers: list[float], outputs: int, has_residuals: bool) -> Any:
    """Return a value or its residuals, and then the outputs, as a Python objective would."""
    if not has_residuals:
        return numbers if outputs else numbers[0]
    return (numbers[:-outputs], *numbers[-outputs:]) if outputs else numbers
