"""Finds the stored study that belongs to a call, and the rows of one that has finished."""

import itertools
import math
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from metasimplex.tables import file_format
from metasimplex.tables.fields import read_history, read_row
from metasimplex.tables.history import History
from metasimplex.tables.row import Row
from metasimplex.tuning.black_box import BlackBox
from metasimplex.tuning.execution import Plan, Work
from metasimplex.tuning.fingerprint import digest, fingerprint
from metasimplex.tuning.own.given import Given
from metasimplex.tuning.own.reference import values_again
from metasimplex.tuning.profile import Outcomes, Profile
from metasimplex.tuning.settings import SearchResult
from metasimplex.tuning.solvers.solver import Foreign
from metasimplex.tuning.study import Study

if TYPE_CHECKING:
    from metasimplex.tuning.stored_study import StoredStudy

Found = tuple[list[Row], History]
# The fields of an outcome that have named a study since version 1.
NAMING = ["merit", "cost", "evaluations", "shortfall", "stopped_early"]


class Storage(NamedTuple):
    """Optuna's storage, and what is to be done before it closes, however the tuning ends."""

    backend: Any
    closing: ExitStack


def open_shipped(storage: Storage, study: Study, profile: Profile, standard: Outcomes) -> None:
    """The defaults' outcomes change with the problems, and with the code that runs on them."""
    from metasimplex.tuning.stored_study import StoredStudy  # Optuna is slow to import

    space = study.space(profile)
    name = _name(
        study,
        profile.name,
        profile,
        [standard[NAMING].tolist(), space.ranges, study.settings.paper],
    )
    study.store = StoredStudy(storage.backend, f"{name} v2", space)
    study.follows_version_1 = study.store.take_over(name)


def row_of_version_1(study: Study, profile: Profile, result: SearchResult) -> Row | None:
    if not (study.store and study.store.rows_of_version_1):
        return None
    space = study.space(profile)
    key = f"row {digest([space.identity(trial.candidate) for trial in result.trials])[:10]}"
    stored = study.store.rows_of_version_1.get(key)
    return read_row(key, stored) if stored else None


def open_black_box(
    storage: Storage, study: Study, profile: BlackBox, problems: list[Given], is_pilot: bool
) -> Plan[None]:
    """Find the study without a run, since a solver need not repeat, and calls may be dear."""
    from metasimplex.tuning.stored_study import StoredStudy

    solver, space = profile.solver, study.space(profile)
    roots = {"problems": [(each.call.fun, each.call.args, each.options) for each in problems]}
    roots |= {"solver": solver.source()} if isinstance(solver, Foreign) else {}
    starts = [(each.label, each.variables.start.tolist(), each.budget) for each in problems]
    what = [profile.protocol, space.settings, study.settings.runs, starts, is_pilot]
    title = f"{solver.name} on {profile.name}" if isinstance(solver, Foreign) else profile.name
    title += " pilot" * is_pilot
    name = _name(
        study, title, profile, [*what, solver.record() if isinstance(solver, Foreign) else 0]
    )
    before = fingerprint(roots)
    for number in itertools.count(1):
        store = StoredStudy(storage.backend, name + f" ({number})" * (number > 1), space)
        if (yield from _is_the_same(store, before, problems)):
            break
    if number > 1 and "fingerprint" not in store.notes:
        study.display.say(f"{study.label}: the solver or the problems have changed: a new study.")
    study.store, counted = store, store.notes.get("fingerprint", before)
    store.note("fingerprint", {name: before[name] for name in counted if name in before})

    def note_changes() -> None:
        """A variable that the calls have changed, such as a counter, no longer counts."""
        after, known = fingerprint(roots), store.notes["fingerprint"]
        store.note(
            "fingerprint", {name: each for name, each in known.items() if after.get(name) == each}
        )

    storage.closing.callback(note_changes)


def _is_the_same(store: "StoredStudy", now: dict[str, str], problems: list[Given]) -> Plan[bool]:
    """Problems whose code or data differ may still have the same values, which then decide."""
    changed = [
        name for name, each in store.notes.get("fingerprint", {}).items() if now.get(name) != each
    ]
    if not changed or any(name.startswith("solver") for name in changed):
        return not changed
    stored = store.references()
    known = [(each, stored[each.label]) for each in problems if each.label in stored]
    if not known or any(name.endswith(" again") for name in stored):  # a failure has no value
        return False
    return all((yield [Work(partial(values_again, *each)) for each in known]))


def finished(study: Study) -> Found | None:
    if not (study.store and (stored := study.store.notes.get(key := _result_key(study)))):
        return None
    study.display.say(f"{study.label}: read from the finished study {study.store.name!r}.")
    return [read_row(key, each) for each in stored["rows"]], read_history(key, stored["history"])


def keep_finished(study: Study, found: Found) -> None:
    """Under a limit on time, the same call may get further another time."""
    if study.store and study.ledger.limits.deadline == math.inf:
        rows, history = list(map(file_format.plain_row, found[0])), found[1]
        stored = {"rows": rows, "history": file_format.plain_history(history, is_nested=True)}
        study.store.note(_result_key(study), stored)


def _result_key(study: Study) -> str:
    limits = study.ledger.limits
    return (
        f"result {digest([study.settings.record(), limits.calls, limits.runs, study.label])[:10]}"
    )


def _name(study: Study, title: str, profile: Profile, identity: list[Any]) -> str:
    problems, search = study.problems, study.settings.sampler or study.settings.method
    size = f" B={profile.batch}" * (profile.batch > 1)
    return f"{title} N={problems.dim}{size} {search} seed={problems.seed} {digest(identity)[:10]}"
