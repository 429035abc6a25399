"""What given settings save against the defaults, on the same problems, with no search."""

import os
from collections import defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from metasimplex.core.arguments import choice, whole_number
from metasimplex.problem.variables import warn
from metasimplex.tables.advice import Advice, advise
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.recommend import Recommendation, controls_of, resolve_factors
from metasimplex.tables.setting import Settings, check_value
from metasimplex.tables.table import PROFILES_OF_AUTO, SHIPPED, Table
from metasimplex.tuning import statistics
from metasimplex.tuning.black_box import BlackBox
from metasimplex.tuning.execution import Plan, execute, together
from metasimplex.tuning.families.general import FIRST_STEP
from metasimplex.tuning.foreign import foreign_profile, read_solver
from metasimplex.tuning.measuring import measure
from metasimplex.tuning.own.examination import examine, references
from metasimplex.tuning.own.given import Given, ProblemSource, read_problems
from metasimplex.tuning.own.profiles import OWN_PROFILES, Held, own_profile, read_own_profile
from metasimplex.tuning.profile import DEFAULTS, Outcomes, Problems, Profile, Stream
from metasimplex.tuning.profiles import profile_named
from metasimplex.tuning.settings import MAX_RUNS, MAX_TUNING_DIM
from metasimplex.tuning.solvers.ours import Minimize

USUAL_RUNS, DEAR_RUNS = 1000, 100  # guards on time: the second is for a solver or a factory
FACTORY_SEEDS = 2**32  # added to the seed, so that a factory makes problems that `tune` never saw


@dataclass(frozen=True)
class Score:
    """The result of `score`. Intervals are at 95%."""

    fom: float  # below 1 is faster than the baseline
    fom_interval: tuple[float, float]
    gain: float  # share of the baseline's evaluations saved; under noise, of its error
    gain_interval: tuple[float, float]
    failure_rate: float  # share of runs that never reach the minimum
    early_stop_rate: float  # share of runs that meet the profile's stop rule too soon
    evaluations: float  # mean per run
    runs: int
    default_failure_rate: float = 0.0


def score(
    factors: Any,
    dim: int | None = None,
    profile: str | None = None,
    runs: int | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    batch: int | None = None,
    problems: ProblemSource | None = None,
    solver: Any = None,
    space: Any = None,
    cost: str | None = None,
) -> Score:
    """Run `factors`, or a table's settings, and the baseline on the same problems, and compare.

    The problems are `runs` new ones of a built-in `profile`, 1000 of "parabolic" by default,
    against the standard factors. Read `fom` together with `failure_rate`: factors that collapse
    the simplex stop soon, and so earn a good FOM. `batch` is the batch size of the profile
    "batch", which is 8 by default.

    With `problems`, as `tune` takes them, the baseline is the defaults, and each distinct problem
    counts once. Leave out those that the table was tuned on. A table that was learned from
    journals is scored as the prior of `auto`.

    A table for another solver needs that `solver` again, unless it is a library that a table ships
    for. In its place, `factors` may be a dict of settings, which then need their `space`.
    """
    seed, source = whole_number("seed", seed, 0), _loaded(factors)
    is_foreign = solver is not None or bool(getattr(source, "solver", None))
    usual = DEAR_RUNS if is_foreign or problems is not None else USUAL_RUNS
    runs = whole_number("runs", usual if runs is None else runs, 2, MAX_RUNS)
    if not is_foreign and (space is not None or cost is not None):
        raise ValueError("space and cost go with solver")
    foreign = partial(_foreign, source, solver, space, profile, cost)
    if problems is None:
        kind = foreign(None) if is_foreign else profile_named(profile or "parabolic", batch)
        plan = _measured(source, kind, Problems(_dimension(dim), seed, Stream.SCORE), runs)
    else:
        name = profile if is_foreign else read_own_profile(profile or _own_name(source))
        dims = None if dim is None else [_dimension(dim)]
        read = read_problems(problems, dims, runs, seed + FACTORY_SEEDS, name)
        given = [each for each in read if callable(problems) or dim in (None, each.dim)]
        kind = foreign(given) if is_foreign else own_profile(name or _default_name(given), given)
        plan = _on_problems(source, kind, given, seed)
    with kind.solver.running() if isinstance(kind, BlackBox) else nullcontext():
        return _score_of(kind, *execute(plan, n_jobs, kind.preference))


def _dimension(dim: int | None) -> int:
    return whole_number("the dimension", dim, 1, MAX_TUNING_DIM)


def _loaded(factors: Any) -> Any:
    """Return a table for whatever names one, since its profile says what to run."""
    if not isinstance(factors, str | os.PathLike) or factors in ("standard", "gao-han"):
        return factors
    is_a_table = factors in SHIPPED or os.path.isfile(os.path.expanduser(factors))
    return Table.load(factors) if is_a_table else factors


def _own_name(source: Any) -> str | None:
    """Return the profile that runs the method which these settings are for."""
    name = source.profile if isinstance(source, Table | Recommendation) else "general"
    if name == PRIOR_PROFILE:  # which suits any
        return None
    return name if name in OWN_PROFILES else "model" if name in PROFILES_OF_AUTO else "general"


def _default_name(given: list[Given]) -> str:
    return "noisy" if any(each.is_noisy for each in given) else "model"


def _foreign(
    source: Any,
    solver: Any,
    space: Any,
    family: str | None,
    cost: str | None,
    given: list[Given] | None,
) -> BlackBox:
    if isinstance(source, Table) and source.solver:
        name, cost = str(source.solver["name"]), cost or str(source.protocol.get("cost", "target"))
        if solver is None and name not in LIBRARIES:
            raise ValueError(f"the table is for {name}; to score it, give that as solver=")
        if callable(solver) and space is None:
            space = {key: setting.plain() for key, setting in source.space.items()}
        solver = name if solver is None else solver
        family = family or (source.profile if given is None and source.profile != "own" else None)
    elif isinstance(source, Advice):
        solver = source.solver if solver is None else solver
    elif not isinstance(source, Mapping):
        raise TypeError("with a solver, give its table, or a dict of its settings")
    return foreign_profile(read_solver(solver, space, None), family, cost, given)


def _settings(source: Any, profile: Profile, dim: int) -> Settings:
    if profile.preference != "watched":
        chosen = resolve_factors(source, dim, profile.batch)
        # Bare factors get the untuned first step, as they do in `minimize`.
        step = {"first_step": FIRST_STEP.untuned} if profile.name == "general" else {}
        return {**chosen.as_dict(), **step, **controls_of(chosen)}
    found = advise(source, dim) if isinstance(source, Table) else source
    known = profile.space(dim).settings
    settings = found.settings if isinstance(found, Advice) else found
    return {
        name: check_value(name, value, known[choice("setting", name, known)])
        for name, value in settings.items()
    }


def _measured(source: Any, profile: Profile, problems: Problems, runs: int) -> Plan[list[Outcomes]]:
    if getattr(source, "profile", None) == PRIOR_PROFILE and not profile.is_shipped:
        return _with_and_without(source, profile, problems, runs)
    return measure(profile, [_settings(source, profile, problems.dim), DEFAULTS], problems, runs)


def _with_and_without(
    prior: Table, profile: Profile, problems: Problems, runs: int
) -> Plan[list[Outcomes]]:
    assert isinstance(profile, BlackBox)
    assert isinstance(profile.solver, Minimize)
    warm = replace(profile, solver=replace(profile.solver, more={"prior": prior}))
    plans = [measure(each, [DEFAULTS], problems, runs) for each in (warm, profile)]
    return [outcomes for (outcomes,) in (yield from together(plans))]


def _on_problems(
    source: Any, profile: BlackBox, given: list[Given], seed: int
) -> Plan[list[Outcomes]]:
    known, findings, _ = examine((yield from references(given, [])))
    if len(known) < 2:
        raise ValueError(
            f"a score takes 2 distinct, usable problems, and it has {len(known)}. "
            + " ".join(findings)
        )
    for finding in findings:
        warn(finding)
    by_dim = defaultdict(list)
    for each in known:
        by_dim[each.given.dim].append(each)
    plans = [
        _measured(
            source,
            replace(profile, family=Held({Stream.SCORE: members})),
            Problems(dim, seed, Stream.SCORE),
            len(members),
        )
        for dim, members in by_dim.items()
    ]
    return [np.concatenate(each) for each in zip(*(yield from together(plans)), strict=True)]


def _score_of(profile: Profile, outcomes: Outcomes, standard: Outcomes) -> Score:
    fom = statistics.figure_of_merit(profile, outcomes, standard)
    gain = statistics.gain(profile, outcomes, standard)
    return Score(
        fom=fom.value,
        fom_interval=(fom.low, fom.high),
        gain=gain.value,
        gain_interval=(gain.low, gain.high),
        failure_rate=statistics.failure_rate(outcomes),
        early_stop_rate=float(outcomes["stopped_early"].mean()),
        evaluations=float(outcomes["evaluations"].mean()),
        runs=len(outcomes),
        default_failure_rate=statistics.failure_rate(standard),
    )
