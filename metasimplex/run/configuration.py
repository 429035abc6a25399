"""A run's checked problem and options: enough to begin it, or to begin it again elsewhere."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Search
from metasimplex.core.rounds import in_rounds
from metasimplex.core.stop import Finish
from metasimplex.journal.format import Entry, in_brief
from metasimplex.methods.published.recipes import RECIPES
from metasimplex.priors.mapping import warm_start
from metasimplex.problem.residuals import MAX_KNOWN_NUMBERS
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables, read_variables
from metasimplex.run.abilities import check_abilities, read_variant
from metasimplex.run.callback import taking_result
from metasimplex.run.catalogue import begin
from metasimplex.run.evaluator import Evaluator
from metasimplex.run.fit_outcome import Fit
from metasimplex.run.known.reuse import as_evaluation, reusing
from metasimplex.run.log_scale import meeting_xatol, with_unit
from metasimplex.run.noise_setup import check_noisy_options, with_noise
from metasimplex.run.options import Options, read_seed
from metasimplex.run.session import Session
from metasimplex.run.setup import make_task
from metasimplex.tables.recommend import recommend_factors
from metasimplex.tables.table import Table

EVALUATIONS_PER_VERTEX = 1000  # guard: the default budget, which ends a run that cannot settle


@dataclass(frozen=True)
class Configuration:
    """All that a run depends on, besides the values of its objective."""

    options: Options
    variables: Variables
    task: Task
    budget: float
    residual_count: int = 0  # if a journal shows it
    known: Sequence[Entry] = ()  # from the option of that name
    output_names: Sequence[str] = ()

    @property
    def max_iterations(self) -> float:
        return math.inf if self.options.max_iterations is None else self.options.max_iterations

    def with_prior(self, table: Table | None) -> "Configuration":
        """Take the prior of a table's one row, and its settings unless others are given."""
        if table is None or not (prior := table.rows[0].prior):
            return self
        options, task = self.options, self.task
        if (
            table.profile in ("model", "fits")
            and options.method == "auto"
            and options.model is None
        ):
            task = _task(self.variables, replace(options, model=table))
        elif table.profile in ("general", "noisy") and options.factors is None:
            task = _task(self.variables, replace(options, factors=table))
        if (controls := task.model_controls) is not None:
            trust = recommend_factors(max(1, len(task.start)), table="trust").controls
            task = replace(task, model_controls=trust | controls)
        return replace(self, task=replace(task, warm=warm_start(prior, self.variables, task)))

    def session(self, earlier: Sequence[Entry] = ()) -> Session:
        """Return a session that has no search yet, and counts these evaluations as its own."""
        options = self.options
        evaluator = Evaluator(self.task, self.variables, self.budget, options)
        evaluator.residual_count = self.residual_count
        for query, observation in () if options.noisy else self.known:
            evaluator.rank_known(query.point, observation)
        for query, observation in earlier:
            evaluator.record(query.point, observation.value, observation)
        callback = None if options.callback is None else taking_result(options.callback)
        # A noisy search stops itself, in time to measure its answer.
        iterations = math.inf if options.noisy else self.max_iterations
        task, progress, variables = self.task, Progress(), self.variables
        session = Session(task, progress, variables, evaluator, iterations, callback)
        session.reporter.output_names = list(self.output_names)
        if hasattr(options.x0, "iloc"):
            session.reporter.labels = variables.names
        if task.residuals:
            session.reporter.fit = Fit(task, progress, variables, evaluator, options.absolute_sigma)
        return session

    def begin(self, restart: Array | None = None, earlier: Sequence[Entry] = ()) -> Session:
        """Begin the search: from x0, or from `restart` with the earlier evaluations known."""
        options, session = self.options, self.session(earlier)
        task = self._task_from(restart, earlier, session.evaluator)
        progress, left = session.progress, max(1, self.budget - len(earlier))
        method, noisy, starts = options.method, options.noisy, options.starts

        def search(task: Task, progress: Progress) -> Search[Finish]:
            return begin(method, noisy, task, progress, starts, left, self.max_iterations)

        def from_the_start(task: Task) -> Search[Finish]:
            if self.variables.logarithms and not noisy:
                return meeting_xatol(self.variables.logarithms, search, task, progress)
            return search(task, progress)

        has_known = bool(self.known) and not noisy
        evaluator, fit = session.evaluator, session.reporter.fit

        def whole_search(task: Task) -> Search[Finish]:
            searching = (
                self._up_to_the_best(from_the_start, task, evaluator)
                if has_known
                else from_the_start(task)
            )
            searching = fit.around(searching) if fit else searching
            if has_known:
                searching = reusing(self.known, self.variables, evaluator, searching)
            return in_rounds(searching, task.batch, progress) if task.batch > 1 else searching

        def afresh(point: Array) -> Search[Finish]:
            nonlocal left
            left = max(1, self.budget - evaluator.count)
            return whole_search(self._starting_at(self._task_from(None, (), evaluator), point))

        session.start(fit.restarting(whole_search(task), afresh) if fit else whole_search(task))
        return session

    def _task_from(
        self, restart: Array | None, earlier: Sequence[Entry], evaluator: Evaluator
    ) -> Task:
        """Return the task with its start, all that is known, and a fresh random stream."""
        task = replace(self.task, rng=np.random.default_rng(read_seed(self.options.seed)))
        if paid := [*self.known, *earlier]:
            known, streams = self._as_known(evaluator, paid), [each.query.stream for each in paid]
            # Enough values of this very objective say more than a prior.
            warm = task.warm if len(paid) <= len(task.start) else None
            task = replace(task, known=known, known_streams=streams, warm=warm)
        return task if restart is None else self._starting_at(task, restart)

    def _up_to_the_best(
        self, search: Callable[[Task], Search[Finish]], task: Task, evaluator: Evaluator
    ) -> Search[Finish]:
        """If a known point beats what the search has found, the verdict must be about that one."""
        known = evaluator.best_point
        finish = yield from search(task)
        is_unbeaten = np.array_equal(evaluator.best_point, known)
        if is_unbeaten and evaluator.best_value < finish.best.value:
            finish = yield from search(self._starting_at(task, known))
        return finish

    def _starting_at(self, task: Task, point: Array) -> Task:
        start = task.box.clip(self.variables.contract(point))
        steps = task.box.fit_steps(start, task.steps)
        return replace(task, start=start, steps=steps, initial_simplex="axis", warm=None)

    def _as_known(self, evaluator: Evaluator, paid: Sequence[Entry]) -> tuple[Array, Evaluation]:
        """Return these evaluations, or the lowest of them if their residuals are too many."""
        if count := evaluator.residual_count:
            values = [evaluator.minimized(entry.observation.value) for entry in paid]
            kept = np.sort(np.argsort(values, kind="stable")[: MAX_KNOWN_NUMBERS // count])
            paid = [paid[index] for index in kept]
        points = self.variables.contract(np.array([entry.query.point for entry in paid]))
        return points, as_evaluation(paid, evaluator)

    def problem(self) -> dict[str, Any]:
        """Return what two runs must share for the values of one to be true of the other."""
        variables, nonlinear = self.variables, self.task.nonlinear
        # Rows found by probing can differ in their last digits between machines.
        rows = np.column_stack(variables.rows[:3]).astype(np.float32)
        functions = nonlinear.functions if nonlinear else []
        outputs = (nonlinear.outputs.lower, nonlinear.outputs.upper) if nonlinear else ((), ())
        return {
            "x0": variables.given_start,
            "bounds": [variables.box.lower, variables.box.upper],
            "linear constraints": in_brief(rows),
            "limits": nonlinear.count if nonlinear else 0,
            "nonlinear constraints": [(each.lower, each.upper) for each in functions],
            "output_bounds": outputs,
            "increments": variables.grid and variables.grid.increments,
            "maximize": self.options.maximize,
            "residuals": self.options.residuals,
            "noisy": self.options.noisy,
            "common_random_numbers": self.task.paired,
            "seed": read_seed(self.options.seed),
        }


def configure(options: Options) -> Configuration:
    """Check the options against each other and against the problem."""
    if options.method in RECIPES:
        options = replace(options, noisy=True)
    check_noisy_options(options)
    variables = read_variables(
        options.x0, options.bounds, options.constraints, options.increments, options.log
    )
    variables = with_unit(variables, options.xatol, options.noisy)
    task = _task(variables, options)
    default = EVALUATIONS_PER_VERTEX * (len(task.start) + task.batch) * options.starts
    return Configuration(options, variables, task, options.max_evals or default)


def _task(variables: Variables, options: Options) -> Task:
    method, noisy, task = options.method, options.noisy, make_task(variables, options)
    if options.variant is not None or method.startswith("lcnm"):
        task = replace(task, variant=read_variant(method, options.variant, noisy))
    if noisy:
        task = with_noise(task, method, options.sampling, options.common_random_numbers)
    check_abilities(method, task, noisy, options.starts)
    return task
