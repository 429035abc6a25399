"""Rows for the dimensions between those that were searched.

A library's cost can be sharp in its settings, so an interpolated row is measured like any other.
"""

from dataclasses import replace

from metasimplex.tables.advice import between
from metasimplex.tables.row import Row
from metasimplex.tuning import resuming
from metasimplex.tuning.black_box import BlackBox
from metasimplex.tuning.execution import Plan
from metasimplex.tuning.profile import Stream
from metasimplex.tuning.selection import validate
from metasimplex.tuning.study import Study

VALIDATED_SHARE = 2 / 3  # guard on time: of a searched row's problems
WORK_BETWEEN = 15  # for the progress bar: a row takes about as long as so many candidates


def row_between(
    study: Study, profile: BlackBox, lower: Row, upper: Row, storage: resuming.Storage | None
) -> Plan[Row]:
    dim, fresh = study.problems.dim, study.problems.of(Stream.VALIDATION)
    if storage:
        yield from resuming.open_black_box(storage, study, profile, [], is_pilot=False)
    settings = between(dict(profile.space(dim).settings), lower, upper, dim)
    runs = round(VALIDATED_SHARE * profile.sizes(dim, study.settings.runs).validation)
    winner = settings if lower.tuned or upper.tuned else None
    row = (yield from study.do(validate(profile, winner, fresh, runs, "so do its neighbours"))).row
    study.advance(WORK_BETWEEN)
    note = f"Interpolated between the searched N = {lower.dim} and {upper.dim}, and then measured."
    return replace(row, note=row.note if not row.tuned else note)
