"""Makes a table: one study per dimension, all run side by side."""

import math
import time
from collections.abc import Iterable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from metasimplex.core.arguments import finite_number, flag, whole_number
from metasimplex.files.access import PathLike
from metasimplex.priors.table import is_table, listed, table_from
from metasimplex.problem.variables import warn
from metasimplex.tables import words
from metasimplex.tables.row import Row
from metasimplex.tables.table import Table
from metasimplex.tuning.between import WORK_BETWEEN, row_between
from metasimplex.tuning.black_box import BlackBox
from metasimplex.tuning.execution import Plan, execute, together
from metasimplex.tuning.ledger import Ledger, Limits
from metasimplex.tuning.own.given import ProblemSource
from metasimplex.tuning.profile import Problems, Stream
from metasimplex.tuning.progress import Display, Show, display
from metasimplex.tuning.resuming import Found, Storage
from metasimplex.tuning.rows import black_box_rows, shipped_rows
from metasimplex.tuning.settings import SearchSettings, search_settings
from metasimplex.tuning.solvers.libraries import RECIPES
from metasimplex.tuning.solvers.solver import Foreign
from metasimplex.tuning.study import SELECTION_WORK, Study
from metasimplex.tuning.subjects import Subject, subjects_of
from metasimplex.version import __version__
from metasimplex.workers.pools import cores_for


def tune(
    profile: str | None = None,
    dims: int | Iterable[int] | None = None,
    search: str | None = None,
    seed: int = 0,
    *,
    sampler: str | None = None,
    contractions: int = 1,
    budget: int | None = None,
    starts: int | None = None,
    runs: int | None = None,
    paper: bool = False,
    n_jobs: int = -1,
    progress: Show = None,
    problems: ProblemSource | None = None,
    storage: PathLike | None = None,
    scheduler: str | None = None,
    batch: int | Iterable[int] | None = None,
    journals: Iterable[Any] | PathLike | None = None,
    solver: Any = None,
    space: Any = None,
    cost: str | None = None,
    timeout: float | None = None,
    pilot: bool = False,
    max_calls: int | None = None,
    max_time: float | None = None,
) -> Table:
    """Tune a solver's settings for each dimension, and return the table. Print it for a summary.

    A row depends on the seed and the options, never on `n_jobs`. It depends on the other `dims`
    only if they share a limit, or their problems are pooled.

    Args:
        profile: "parabolic" (the default) for Koshel's wells, "general" for varied problems,
            "noisy" and "noisy-simplex" for `auto` and the simplex under noise, "model" for the
            settings of `auto`, "fits" for those with `residuals=True`, "batch" for those with
            `batch`, or "trust" for those with `prior`. For a `solver`, it names the problems:
            "smooth" (the default), "bounded", "general", "parabolic" or "noisy".
        dims: The numbers of variables to make rows for; 2 to 15 by default.
        search: "koshel" for a simplex over the settings, or "optuna", which is the default for a
            `solver`.
        seed: Fixes the problems and the search.
        sampler: Optuna's sampler: "tpe" (the default), "cmaes" or "random".
        contractions: 1 ties the shrink to the contraction, and 2 tunes it apart.
        budget: The most candidates to score per dimension; 400 by default.
        starts: Starts of Koshel's search; by default one per 100 candidates.
        runs: Problems per candidate. The winner is validated on others.
        paper: Follow Koshel's full protocol: 25 starts over his ranges, 1000 runs,
            20 extra iterations, and a search on the FOM alone.
        n_jobs: Cores to use; -1 is all of them.
        progress: Show the progress and the expected cost; by default, on a terminal, or with
            `problems` or a `solver`. A function is called with the share that is done instead.
        problems: Tune on your own problems, against the defaults: a list of (fun, x0) or of
            dicts of `minimize`'s arguments, or a function of (dimension, rng) that returns one.
            Without a `solver`, the profile is then "general", "model", "fits" or "noisy", and
            each row also gets a prior.
        storage: A file or a database URL that keeps the work as Optuna studies. The same
            call then goes on where an earlier one stopped.
        scheduler: The address of a Dask scheduler whose workers are to do the scoring.
        batch: The batch sizes that the profile "batch" makes rows for; 2, 8 and 32 by default.
        journals: Learn a table for `prior` from these finished runs, with no call of the objective
            and no search: paths of journals, a folder of them, or results.
        solver: Another solver to tune: a function of (fun, x0, **settings), which also gets those
            of `bounds`, `rng` and `max_evals` that it names; the path of a solver file; or
            "r-optim", "commons-math", "pymoo" or "scipy".
        space: The settings of a function, by name. Each is a dict with its default as `start`,
            and then `min`, `max` and perhaps `log` and `increment`, or else `choices`.
        cost: What a `solver`'s run costs: the calls to a "target" (the default), the calls to its
            own "stop", or the "error" at its budget, which is the cost under noise.
        timeout: The seconds that a `solver` may be silent between two calls, before it has hung.
        pilot: Only find out whether the settings matter, at about a twentieth of the cost.
        max_calls: A limit on all calls of the objectives. The search ends in time to validate.
        max_time: The same, in seconds.
    """
    if journals is not None:
        of_a_search = profile, dims, problems, batch, sampler, budget, starts, runs, solver, space
        if (
            any(each is not None for each in of_a_search)
            or search not in (None, "koshel")
            or paper
            or pilot
        ):
            raise ValueError(
                "journals make a table with no search, so they take none of its options"
            )
        return _learned(journals)
    seed, limits = whole_number("seed", seed, 0), _read_limits(max_calls, max_time)
    runs = None if runs is None else whole_number("runs", runs, 2)
    foreign = {"solver": solver, "space": space, "cost": cost, "timeout": timeout}
    subjects, library = subjects_of(profile, dims, batch, problems, runs, seed, **foreign)
    kind = subjects[0].profile
    if flag("pilot", pilot) and kind.is_shipped:
        raise ValueError("a pilot is for your own problems or another solver")
    if library and problems is None:
        budget, runs = budget or RECIPES[library].budget, runs or RECIPES[library].runs
    settings = search_settings(kind, search, sampler, contractions, budget, starts, runs, paper)
    count = len(subjects)
    limits = limits._replace(calls=limits.calls / count, cores=cores_for(n_jobs), studies=count)
    fills_in = bool(library) and dims is None and problems is None and not pilot
    between = subjects[-1].dims[0] - subjects[0].dims[0] + 1 - count if fills_in else 0
    total = count * (settings.budget + SELECTION_WORK) + between * WORK_BETWEEN
    with ExitStack() as stack:
        shown = stack.enter_context(display(total, progress, not kind.is_shipped))
        store = None if storage is None else _opened(storage, stack)
        stack.enter_context(kind.solver.running() if isinstance(kind, BlackBox) else nullcontext())
        tuning = _Tuning(seed, settings, limits, shown, store, bool(pilot))
        return execute(tuning.table(subjects, fills_in), n_jobs, kind.preference, scheduler)


@dataclass(frozen=True)
class _Tuning:
    """What the studies of one table share."""

    seed: int
    settings: SearchSettings
    limits: Limits
    display: Display
    storage: Storage | None
    is_pilot: bool

    def table(self, subjects: list[Subject], fills_in: bool) -> Plan[Table]:
        # The slowest jobs go first, so that no core idles at the end of a round.
        found = (yield from together([self._rows(each) for each in reversed(subjects)]))[::-1]
        rows, profile = [row for rows, _ in found for row in rows], subjects[0].profile
        if fills_in and isinstance(profile, BlackBox):
            rows = [replace(row, calls=None, expected_calls=None) for row in rows]
            rows += yield from self._rows_between(profile, rows)
        solver = getattr(profile, "solver", None)
        is_foreign = isinstance(solver, Foreign)
        return Table(
            profile=profile.name,
            package_version=__version__,
            seed=self.seed,
            protocol=dict(profile.protocol),
            search=self.settings.record(),
            rows=tuple(sorted(rows, key=lambda row: (row.dim, row.batch))),
            history=tuple(history for _, history in found),
            solver=solver.record() if isinstance(solver, Foreign) else {},
            space=dict(profile.space(rows[0].dim).settings) if is_foreign else {},
        )

    def _rows(self, subject: Subject) -> Plan[Found]:
        study, profile = self._study(subject.dims), subject.profile
        if isinstance(profile, BlackBox) and not profile.is_shipped:
            return black_box_rows(study, profile, subject.pool, self.storage, self.is_pilot)
        return shipped_rows(study, profile, self.storage)

    def _rows_between(self, profile: BlackBox, rows: list[Row]) -> Plan[list[Row]]:
        plans = [
            row_between(self._study((dim,)), profile, lower, upper, self.storage)
            for lower, upper in pairwise(rows)
            for dim in range(lower.dim + 1, upper.dim)
        ]
        self.display.say(f"Measuring the {len(plans)} dimensions between those searched.")
        return together(plans[::-1])

    def _study(self, dims: tuple[int, ...]) -> Study:
        problems = Problems(dims[0], self.seed, Stream.SEARCH)
        label = f"N = {words.listed(dims)}"
        return Study(label, problems, self.settings, Ledger(self.limits), self.display)


def _read_limits(max_calls: int | None, max_time: float | None) -> Limits:
    calls = math.inf if max_calls is None else whole_number("max_calls", max_calls, 1)
    seconds = math.inf if max_time is None else finite_number("max_time", max_time, least=0)
    return Limits(calls, time.monotonic() + seconds)


def _learned(journals: Any) -> Table:
    if tables := list(filter(is_table, sources := listed(journals))):
        name = "a table" if isinstance(tables[0], Table) else str(tables[0])
        raise ValueError(f"{name} is no journal; only results and journals can be learned from")
    table, left_out = table_from(sources, "journals")
    if table is None:
        raise ValueError(f"there is no finished run to learn from. {left_out}".strip())
    if left_out:
        warn(left_out)
    return table


def _opened(location: PathLike, stack: ExitStack) -> Storage:
    from metasimplex.tuning.storage import open_storage  # Optuna is slow to import

    return Storage(stack.enter_context(open_storage(location)), stack)
