"""How the answer stands to each constraint, in the user's own terms."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.problem.forms import Rows
from metasimplex.problem.variables import Variables
from metasimplex.run.gateway import Gateway
from metasimplex.run.limited_gateway import LimitedGateway

ACTIVE = 1e-6  # of the size of a constraint's terms, or of its scale
BROKEN = 1e-8  # of the terms of a linear one


class Standing(NamedTuple):
    violation: float
    active: list[str]
    broken: list[str]
    outputs: Array | None = None

    def __or__(self, other: "Standing") -> "Standing":
        worst = max(self.violation, other.violation)
        return Standing(
            worst, self.active + other.active, self.broken + other.broken, other.outputs
        )


def standing(x: Array, variables: Variables, gateway: Gateway, progress: Progress) -> Standing:
    found = Standing(0.0, [], [])
    sizes = np.maximum(np.abs(x), 1e-3 * variables.reduction.scale)
    if variables.box.is_bounded:
        found |= _on_bounds(x, variables, sizes)
    if len(variables.rows.names):
        found |= _on_rows(x, variables, sizes)
    if isinstance(gateway, LimitedGateway) and gateway.count:
        found |= _on_limits(x, gateway, progress)
    return found


def _on_bounds(x: Array, variables: Variables, sizes: Array) -> Standing:
    box, reach = variables.box, ACTIVE * np.minimum(sizes, variables.box.widths)
    is_on = (x - box.lower <= reach) | (box.upper - x <= reach)
    return Standing(0.0, [f"bounds[{axis}]" for axis in np.flatnonzero(is_on)], [])


def _on_rows(x: Array, variables: Variables, sizes: Array) -> Standing:
    rows: Rows = variables.rows
    values, lower, upper = rows.matrix @ x, rows.lower.copy(), rows.upper.copy()
    terms = np.abs(rows.matrix) @ sizes
    for function in variables.affine:  # it was only seen to be linear, so it has the last word
        at = [rows.names.index(name) for name in function.names]
        terms[at] += np.abs(function(x) - values[at])
        values[at], lower[at], upper[at] = function(x), function.lower, function.upper
    excess = np.nan_to_num(np.maximum(lower - values, values - upper), nan=np.inf)
    names = np.array(rows.names)
    is_broken = excess > BROKEN * np.maximum(terms, np.abs(rows.matrix) @ np.abs(variables.start))
    active = names[(excess >= -ACTIVE * terms) & ~is_broken].tolist()
    return Standing(max(0.0, float(excess.max())), active, names[is_broken].tolist())


def _on_limits(x: Array, gateway: LimitedGateway, progress: Progress) -> Standing:
    limits, allowances = gateway.limits, np.zeros(gateway.limits.count)
    if progress.fresh_constraints and progress.value:
        excess, allowances = progress.fresh_constraints
        outputs = np.array(
            gateway.outputs[-(progress.value.replications + progress.value.failures) :]
        )
        is_finite = np.isfinite(outputs).all(axis=1)
        means = outputs[is_finite].mean(axis=0) if is_finite.any() else outputs[0]
    elif progress.answer:
        excess, means = limits.excess(x), np.full(len(limits.outputs.lower), np.nan)
    else:
        excess, means = gateway.excess[gateway.best_index], gateway.outputs[gateway.best_index]
    is_broken, names = gateway.broken(excess, allowances) > 0, np.array(limits.names)
    is_active = (excess >= -ACTIVE * gateway.scales - 2 * allowances) & ~is_broken
    violation = float(limits.violations(excess).max())
    return Standing(
        violation,
        names[is_active].tolist(),
        names[is_broken].tolist(),
        means if len(means) else None,
    )
