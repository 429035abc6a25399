"""Which constraints are active or violated at the answer, by the user's names for them."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.solution import Solution
from metasimplex.problem.variables import Variables
from metasimplex.run.evaluator import Evaluator

# Guards, as shares of the size of a constraint's terms, or of its scale.
ACTIVE = 1e-6  # about how closely a search places x
VIOLATED = 1e-8  # far above the rounding of a linear constraint
LEAST_SIZE = 1e-3  # of its scale: the size of a variable that ends at 0


class Feasibility(NamedTuple):
    """The largest violation at a point, the constraints by their state, and the outputs there."""

    violation: float
    active: list[str]
    violated: list[str]
    outputs: Array | None = None

    def __or__(self, other: "Feasibility") -> "Feasibility":
        worst = max(self.violation, other.violation)
        active, violated = self.active + other.active, self.violated + other.violated
        return Feasibility(worst, active, violated, other.outputs)


def feasibility(
    x: Array, variables: Variables, evaluator: Evaluator, end: Solution, noisy: bool
) -> Feasibility:
    found = Feasibility(0.0, [], [])
    # A far linear limit inflates the scale, so the start and the answer have a say too.
    reach = max(np.abs(x).max(), np.abs(variables.start).max()) or np.inf
    sizes = np.maximum(np.abs(x), LEAST_SIZE * np.minimum(variables.reduction.scale, reach))
    sizes = np.where(variables.is_log, x, sizes)
    if variables.box.is_bounded:
        found |= _of_bounds(x, variables, sizes)
    if len(variables.rows.names):
        found |= _of_linear(x, variables, sizes)
    if evaluator.nonlinear:
        found |= _of_nonlinear(x, evaluator, end, noisy)
    return found


def _of_bounds(x: Array, variables: Variables, sizes: Array) -> Feasibility:
    box, reach = variables.box, ACTIVE * np.minimum(sizes, variables.box.widths)
    is_on = (x - box.lower <= reach) | (box.upper - x <= reach)
    return Feasibility(0.0, [f"bounds[{axis}]" for axis in np.flatnonzero(is_on)], [])


def _of_linear(x: Array, variables: Variables, sizes: Array) -> Feasibility:
    rows = variables.rows
    values, lower, upper = rows.matrix @ x, rows.lower.copy(), rows.upper.copy()
    terms = np.abs(rows.matrix) @ sizes
    for function in variables.affine:  # it was only seen to be linear, so it has the last word
        at = [rows.names.index(name) for name in function.names]
        terms[at] += np.abs(function(x) - values[at])
        values[at], lower[at], upper[at] = function(x), function.lower, function.upper
    constraints = np.nan_to_num(np.maximum(lower - values, values - upper), nan=np.inf)
    names, first_terms = np.array(rows.names), np.abs(rows.matrix) @ np.abs(variables.start)
    is_violated = constraints > VIOLATED * np.maximum(terms, first_terms)
    active = names[(constraints >= -ACTIVE * terms) & ~is_violated].tolist()
    return Feasibility(max(0.0, float(constraints.max())), active, names[is_violated].tolist())


def _of_nonlinear(x: Array, evaluator: Evaluator, end: Solution, noisy: bool) -> Feasibility:
    nonlinear = evaluator.nonlinear
    assert nonlinear
    allowances = np.zeros(nonlinear.count)
    if end.fresh and evaluator.observations:
        value, constraints, allowances, _ = end.fresh
        fresh = evaluator.observations[-(value.replications + value.failures) :]
        each = np.array([observation.outputs for observation in fresh])
        is_finite = np.isfinite(each).all(axis=1)
        outputs = each[is_finite].mean(axis=0) if is_finite.any() else each[0]
    elif noisy or not evaluator.observations:
        constraints, outputs = nonlinear.values(x), np.full(len(nonlinear.outputs.lower), np.nan)
    else:
        best = evaluator.observations[evaluator.best_index]
        constraints, outputs = best.constraints, best.outputs
    is_violated = evaluator.violations(constraints, allowances) > 0
    is_active = (constraints >= -ACTIVE * evaluator.scales - 2 * allowances) & ~is_violated
    names = np.array(nonlinear.names)
    if (constraints == 0).any():  # rounding may have been forgiven, but is still reported
        constraints = np.where(nonlinear.is_output, constraints, nonlinear.values(x))
    return Feasibility(
        float(nonlinear.violations(constraints).max()),
        list(filter(None, names[is_active].tolist())),  # a nameless one stands for a linear one
        names[is_violated].tolist(),
        outputs if len(outputs) else None,
    )
