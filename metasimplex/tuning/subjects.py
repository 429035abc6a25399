"""From the options of `tune` to what each of its studies is about."""

from collections.abc import Iterable
from numbers import Number
from typing import Any, NamedTuple

from metasimplex.core.arguments import whole_number
from metasimplex.tuning.foreign import foreign_profile, read_solver
from metasimplex.tuning.own.given import ProblemSource, read_problems
from metasimplex.tuning.own.pools import Pool, most_problems, pools_of
from metasimplex.tuning.own.profiles import own_profile, read_own_profile
from metasimplex.tuning.profile import Profile
from metasimplex.tuning.profiles import profile_named
from metasimplex.tuning.settings import MAX_TUNING_DIM
from metasimplex.tuning.solvers.libraries import RECIPES

DEFAULT_DIMS, DEFAULT_BATCHES = range(2, 16), (2, 8, 32)


class Subject(NamedTuple):
    """The rows that one study makes, its profile, and the user's problems if it has any."""

    dims: tuple[int, ...]
    profile: Profile
    pool: Pool | None = None


def subjects_of(
    name: str | None,
    dims: int | Iterable[int] | None,
    batch: int | Iterable[int] | None,
    problems: ProblemSource | None,
    runs: int | None,
    seed: int,
    solver: Any,
    **of_a_solver: Any,
) -> tuple[list[Subject], str | None]:
    """Also return the library's name, if the solver is one that a table ships for."""
    wanted = None if dims is None else sorted(_dimensions(dims))
    for option in (option for option, value in of_a_solver.items() if value is not None):
        if solver is None:
            raise ValueError(f"{option} goes with solver, which names the solver to tune")
    if solver is None and problems is None:
        profiles = _for_each_batch(name or "parabolic", batch)
        return [Subject((dim,), each) for dim in wanted or DEFAULT_DIMS for each in profiles], None
    if batch is not None:
        raise ValueError("batch applies to the profile 'batch', on its built-in problems")
    space, cost, timeout = (of_a_solver[key] for key in ("space", "cost", "timeout"))
    tunable = None if solver is None else read_solver(solver, space, timeout)
    library = tunable.library if tunable else None
    if problems is None:
        assert tunable
        profile, usual = foreign_profile(tunable, name, cost, None), RECIPES.get(library or "")
        return [
            Subject((dim,), profile) for dim in wanted or (usual.dims if usual else DEFAULT_DIMS)
        ], library
    name = read_own_profile(name) if tunable is None else name
    given = read_problems(problems, wanted, most_problems(runs), seed, name)
    pools = pools_of(given, None if callable(problems) else wanted, most_problems(runs), seed)
    used = [each for pool in pools for each in pool.problems]
    profile = foreign_profile(tunable, name, cost, used) if tunable else own_profile(name, used)
    return [Subject(pool.dims, profile, pool) for pool in pools], library


def _for_each_batch(name: str, batch: int | Iterable[int] | None) -> list[Profile]:
    profile = profile_named(name)
    if batch is None and profile.name != "batch":
        return [profile]
    given = DEFAULT_BATCHES if batch is None else batch if isinstance(batch, Iterable) else [batch]
    if not (sizes := {profile_named(name, each).batch for each in given}):
        raise ValueError("batch is empty; name at least one batch size")
    return [profile_named(name, size) for size in sorted(sizes)]


def _dimensions(dims: int | Iterable[int]) -> set[int]:
    if isinstance(dims, str):
        raise ValueError(f"dims must hold numbers, such as range(2, 16), not the text {dims!r}")
    listed = [dims] if isinstance(dims, int | Number) else dims
    dimensions = {whole_number("each dimension", dim, 1, MAX_TUNING_DIM) for dim in listed}
    if not dimensions:
        raise ValueError("dims is empty; name at least one dimension")
    return dimensions
