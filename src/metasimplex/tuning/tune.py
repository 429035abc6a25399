"""Makes a coefficient table: one study per dimension, all run side by side."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Number

from metasimplex.checks import whole_number
from metasimplex.problems.family import Family, Problems, Stream
from metasimplex.problems.profiles import family_of
from metasimplex.tables.row import Row
from metasimplex.tables.table import Table
from metasimplex.tuning import koshel
from metasimplex.tuning.execution import Plan, execute, together
from metasimplex.tuning.race import Race
from metasimplex.tuning.score import MAX_TUNING_DIM, measure
from metasimplex.tuning.selection import VALIDATION_RUNS_PER_SEARCH_RUN, pick_winner, validate
from metasimplex.tuning.settings import Advance, SearchResult, SearchSettings, search_settings
from metasimplex.version import __version__

SELECTION_WORK = 80  # the play-off and validation take about as long as this many candidates


def tune(
    profile: str = "parabolic",
    dims: int | Iterable[int] = range(2, 16),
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
    progress: bool | None = None,
) -> Table:
    """Tune the factors for each dimension, and return the table.

    A row depends on the seed and the options, never on `n_jobs` or the other `dims`.

    Args:
        profile: "parabolic" for Koshel's wells, "general" for varied problems, "noisy"
            for those under noise, or "model" for the constants of the model step.
        dims: The numbers of variables to make rows for.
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
        progress: Show a progress bar; by default, if standard error is a terminal.
    """
    family = family_of(profile)
    seed = whole_number("seed", seed, 0)
    settings = search_settings(family, search, sampler, contractions, budget, starts, runs, paper)
    # The slowest jobs go first, so that no core idles at the end of a round.
    falling_dims = sorted(_dimensions(dims), reverse=True)
    work = len(falling_dims) * (settings.budget + SELECTION_WORK)
    with _progress_bar(work, sys.stderr.isatty() if progress is None else progress) as advance:
        studies = [_study(family, dim, seed, settings, advance) for dim in falling_dims]
        rows = execute(together(studies), n_jobs, family.is_compiled)
    return Table(
        profile=family.name,
        package_version=__version__,
        seed=seed,
        protocol=dict(family.protocol),
        search=settings.record(),
        rows=tuple(reversed(rows)),
    )


def _study(
    family: Family, dim: int, seed: int, settings: SearchSettings, advance: Advance
) -> Plan[Row]:
    problems = Problems(dim, seed, Stream.SEARCH)
    settings = replace(settings, space=replace(settings.space, dim=dim))
    runs = settings.runs or family.search_runs(dim)
    (standard,) = yield from measure(family, [family.standard()], problems, runs)
    race = Race(family, problems, standard, fom_alone=settings.space.paper)
    result = yield from _search(race, settings, advance)
    winner = yield from pick_winner(race, settings.space, result)
    fresh = problems._replace(stream=Stream.VALIDATION)
    row = yield from validate(
        family, winner, fresh, VALIDATION_RUNS_PER_SEARCH_RUN * runs, result.ends
    )
    advance(SELECTION_WORK)
    return row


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


@contextmanager
def _progress_bar(total: int, show: bool) -> Iterator[Advance]:
    if not show:
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("Tuning", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("", total=total)
        yield lambda amount: bar.advance(task, amount)
