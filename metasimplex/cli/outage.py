"""Tells a simulator that has stopped working from a region where it fails."""

import math

from metasimplex.external.keeping import remove
from metasimplex.journal.format import Query
from metasimplex.journal.history import Observation
from metasimplex.run.calling import Call
from metasimplex.run.driving import reply_to
from metasimplex.run.replay import Run

FAILURES_IN_A_ROW = 6  # guard: enough for the search to have tried either side of a point
CONTROLS = 2  # guard: so that one stray failure is no outage


class OnlyFailures(Exception):
    """The first evaluations all failed, so the objective is taken to be broken."""


class Outage(Exception):
    """A call that once gave a value now fails too."""


class OutageDetector:
    """After several failures in a row, repeats a call that has worked, as a control."""

    def __init__(self, run: Run, call: Call) -> None:
        self._run, self._call, self._first_error = run, call, ""
        entries = run.journal.contents.entries if run.journal else []
        sound = (query for query, each in reversed(entries) if not math.isnan(each.value))
        self._sound = next(sound, None)
        self._streak, self._patience = 0, FAILURES_IN_A_ROW

    def see(self, query: Query, observation: Observation) -> None:
        if not math.isnan(observation.value):
            self._sound, self._streak = query, 0
            return
        session, self._streak = self._run.session, self._streak + 1
        self._first_error = self._first_error or observation.error
        # A verdict that failures have led to must not stand untested.
        is_verdict = session.is_done and session.evaluator.count < session.evaluator.budget
        if self._sound is None:
            if self._first_error and (self._streak >= self._patience or session.is_done):
                raise OnlyFailures(
                    f"the first {session.evaluator.count} evaluations all failed. "
                    f"The first: {self._first_error}"
                )
        elif self._streak >= self._patience or is_verdict:
            self._control(self._sound)
            self._patience *= 2  # the controls then cost only the logarithm of the failures

    def _control(self, query: Query) -> None:
        evaluator = self._run.session.evaluator
        for _ in range(CONTROLS):
            reply = reply_to(self._call, query)
            if reply.folder:
                remove(reply.folder)
            observation = evaluator.observe(reply.returned, query.point, self._call.name)
            if not math.isnan(observation.value):
                return
        self._run.withdraw_last_failures()
        again = " Once it works, the same command tries them again." * bool(self._run.journal)
        raise Outage(
            f"the simulator has stopped working: the last {self._streak} evaluations failed, and "
            f"so does a call that gave a value before.{again}\n"
            f"{observation.error or 'It gives NaN.'}"
        )
