"""Makes a coefficient table: one study per dimension, all run side by side."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import chain
from numbers import Number
from typing import Any

from metasimplex.core.arguments import whole_number
from metasimplex.files.access import PathLike
from metasimplex.priors.table import is_table, listed, table_from
from metasimplex.problem.variables import warn
from metasimplex.tables.history import History
from metasimplex.tables.row import Row
from metasimplex.tables.table import Table
from metasimplex.tuning import koshel
from metasimplex.tuning.execution import Plan, execute, together
from metasimplex.tuning.families.batch import Batch
from metasimplex.tuning.families.family import Family, Problems, Stream
from metasimplex.tuning.families.own import Own, are_compiled
from metasimplex.tuning.families.own_problem import OwnProblem
from metasimplex.tuning.families.profiles import family_of, for_batch
from metasimplex.tuning.history import history_of
from metasimplex.tuning.own_problems import (
    ProblemSource,
    by_dimension,
    own_family,
    own_profile,
    prepare,
)
from metasimplex.tuning.own_row import Spending, completed
from metasimplex.tuning.progress import progress_bar
from metasimplex.tuning.race import Race
from metasimplex.tuning.score import MAX_TUNING_DIM, measure
from metasimplex.tuning.selection import VALIDATION_RUNS_PER_SEARCH_RUN, pick_winner, validate
from metasimplex.tuning.settings import Advance, SearchResult, SearchSettings, search_settings
from metasimplex.version import __version__

DEFAULT_DIMS, DEFAULT_BATCHES = range(2, 16), (2, 8, 32)
# For the progress bar: the play-off and validation take about as long as this many candidates.
SELECTION_WORK = 80


def tune(
    profile: str | None = None,
    dims: int | Iterable[int] | None = None,
    search: str = "koshel",
    seed: int = 0,
    *,
    sampler: str | None = None,
    contractions: int = 1,
    budget: int | None = None,
    starts: int | None = None,
    runs: int | None = None,
    paper: bool = False,
    n_jobs: int = -1,
    progress: bool | Callable[[float], object] | None = None,
    problems: ProblemSource | None = None,
    storage: PathLike | None = None,
    scheduler: str | None = None,
    batch: int | Iterable[int] | None = None,
    journals: Iterable[Any] | PathLike | None = None,
) -> Table:
    """Tune the factors for each dimension, and return the table.

    A row depends on the seed and the options, never on `n_jobs` or the other `dims`.

    Args:
        profile: "parabolic" (the default) for Koshel's wells, "general" for varied problems,
            "noisy" and "noisy-simplex" for `auto` and the simplex under noise, "model" for the
            settings of `auto`, "fits" for those with `residuals=True`, "batch" for those with
            `batch`, or "trust" for those with `prior`.
        dims: The numbers of variables to make rows for; 2 to 15 by default.
        search: "koshel" for a simplex over the factors, or "optuna".
        seed: Fixes the problems and the search.
        sampler: Optuna's sampler: "tpe" (the default), "cmaes" or "random".
        contractions: 1 ties the shrink to the contraction, and 2 tunes it apart.
        budget: The most candidates to score per dimension; 400 by default.
        starts: Starts of Koshel's search; by default one per 100 candidates.
        runs: Problems per candidate. The winner is validated on ten times as many.
        paper: Follow Koshel's full protocol: 25 starts over his ranges, 1000 runs,
            20 extra iterations, and a search on the FOM alone.
        n_jobs: Cores to use; -1 is all of them.
        progress: Show a progress bar; by default, if standard error is a terminal. A function is
            called with the share that is done instead.
        problems: Tune on your own problems, against the default table: a list of (fun, x0) or of
            dicts of `minimize`'s arguments, or a function of (dimension, rng) that returns one.
            The profile is then "general", "model", "fits" or "noisy". Each row also gets a prior,
            and says what the tuning has cost.
        storage: A file or a database URL that keeps the trials as Optuna studies. The same
            call then goes on where an earlier one stopped.
        scheduler: The address of a Dask scheduler whose workers are to do the scoring.
        batch: The batch sizes that the profile "batch" makes rows for; 2, 8 and 32 by default.
        journals: Learn a table for `prior` from these finished runs, with no call of the objective
            and no search: paths of journals, a folder of them, or results.
    """
    if journals is not None:
        of_a_search = profile, dims, problems, batch, sampler, budget, starts, runs
        if any(each is not None for each in of_a_search) or search != "koshel" or paper:
            raise ValueError(
                "journals make a table with no search, so they take none of its options"
            )
        return _learned(journals)
    seed, wanted = whole_number("seed", seed, 0), None if dims is None else _dimensions(dims)
    if problems is None:
        kind = family_of(profile or "parabolic")
        grouped: dict[int, list[OwnProblem]] = {dim: [] for dim in wanted or DEFAULT_DIMS}
    else:
        runs = runs and whole_number("runs", runs, 2)
        profile = own_profile(profile)
        grouped = by_dimension(problems, wanted, runs, seed, profile)
        kind = own_family(profile, [*chain(*grouped.values())])
    settings = search_settings(kind, search, sampler, contractions, budget, starts, runs, paper)
    families = _families(kind, grouped, batch)
    is_compiled = (
        kind.is_compiled and kind.tunes_factors and all(map(are_compiled, grouped.values()))
    )
    with (
        _opened(storage) as store,
        progress_bar(len(families) * (settings.budget + SELECTION_WORK), progress) as advance,
    ):
        # The slowest jobs go first, so that no core idles at the end of a round.
        studies = [
            _study(family, Problems(dim, seed, Stream.SEARCH), settings, store, advance)
            for dim, family in reversed(families)
        ]
        found = execute(together(studies), n_jobs, is_compiled, scheduler)[::-1]
    return Table(
        profile=kind.name,
        package_version=__version__,
        seed=seed,
        protocol=dict(kind.protocol),
        search=settings.record(),
        rows=tuple(row for row, _ in found),
        history=tuple(history for _, history in found),
    )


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


def _families(
    kind: Family, grouped: dict[int, list[OwnProblem]], batch: int | Iterable[int] | None
) -> list[tuple[int, Family | Plan[Family]]]:
    """Return each row's dimension with its family, or with the work that makes that."""
    if batch is None and isinstance(kind, Batch):
        batch = DEFAULT_BATCHES
    if batch is not None:
        given = batch if isinstance(batch, Iterable) else [batch]
        if not (sizes := {for_batch(kind, each).batch for each in given}):
            raise ValueError("batch is empty; name at least one batch size")
        return [(dim, Batch(size)) for dim in sorted(grouped) for size in sorted(sizes)]
    return [
        (dim, prepare(kind, dim, grouped[dim]) if isinstance(kind, Own) else kind)
        for dim in sorted(grouped)
    ]


def _opened(storage: PathLike | None) -> AbstractContextManager[Any]:
    if storage is None:
        return nullcontext()
    from metasimplex.tuning.storage import open_storage  # Optuna is slow to import

    return open_storage(storage)


def _study(
    source: Family | Plan[Family],
    problems: Problems,
    settings: SearchSettings,
    store: Any,
    advance: Advance,
) -> Plan[tuple[Row, History]]:
    family = source if isinstance(source, Family) else (yield from source)
    settings = replace(settings, space=replace(settings.space, dim=problems.dim))
    runs = family.runs_in(problems, settings.runs or family.search_runs(problems.dim))
    spending = Spending()
    (standard,) = yield from spending.on(measure(family, [family.standard()], problems, runs))
    race = Race(family, problems, standard, fom_alone=settings.space.paper)
    if store is None:
        result = yield from spending.on(_search(race, settings, advance))
        row = yield from _select(race, settings, result, spending)
    else:
        from metasimplex.tuning.stored_study import StoredStudy

        stored = StoredStudy(store, race, settings)
        result = yield from stored.searching(spending.on(_search(race, settings, advance)))
        row = yield from stored.selecting(result, _select(race, settings, result, spending))
    advance(SELECTION_WORK)
    return row, history_of(result.trials, settings.space)


def _select(
    race: Race, settings: SearchSettings, result: SearchResult, spending: Spending
) -> Plan[Row]:
    winner = yield from spending.on(pick_winner(race, settings.space, result))
    fresh, family = race.problems._replace(stream=Stream.VALIDATION), race.family
    runs = family.runs_in(fresh, VALIDATION_RUNS_PER_SEARCH_RUN * len(race.standard))
    row = yield from spending.on(validate(family, winner, fresh, runs, result.ends))
    return (yield from completed(row, family, fresh, spending)) if isinstance(family, Own) else row


def _search(race: Race, settings: SearchSettings, advance: Advance) -> Plan[SearchResult]:
    if settings.method == "koshel":
        return koshel.search(race, settings, advance)
    from metasimplex.tuning import optuna_search  # Optuna is slow to import

    return optuna_search.search(race, settings, advance)


def _dimensions(dims: int | Iterable[int]) -> set[int]:
    if isinstance(dims, str):
        raise ValueError(f"dims must hold numbers, such as range(2, 16), not the text {dims!r}")
    listed = [dims] if isinstance(dims, int | Number) else dims
    dimensions = {whole_number("each dimension", dim, 1, MAX_TUNING_DIM) for dim in listed}
    if not dimensions:
        raise ValueError("dims is empty; name at least one dimension")
    return dimensions
