"""What a row for the user's problems adds for this package's methods: a prior, and its gains."""

from dataclasses import replace

import numpy as np

from metasimplex.priors.table import table_from
from metasimplex.tables.row import Estimate, Row
from metasimplex.tables.table import Table
from metasimplex.tuning import statistics
from metasimplex.tuning.black_box import BlackBox
from metasimplex.tuning.execution import Plan, together
from metasimplex.tuning.measuring import measure
from metasimplex.tuning.own.examination import Known
from metasimplex.tuning.own.profiles import OWN_PROFILES
from metasimplex.tuning.own.reference import earlier_run
from metasimplex.tuning.profile import DEFAULTS, Outcomes, Problems
from metasimplex.tuning.selection import Validated
from metasimplex.tuning.solvers.ours import Minimize

MEASURED = 3  # runs of each validation problem that the prior adds


def learned(known: list[Known], count: int) -> Table | None:
    """Learn from the first so many problems. All must have the same variables, and not too many."""
    if len({tuple(each.given.variables.names) for each in known}) != 1:
        return None
    runs = [earlier_run(each.reference) for each in known[:count] if each.reference.earlier]
    try:
        return table_from(runs, "problems")[0]
    except ValueError:
        return None


def with_its_gains(
    profile: BlackBox,
    validated: Validated,
    table: Table,
    problems: Problems,
    held_back: list[Known],
) -> Plan[tuple[Row, Outcomes]]:
    """Measure the prior against the defaults, and against starting from the mean answer."""
    row, (prior,) = validated.row, filter(None, [table.rows[0].prior])
    assert isinstance(profile.solver, Minimize)
    variants = {
        "prior": (replace(profile.solver, more={"prior": table}), validated.chosen),
        "centre": (replace(profile.solver, start=np.array(prior.centre)), DEFAULTS),
    }
    if profile.name == "general":  # whose users may well give the prior to the default method
        variants["auto"] = Minimize(lambda *_: {"prior": table}), DEFAULTS
    plans = [
        measure(replace(profile, solver=solver), [settings], problems, row.runs, label)
        for label, (solver, settings) in variants.items()
    ]
    (warm,), (from_centre,), *with_auto = yield from together(plans)
    comparisons = {"prior_over_mean_answer": _gain(profile, warm, from_centre)}
    for (outcomes,) in with_auto:
        cold = outcomes.copy()
        cold["evaluations"] = [each.reference.solve for each in held_back[: row.runs]]
        comparisons["prior_with_auto"] = _gain(OWN_PROFILES["model"], outcomes, cold)
    gain = _gain(profile, warm, validated.standard)
    return replace(row, prior=prior, gain_with_prior=gain, comparisons=comparisons), warm


def _gain(profile: BlackBox, outcomes: Outcomes, baseline: Outcomes) -> Estimate:
    return statistics.rounded(statistics.gain(profile, outcomes, baseline))
