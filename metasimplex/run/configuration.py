"""A run's checked problem and options: enough to begin it, or to begin it again elsewhere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search
from metasimplex.core.relay import until
from metasimplex.core.rounds import in_rounds
from metasimplex.core.solution import Solution
from metasimplex.journal.format import Entry, in_brief
from metasimplex.methods.outer_loop import Rule, Ruling, once, outer_loop
from metasimplex.methods.published.recipes import RECIPES
from metasimplex.priors.mapping import warm_start
from metasimplex.problem.residuals import MAX_KNOWN_NUMBERS
from metasimplex.problem.task import Known, Task
from metasimplex.problem.variables import Variables, read_variables
from metasimplex.run.callback import taking_result
from metasimplex.run.catalogue import strategy, takes_curvature
from metasimplex.run.compatibility import check_options, check_task
from metasimplex.run.evaluator import Evaluator
from metasimplex.run.fit_outcome import Fit
from metasimplex.run.known.reuse import as_evaluation, reusing
from metasimplex.run.log_scale import tighten_xatol, with_unit
from metasimplex.run.options import Options, read_seed
from metasimplex.run.session import Session
from metasimplex.run.setup import make_task
from metasimplex.tables.table import Table

EVALUATIONS_PER_VERTEX = 1000  # guard: the default budget, which ends a run that cannot settle
ONLY_THE_CENTRE = "With these options the prior gave only a start, and not its curvature."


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
        task = make_task(self.variables, self.options, table)
        return replace(self, task=task.with_start(prior=warm_start(prior, self.variables, task)))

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
        if task.start.prior and not takes_curvature(options.method, task):
            session.reporter.remarks.append(ONLY_THE_CENTRE)
        if hasattr(options.x0, "iloc"):
            session.reporter.labels = variables.names
        if task.residuals:
            session.reporter.fit = Fit(task, variables, evaluator, options.absolute_sigma)
        return session

    def begin(self, restart: Array | None = None, earlier: Sequence[Entry] = ()) -> Session:
        """Begin the search: from x0, or from `restart` with the earlier evaluations known."""
        session = self.session(earlier)
        evaluator, progress, fit = session.evaluator, session.progress, session.reporter.fit
        task = self._task_from(restart, earlier, evaluator)
        if not fit:
            session.start(self._search(session, task, progress, earlier))
            return session

        def search(task: Task, progress: Progress) -> Search[Solution]:
            evaluator.row_returned_at = progress.simplex = progress.incumbent = None
            return until(self._search(session, task, progress, earlier), fit.at_a_returned_row)

        def use_the_returned_row(task: Task, solution: Solution) -> Ruling:
            """The sums so far were too small. Each restart has more rows, so there are few."""
            point = evaluator.row_returned_at
            return None if point is None else self._task_from(point, (), evaluator)

        session.start(outer_loop(search, [use_the_returned_row], task, progress))
        return session

    def _search(
        self, session: Session, task: Task, progress: Progress, earlier: Sequence[Entry]
    ) -> Search[Solution]:
        """Return the method's search, with all that stands between it and the session."""
        options, evaluator, logarithms = self.options, session.evaluator, self.variables.logarithms
        search = strategy(options.method, task, options.starts, self.max_iterations)
        rules, has_known = list[Rule](), bool(self.known) and not task.noisy
        if logarithms and task.xatol is not None and not task.noisy:
            rules.append(partial(tighten_xatol, logarithms, task.xatol))
        if has_known:
            rules.append(
                once(partial(self._check_the_best_known, evaluator, evaluator.best_point, task))
            )
        searching = outer_loop(search, rules, task, progress) if rules else search(task, progress)
        if fit := session.reporter.fit:
            searching = fit.around(searching)
        paid = [*self.known, *(each for each in earlier if math.isfinite(each.observation.value))]
        if paid and not task.noisy:
            searching = reusing(paid, self.variables, evaluator, searching)
        return in_rounds(searching, task.batch, progress) if task.batch > 1 else searching

    def _task_from(
        self, restart: Array | None, earlier: Sequence[Entry], evaluator: Evaluator
    ) -> Task:
        """Return the task with its start, all that is known, and a fresh random stream."""
        task = replace(self.task, rng=np.random.default_rng(read_seed(self.options.seed)))
        if task.noisy:
            task = task.with_budget(max(1, int(self.budget) - evaluator.count))
        if paid := [*self.known, *earlier]:
            # Enough values of this very objective say more than a prior.
            prior = task.start.prior if len(paid) <= task.dim else None
            task = task.with_start(known=self._as_known(evaluator, paid), prior=prior)
        return task if restart is None else self._starting_at(task, restart)

    def _check_the_best_known(
        self, evaluator: Evaluator, known: Array, first: Task, task: Task, solution: Solution
    ) -> Ruling:
        """If a known point beats what the search has found, the verdict must be about that one."""
        is_unbeaten = np.array_equal(evaluator.best_point, known)
        is_better = is_unbeaten and evaluator.best_value < solution.value
        return self._starting_at(first, known) if is_better else None

    def _starting_at(self, task: Task, x: Array) -> Task:
        point, start = task.box.clip(self.variables.contract(x)), task.start
        return task.at(point, start.steps, are_guessed=start.are_guessed, known=start.known)

    def _as_known(self, evaluator: Evaluator, paid: Sequence[Entry]) -> Known:
        """Return these evaluations, or the lowest of them if their residuals are too many."""
        if count := evaluator.residual_count:
            values = [evaluator.minimized(entry.observation.value) for entry in paid]
            kept = np.sort(np.argsort(values, kind="stable")[: MAX_KNOWN_NUMBERS // count])
            paid = [paid[index] for index in kept]
        points = self.variables.contract(np.array([entry.query.point for entry in paid]))
        return Known(points, as_evaluation(paid, evaluator), [each.query.stream for each in paid])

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
            "common_random_numbers": self.task.noise.paired,
            "seed": read_seed(self.options.seed),
        }


def configure(options: Options) -> Configuration:
    """Check the options against each other and against the problem."""
    if options.method in RECIPES:
        options = replace(options, noisy=True)
    check_options(options)
    variables = read_variables(
        options.x0, options.bounds, options.constraints, options.increments, options.log
    )
    variables = with_unit(variables, options.xatol, options.noisy)
    task = make_task(variables, options)
    check_task(options, task, variables)
    default = EVALUATIONS_PER_VERTEX * (task.dim + task.batch) * options.starts
    return Configuration(options, variables, task, options.max_evals or default)
