"""Picks the trials that a table keeps of its search."""

import math

import numpy as np

from metasimplex.tables.history import History
from metasimplex.tuning.race import Trial
from metasimplex.tuning.space import Space

# Guards on a table's size, per row. The stored study has all the trials.
MOST_KEPT, MOST_RECORDS = 120, 60


def history_of(trials: list[Trial], space: Space, dim: int) -> History:
    kept = _thinned(trials)
    chosen = [trials[index] for index in kept]
    return History(
        dim=dim,
        number=tuple(index + 1 for index in kept),
        fom=tuple(float(f"{trial.fom:.4g}") for trial in chosen),
        sound=tuple(int(trial.is_sound) for trial in chosen),
        complete=tuple(int(trial.complete) for trial in chosen),
        settings={name: tuple(each.candidate[name] for each in chosen) for name in space.ranges},
    )


def _thinned(trials: list[Trial]) -> list[int]:
    """Keep each one that was the best so far, and an even sample of the rest."""
    usable = [index for index, trial in enumerate(trials) if math.isfinite(trial.fom)]
    records, best = [], math.inf
    for index in usable:
        if trials[index].complete and trials[index].is_sound and trials[index].fom < best:
            records.append(index)
            best = trials[index].fom
    records = records[-MOST_RECORDS:]
    rest = sorted(set(usable) - set(records))
    places = np.linspace(0, len(rest) - 1, min(len(rest), MOST_KEPT - len(records)))
    return sorted(records + [rest[round(place)] for place in places])
