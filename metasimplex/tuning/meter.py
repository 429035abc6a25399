"""Stands between a solver and its objective: counts the calls, sees the values and ends the run."""

import math
import reprlib
import time
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.run.returned import describe
from metasimplex.tuning.problem import Answer, Problem
from metasimplex.workers.heartbeat import beat

PROBES = 8  # guard: failures in a row at a sound point; a flaky objective gives fewer


class Over(BaseException):
    """Ends a run from inside its objective. A solver's `except Exception` lets it pass."""


class Outage(OSError):
    """The objective has stopped working, even where it worked before."""


class SolverError(ValueError):
    """A solver has raised, hung or talked nonsense. The message reads on from "the solver"."""

    calls = 0  # that had been made


class Meter:
    """One run of one problem. It is over at the target, or at a call beyond the limit."""

    def __init__(
        self, problem: Problem, limit: int, target: float = -math.inf, patience: float = math.inf
    ) -> None:
        self.problem, self.limit, self.target, self.patience = problem, limit, target, patience
        self.count = self.probes = self._failures = 0
        self.best, self.best_x = math.inf, problem.start
        self.silence, self._since = 0.0, time.perf_counter()
        self.ending: BaseException | None = None  # kept, since a solver may swallow it

    def observe(self, x: Array, *generator: np.random.Generator) -> Any:
        """Return all that the objective gives, as `minimize` needs it."""
        return self._call(x, generator)[0]

    def value(self, given: Any) -> float:
        """Return one number at another solver's point. It gets infinity outside the bounds."""
        beat(self.patience if self.ending else math.inf)
        self.silence = max(self.silence, time.perf_counter() - self._since)
        try:
            if self.ending:
                raise self.ending
            return self._value(self.read_point(given))
        except BaseException as ending:
            self.ending = ending
            raise
        finally:
            self._since = time.perf_counter()
            beat(self.patience)

    def read_point(self, given: Any, verb: str = "asked for") -> Array:
        try:
            x = np.array(given, dtype=np.float64).ravel()
        except (TypeError, ValueError):
            x = np.empty(0)
        if len(x) != self.problem.dim:
            raise SolverError(
                f"{verb} {reprlib.repr(given)}, which is not a point of {self.problem.dim} numbers"
            )
        return x

    def users_point(self, x: Array) -> Array:
        return self.problem.expand(x) if self.problem.expand else x

    def answer(self, x: Array | None = None) -> Answer:
        """Return the solver's own answer if it has one, and else the lowest point."""
        return Answer(self.best_x if x is None else x, self.best, self.count)

    def close(self) -> None:
        """A run that ends on failures may have met an outage since the last look."""
        if self._failures:
            self.check_health()

    def check_health(self) -> bool:
        """Raise `Outage` if a sound point now fails. Return whether it did so for a while."""
        if (sound := self.problem.sound_point) is None:
            return False
        for tries in range(PROBES):
            self.probes += 1
            if self._works_at(sound):
                return tries > 0
        raise Outage(
            f"{self.problem.label} has stopped working: it now fails at x = "
            f"{describe(sound)}, where it had a value. Nothing wrong was stored, so run "
            "the same command again once it works"
        )

    def _value(self, x: Array) -> float:
        if not math.isfinite(x.sum()):  # it has diverged, which is a miss
            raise Over
        if self.problem.box and not self.problem.box.contains(x):
            self._count()
            return math.inf
        return self._call(self.users_point(x), ())[1]

    def _count(self) -> None:
        if self.count >= self.limit:
            raise Over
        self.count += 1

    def _call(self, x: Array, rng: tuple[np.random.Generator, ...]) -> tuple[Any, float]:
        self._count()
        returned, value = self._evaluate(x, rng)
        self._failures = 0 if value < math.inf else self._failures + 1
        # Looking after 1, 2, 4, ... failures in a row costs few calls in a region that fails.
        if self._failures.bit_count() == 1 and self.check_health():
            self.probes += 1
            returned, value = self._evaluate(x, rng)
        if value < self.best:
            self.best, self.best_x = value, x.copy()
            if value <= self.target > -math.inf:
                raise Over
        return returned, value

    def _evaluate(self, x: Array, rng: tuple[np.random.Generator, ...]) -> tuple[Any, float]:
        try:
            returned = self.problem.fun(x.copy(), *rng)
            value = self.problem.value(returned, x)
        except Exception as error:
            _name_the_place(error, f"{self.problem.label}, at x = {describe(x)}")
            raise
        return returned, value if value < math.inf else math.inf

    def _works_at(self, x: Array) -> bool:
        try:
            return self._evaluate(x, ())[1] < math.inf
        except Exception:  # as a simulator that is down may
            return False


def place_of(error: BaseException) -> str | None:
    """Return the problem and the point, if an objective has raised this."""
    return vars(error).get("_raised_at")


def _name_the_place(error: Exception, place: str) -> None:
    """The type stays, since callers may catch it."""
    vars(error)["_raised_at"] = place
    if len(error.args) == 1 and error.args[0] == str(error):
        error.args = (f"{error} (in {place})",)
    if place not in str(error):
        error.add_note(f"Raised in {place}.")


def summary_of(error: BaseException) -> str:
    """Return an exception in one line, with its place if an objective has raised it."""
    text, place = " ".join(f"{type(error).__name__}: {error}".split()), place_of(error)
    return f"{text} (in {place})" if place and place not in text else text
