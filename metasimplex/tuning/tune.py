"""Makes a coefficient table: one study per dimension, all run side by side."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Number
from typing import Any

from metasimplex.core.arguments import whole_number
from metasimplex.core.files import PathLike
from metasimplex.families.family import Family, Problems, Stream
from metasimplex.families.own import Own, are_compiled
from metasimplex.families.profiles import family_of
from metasimplex.tables.history import History
from metasimplex.tables.row import Row
from metasimplex.tables.table import Table
from metasimplex.tuning import koshel
from metasimplex.tuning.execution import Plan, execute, together
from metasimplex.tuning.history import history_of
from metasimplex.tuning.own_problems import ProblemSource, by_dimension, own_family, prepare
from metasimplex.tuning.progress import progress_bar
from metasimplex.tuning.race import Race
from metasimplex.tuning.score import MAX_TUNING_DIM, measure
from metasimplex.tuning.selection import VALIDATION_RUNS_PER_SEARCH_RUN, pick_winner, validate
from metasimplex.tuning.settings import Advance, SearchResult, SearchSettings, search_settings
from metasimplex.version import __version__

DEFAULT_DIMS = range(2, 16)
SELECTION_WORK = 80  # the play-off and validation take about as long as this many candidates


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
) -> Table:
    """Tune the factors for each dimension, and return the table.

    A row depends on the seed and the options, never on `n_jobs` or the other `dims`.

    Args:
        profile: "parabolic" (the default) for Koshel's wells, "general" for varied problems,
            "noisy" and "noisy-simplex" for `auto` and the simplex under noise, "model" for the
            settings of `auto`, or "fits" for those with `residuals=True`.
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
        problems: Tune on your own problems, against the default table: a list of (fun, x0)
            or of dicts with fun, x0, args, bounds, log and residuals, or a function of
            (dimension, rng) that returns one. The profile is then "general", "model" to tune
            `auto`, or "fits" to tune it on functions that return residuals.
        storage: A file or a database URL that keeps the trials as Optuna studies. The same
            call then goes on where an earlier one stopped.
        scheduler: The address of a Dask scheduler whose workers are to do the scoring.
    """
    seed = whole_number("seed", seed, 0)
    kind = family_of(profile or "parabolic") if problems is None else own_family(profile)
    settings = search_settings(kind, search, sampler, contractions, budget, starts, runs, paper)
    families, is_compiled = _families(kind, problems, dims, settings.runs, seed)
    work = len(families) * (settings.budget + SELECTION_WORK)
    with (
        _opened(storage) as store,
        progress_bar(work, progress) as advance,
    ):
        # The slowest jobs go first, so that no core idles at the end of a round.
        studies = [
            _study(families[dim], Problems(dim, seed, Stream.SEARCH), settings, store, advance)
            for dim in sorted(families, reverse=True)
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


def _families(
    kind: Family,
    problems: ProblemSource | None,
    dims: int | Iterable[int] | None,
    runs: int | None,
    seed: int,
) -> tuple[dict[int, Family | Plan[Family]], bool]:
    """Return each dimension's family, or the work that makes it, and whether they are compiled."""
    if problems is None or not isinstance(kind, Own):
        wanted = _dimensions(DEFAULT_DIMS if dims is None else dims)
        return dict.fromkeys(wanted, kind), kind.is_compiled
    grouped = by_dimension(
        problems, None if dims is None else _dimensions(dims), runs, seed, kind.is_fit
    )
    is_compiled = kind.tunes_factors and all(map(are_compiled, grouped.values()))
    return {dim: prepare(kind, dim, each) for dim, each in grouped.items()}, is_compiled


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
    (standard,) = yield from measure(family, [family.standard()], problems, runs)
    race = Race(family, problems, standard, fom_alone=settings.space.paper)
    if store is None:
        result = yield from _search(race, settings, advance)
        row = yield from _select(race, settings, result)
    else:
        from metasimplex.tuning.memory import Memory

        memory = Memory(store, race, settings)
        result = yield from memory.searching(_search(race, settings, advance))
        row = yield from memory.selecting(result, _select(race, settings, result))
    advance(SELECTION_WORK)
    return row, history_of(result.trials, settings.space)


def _select(race: Race, settings: SearchSettings, result: SearchResult) -> Plan[Row]:
    winner = yield from pick_winner(race, settings.space, result)
    fresh, family = race.problems._replace(stream=Stream.VALIDATION), race.family
    runs = family.runs_in(fresh, VALIDATION_RUNS_PER_SEARCH_RUN * len(race.standard))
    return (yield from validate(family, winner, fresh, runs, result.ends))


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
