"""One of the user's problems, as the plain method or `auto` meets it."""

import math
import reprlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np

from metasimplex.core.arguments import choice, flag
from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Answer, Evaluation, Request, Search
from metasimplex.core.relay import drive, quietly
from metasimplex.methods.simplex.initial_design import InitialDesign, open_search
from metasimplex.methods.simplex.step import Simplex, accept, new_simplex, propose
from metasimplex.methods.simplex.tolerance import Tolerance, is_settled, make_tolerance
from metasimplex.problem.fold import Fold, fold_one
from metasimplex.problem.residuals import read_residuals
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables, read_variables
from metasimplex.run.calling import Call, read_call
from metasimplex.run.minimize import minimize
from metasimplex.run.result import Result
from metasimplex.run.returned import real_value
from metasimplex.run.setup import default_steps
from metasimplex.tuning.families.family import Candidate

FIELDS = (
    "fun",
    "x0",
    "args",
    "bounds",
    "log",
    "residuals",
    "constraints",
    "output_bounds",
    "noisy",
    "max_evals",
)


class _Over(Exception):
    """The tally has ended a run."""


@dataclass
class Tally:
    """Counts a run's evaluations until it reaches its target or its budget."""

    target: float
    budget: int
    evaluations: int = 0
    has_failed: bool = False  # it has ended without a success
    best: float = math.inf

    @property
    def is_over(self) -> bool:
        return self.best <= self.target or self.evaluations >= self.budget


@dataclass(frozen=True)
class OwnProblem:
    """An objective with its variables."""

    call: Call
    variables: Variables
    arguments: dict[str, Any]  # as `minimize` takes them

    @property
    def dim(self) -> int:
        return int(self.variables.free.sum())

    @property
    def is_constrained(self) -> bool:
        """Whether it has more than bounds, which is all that the plain method can honour."""
        variables, outputs = self.variables, self.arguments.get("output_bounds")
        return bool(variables.functions or len(variables.rows.names)) or outputs is not None

    @property
    def is_compiled(self) -> bool:
        call = self.call
        return (
            numba.extending.is_jitted(call.fun)
            and not call.takes_rng
            and bool(self.variables.free.all())
            and not (self.arguments["residuals"] or self.variables.logarithms)
        )

    def value(self, point: Array) -> float:
        return self.value_at(self.variables.expand(point[np.newaxis])[0], 0)

    def value_at(self, x: Array, stream: int) -> float:
        returned = self.call(x.copy(), stream, None)
        if self.arguments.get("output_bounds") is not None and np.iterable(returned):
            returned = next(iter(returned))
        if self.arguments["residuals"]:
            returned = read_residuals(returned)[0]
        value = real_value(returned, x, self.call.name)
        return value if value < math.inf else math.inf

    @property
    def start(self) -> Array:
        return self.variables.contract(self.variables.start)

    def task(self, candidate: Candidate) -> Task:
        start, box = self.start, self.variables.region
        steps = default_steps(self.variables, start, candidate.controls)
        return Task(start, steps, box, candidate.factors, np.random.default_rng(0))

    def minimize(self, budget: int, **options: Any) -> Result:
        arguments: dict[str, Any] = self.arguments | {"max_evals": budget}
        return minimize(**arguments, **options)

    def drive(self, asking: Search[Answer], tally: Tally) -> Answer | None:
        """Run part of a method, and return its answer unless the tally ends it first."""

        def evaluate(request: Request) -> Evaluation:
            values = []
            for point in request.points:
                values.append(self.value(point))
                tally.evaluations, tally.best = tally.evaluations + 1, min(tally.best, values[-1])
                if tally.is_over:
                    raise _Over
            return Evaluation.of(values)

        with suppress(_Over):
            return drive(asking, evaluate)
        return None

    def descend_compiled(self, task: Task, tally: Tally) -> None:
        """Open as the plain method does, and then make its moves without Python."""
        design: InitialDesign | None = self.drive(quietly(open_search(task, Progress())), tally)
        if design is None or not np.isfinite(design.values).any():
            return
        fold = Fold(task.box, design.steps)
        tolerance = make_tolerance(task, design.steps, design.values)
        simplex = new_simplex(fold.unfold(design.vertices), task.factors)
        limits = np.array([task.box.lower, task.box.upper, fold.margins])
        left, loop = tally.budget - tally.evaluations, _compiled_loop(self.call.fun)
        spent, best = loop(
            self.call.args, simplex, design.values, tolerance, limits, tally.target, left
        )
        tally.evaluations, tally.best = tally.evaluations + spent, min(tally.best, best)


def read_own_problem(given: Any, where: str, profile: str | None = None) -> OwnProblem:
    """Take (fun, x0), a dict of FIELDS, or an object that has them as attributes."""
    if isinstance(given, Mapping):
        fields = {choice(f"key of {where}", key, FIELDS): value for key, value in given.items()}
    elif isinstance(given, tuple | list) and not hasattr(given, "x0"):
        fields = dict(zip(FIELDS, given, strict=False)) if len(given) <= len(FIELDS) else {}
    else:
        fields = {name: getattr(given, name) for name in FIELDS if hasattr(given, name)}
    if not (callable(fields.get("fun")) and "x0" in fields):
        raise ValueError(
            f"{where} must be (fun, x0), or a dict with fun, x0 and perhaps "
            f"{', '.join(FIELDS[2:])}, not {reprlib.repr(given)}"
        )
    try:
        log, residuals = (
            fields.get("log", False),
            flag("residuals", fields.get("residuals", profile == "fits")),
        )
        variables = read_variables(
            fields["x0"], fields.get("bounds"), fields.get("constraints"), None, log
        )
        noisy = flag("noisy", fields.get("noisy", profile == "noisy"))
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    if not variables.free.any():
        raise ValueError(f"{where} has no free variable")
    if profile == "fits" and not residuals:
        raise ValueError(f"{where} has no residuals, which the profile 'fits' needs")
    call = read_call(fields["fun"], fields.get("args", ()), 0)
    return OwnProblem(call, variables, fields | {"residuals": residuals, "noisy": noisy})


@cache
def _compiled_loop(fun: Callable[..., float]) -> Callable[..., tuple[int, float]]:
    # Not cached on disk, since it has the user's function built in.
    @numba.njit(nogil=True, error_model="numpy")  # type: ignore[untyped-decorator]
    def loop(
        args: Any,
        simplex: Simplex,
        first: Array,
        tolerance: Tolerance,
        limits: Array,
        target: float,
        budget: int,
    ) -> tuple[int, float]:
        for value in first:
            accept(simplex, value)
        point, best = np.empty(len(simplex.trial)), np.inf
        for spent in range(1, budget + 1):
            propose(simplex)
            for axis in range(len(point)):
                point[axis] = fold_one(
                    simplex.trial[axis], limits[0, axis], limits[1, axis], limits[2, axis]
                )
            value = fun(point, *args)
            value = value if value < np.inf else np.inf  # NaN too
            best = min(best, value)
            if best <= target or (accept(simplex, value) and is_settled(simplex, tolerance)):
                return spent, best
        return budget, best

    return loop  # type: ignore[no-any-return]
