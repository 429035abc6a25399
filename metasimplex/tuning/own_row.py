"""What a row for the user's own problems adds: a prior with its gain, and the cost of it all."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metasimplex.core.protocol import Answer
from metasimplex.priors.table import table_from
from metasimplex.tables.row import Row
from metasimplex.tables.table import Table
from metasimplex.tuning import statistics
from metasimplex.tuning.execution import Plan
from metasimplex.tuning.families.family import Candidate, Problems, Stream
from metasimplex.tuning.families.own import Own
from metasimplex.tuning.race import Trial
from metasimplex.tuning.score import measure


@dataclass
class Spending:
    """Counts the calls of the user's objectives that plans report."""

    calls: int = 0

    def on(self, plan: Plan[Answer]) -> Plan[Answer]:
        results: Any = None
        while True:
            try:
                results = yield plan.send(results)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            for each in results:
                self.calls += each.calls if isinstance(each, Trial) else int(each["calls"].sum())


def completed(row: Row, family: Own, problems: Problems, spending: Spending) -> Plan[Row]:
    """Learn a prior from the search's problems, and measure it on those that were held back."""
    fresh, chosen = (
        problems._replace(stream=Stream.VALIDATION),
        Candidate(row.factors, row.controls),
    )
    (default,) = yield from spending.on(measure(family, [family.standard()], fresh, row.runs))
    saved = row.gain_over_standard.value * float(default["calls"].mean())
    if table := _learned(family):
        warm = replace(family, prior=table)
        (outcomes,) = yield from spending.on(measure(warm, [chosen], fresh, row.runs))
        gain = statistics.rounded(statistics.gain(family, outcomes, default))
        row = replace(row, prior=table.rows[0].prior, gain_with_prior=gain)
        if gain.low > 0:
            saved = max(saved, float(np.mean(default["calls"] - outcomes["calls"])))
    calls = spending.calls + sum(each.calls for part in family.parts.values() for each in part)
    is_repaid = saved > 0 and family.saves == "evaluations"  # a lower error saves no call
    return replace(row, calls=calls, repaid_after=math.ceil(calls / saved) if is_repaid else None)


def _learned(family: Own) -> Table | None:
    """There is no prior for too many variables, or if the problems do not all have the same."""
    results = [each.result for each in family.parts[Stream.SEARCH]]
    try:
        for known in (each for part in family.parts.values() for each in part):
            if known.problem.variables.names != results[0]._setting.names:
                return None
        return table_from(results, "problems")[0]
    except ValueError:
        return None
