"""Ask and tell for one run, by point ids, so that values may come twice, late or in any order."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from metasimplex.external.description import Description
from metasimplex.external.summary import as_document
from metasimplex.journal.format import Entry, Query, plain
from metasimplex.journal.history import Observation
from metasimplex.report.trace import Ending, read_verdict
from metasimplex.run.replay import Run
from metasimplex.run.result import Result
from metasimplex.run.returned import BadValueError
from metasimplex.service.claims import Claims
from metasimplex.service.errors import Conflict, Invalid
from metasimplex.service.limits import MAX_POINTS
from metasimplex.service.summary import Summary, summarize

Told = float | list[float | None] | None
MOST_UNSUMMARIZED = 250  # guard: values, so that a page finds little left to do for each run
OF_THE_POINT = ("x", "fun", "maxcv", "active", "outputs", "residuals", "message")  # in a result


class Exchange:
    """An id names an evaluation and how often it was made before, so the journal implies it.

    Only `contents`, `summary` and `verdict` may be read without the run's lock.
    """

    def __init__(self, id: str, run: Run, description: Description) -> None:
        assert run.journal
        self._run_id, self.run, self._description = id, run, description
        self._made: Counter[Any] = Counter()
        self._told: dict[str, Entry] = {}
        self.contents = run.journal.contents
        self._remember(self.contents.entries)
        self._claims = Claims()
        self._list_pending()
        self._summary = summarize(self.contents)
        self.verdict: Ending | None = None
        self._judged = -1  # the number of values behind the verdict
        self.judge()

    def ask(self, most: int = MAX_POINTS) -> dict[str, Any]:
        if most > len(self._pending) and self._may_lack_points:
            self._list_pending()
        return self._offer(islice(self._pending, most))

    def claim(self, count: int, seconds: float) -> dict[str, Any]:
        """Return waiting points that no client holds, and hold them for so long."""
        ids = self._claims.take(count, seconds)
        if len(ids) < count and self._may_lack_points:
            self._list_pending()
            ids += self._claims.take(count - len(ids), seconds)
        return self._offer(ids)

    def tell(self, values: Mapping[str, Told]) -> None:
        """Take all the values, or refuse them and change nothing."""
        if self._may_lack_points and not all(id in self._pending for id in values):
            self._list_pending()
        with self.run.session.evaluator.all_or_nothing():
            entries = self._new_entries(values)
        if not entries:
            return
        self._note_state()
        self.run.tell_some(entries)
        self._remember(self.contents.entries[-len(entries) :])  # which leave residuals on disk
        self._withdraw(values)
        if len(self._told) >= self._summary.told + MOST_UNSUMMARIZED:
            self.summary()
            self.judge()

    def result(self) -> dict[str, Any]:
        summary, result = self.summary(), self.run.session.result()
        if summary.told > result.nfev and not (self.run.session.is_done or summary.trace.noisy):
            self._count_waiting_values(result, summary)
        return as_document(result, self._description, summary.failed) | {"told": summary.told}

    def summary(self) -> Summary:
        self._summary = summary = summarize(self.contents, self._summary)
        return summary

    def judge(self) -> None:
        """Note what the journal lacks: a noisy search's estimate, or an ending of an old format."""
        options, session = self.run.configuration.options, self.run.session
        is_lacking = not self.contents.ending and (options.noisy or session.is_done)
        if is_lacking and self._judged < len(self._told):
            stored = {**session.result(), "options": vars(options)}
            sizes = len(self._description.x0.names), len(self._description.outputs)
            self.verdict, self._judged = read_verdict(stored, *sizes), len(self._told)

    def _count_waiting_values(self, result: Result, summary: Summary) -> None:
        """The search takes a round's values in order, but any that was told may be the best."""
        entries = [self.contents.entries[row] for row in summary.rows]
        ranked = self.run.configuration.session(entries).result()
        result.update({name: ranked[name] for name in OF_THE_POINT if name in ranked})

    def _note_state(self) -> None:
        """An open journal writes the search's state, but does not keep it for a report."""
        states, state = self.contents.states, plain(self.run.session.reporter.state())
        if state != (states[-1][1] if states else {}):
            states.append((len(self._told), state))

    def _list_pending(self) -> None:
        """This takes time for the whole round, so the list is kept while its points are told."""
        queries = self.run.untold(MAX_POINTS + 1)
        # Twins in a batch share an id, so the second is offered once the first is told.
        self._pending = {self._id(query): query for query in queries[:MAX_POINTS]}
        self._is_whole_round, self._may_lack_points = len(self._pending) == len(queries), False
        self._claims.offer(self._pending)

    def _withdraw(self, ids: Iterable[str]) -> None:
        for id in ids:
            self._pending.pop(id, None)
            self._claims.withdraw(id)
        self._may_lack_points = not self._is_whole_round
        if not self._pending or self.run.session.is_done:
            self._list_pending()

    def _offer(self, ids: Iterable[str]) -> dict[str, Any]:
        names, points = self._description.x0.names, []
        for id in ids:
            point, stream, size = self._pending[id]
            x = dict(zip(names, point.tolist(), strict=True))
            points.append({"id": id, "x": x, "stream": stream, "size": size})
        return {"done": self.run.session.is_done, "points": points}

    def _new_entries(self, values: Mapping[str, Told]) -> list[Entry]:
        pending, entries = self._pending, []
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

    def row_of(self, id: str) -> int | None:
        """Return where the journal has the value of this point, if it has been told."""
        return list(self._told).index(id) if id in self._told else None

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
