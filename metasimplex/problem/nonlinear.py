"""Constraints that are known only by their values: functions, and outputs of the simulation."""

import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arguments import finite_number
from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box, read_bounds
from metasimplex.problem.forms import Function

# Guards. A constraint counts as met within TOLERANCE, or that share of its scale if it is below 1.
TOLERANCE = 1e-8
RELATIVE_TOLERANCE = 1e-12  # of its scale or its bound, on top: a large value has fewer decimals
# The scale is the change over a first step, and so grows with x. It adds no more than this.
MOST_BY_SCALE = 1e-7
FEASIBILITY_MARGIN = 0.1  # of the tolerance, for a search, whose scales are not the evaluator's
PROBE_ULPS = 16  # over which the rounding of a function is measured; it is allowed one of them


@dataclass(frozen=True)
class NonlinearConstraints:
    """The functions and then the outputs, in the standard form c(x) <= 0 or c(x) = 0.

    There is one constraint value c for each finite side, or one for an equality.
    """

    functions: list[Function]
    outputs: Box
    output_risks: Array  # NaN where it is the mean that is limited

    @cached_property
    def _box(self) -> Box:
        sides = [*self.functions, self.outputs]
        return Box(
            *(np.concatenate([getattr(each, end) for each in sides]) for end in ("lower", "upper"))
        )

    @cached_property
    def _sides(self) -> tuple[NDArray[np.intp], Array, Array]:
        """For each constraint: which value it bounds, its sign, and its bound."""
        box = self._box
        above = np.flatnonzero(np.isfinite(box.upper))
        below = np.flatnonzero(np.isfinite(box.lower) & (box.lower < box.upper))
        signs = np.append(np.ones(len(above)), -np.ones(len(below)))
        return np.append(above, below), signs, np.append(box.upper[above], box.lower[below])

    @property
    def count(self) -> int:
        return len(self._sides[0])

    @cached_property
    def is_equality(self) -> NDArray[np.bool_]:
        return np.asarray((self._box.widths == 0)[self._sides[0]])

    @cached_property
    def is_output(self) -> NDArray[np.bool_]:
        return self._sides[0] >= len(self._box.lower) - len(self.outputs.lower)

    @cached_property
    def is_kept(self) -> NDArray[np.bool_]:
        """Where `keep_feasible` is set. As in SciPy, it has no effect on an equality."""
        kept = [*(each.is_kept for each in self.functions), np.zeros(len(self.outputs.lower), bool)]
        return np.asarray(np.concatenate(kept)[self._sides[0]] & ~self.is_equality)

    @cached_property
    def risks(self) -> Array:
        """The allowed chance that each constraint is violated. Two sides share their risk."""
        risks = np.full(len(self._box.lower), np.nan)
        risks[len(risks) - len(self.output_risks) :] = self.output_risks
        return np.asarray((risks / np.where(np.isfinite(self._box.widths), 2, 1))[self._sides[0]])

    @cached_property
    def names(self) -> list[str]:
        names = [name for function in self.functions for name in function.names]
        names += [f"outputs[{index}]" for index in range(len(self.outputs.lower))]
        return [names[index] for index in self._sides[0]]

    def values(self, x: Array, outputs: Array | None = None) -> Array:
        """Return the constraint values at x. Without outputs, theirs are minus infinity."""
        unknown = np.full(len(self.outputs.lower), np.nan)
        values = [
            *(function(x) for function in self.functions),
            unknown if outputs is None else outputs,
        ]
        sources, signs, bounds = self._sides
        constraints = signs * (np.concatenate(values)[sources] - bounds)
        return np.where(self.is_output, -np.inf, constraints) if outputs is None else constraints

    def violations(self, constraints: Array) -> Array:
        """Return how far each constraint is violated. NaN counts as infinitely far."""
        violations = np.where(self.is_equality, np.abs(constraints), np.maximum(constraints, 0.0))
        return np.where(np.isnan(violations), np.inf, violations)

    def tolerances(self, scales: Array) -> Array:
        by_scale = np.minimum(RELATIVE_TOLERANCE * scales, MOST_BY_SCALE)
        relative = np.maximum(by_scale, RELATIVE_TOLERANCE * np.abs(self._sides[2]))
        return np.asarray(TOLERANCE * np.minimum(1.0, scales) + relative)

    def without_rounding(
        self, constraints: Array, x: Array, box: Box, scales: Array, steps: Array
    ) -> Array:
        """Return the values at x, with 0 for a violation that the last digits of x account for.

        The constraints change by about their `scales` over these `steps`.
        """
        violations = self.violations(constraints)
        most = RELATIVE_TOLERANCE * scales * (np.abs(x) / steps).max(initial=1.0)
        is_unsure = (FEASIBILITY_MARGIN * self.tolerances(scales) < violations) & (
            violations <= most
        )
        if not (is_unsure := is_unsure & ~self.is_output).any():
            return constraints
        probes = x + np.diag(box.fit_steps(x, PROBE_ULPS * np.spacing(x)))
        changes = np.array([self.values(probe) for probe in probes]) - constraints
        is_rounding = violations <= np.abs(changes).sum(axis=0) / PROBE_ULPS
        return np.where(is_unsure & is_rounding, 0.0, constraints)


def scales_of(constraints: Array) -> Array:
    """Return how much each constraint typically changes among these points, which are in rows."""
    scales = []
    for column in constraints.T:
        finite = column[np.isfinite(column)]
        changes = np.abs(finite - finite[:1])
        scales.append(
            np.median(changes[changes > 0]) if changes.any() else np.abs(finite).sum() or 1.0
        )
    return np.array(scales, dtype=np.float64)


def read_nonlinear(
    functions: list[Function], output_bounds: Any, risk: Any
) -> NonlinearConstraints:
    outputs = _read_outputs(output_bounds)
    count, curved = len(outputs.lower), [each for each in functions if not each.affine]
    if risk is None:
        return NonlinearConstraints(curved, outputs, np.full(count, np.nan))
    listed = list(risk) if np.iterable(risk) and not isinstance(risk, str) else [risk] * count
    if len(listed) != count:
        raise ValueError(f"risk must be one number, or one for each of the {count} outputs")
    risks = np.array([np.nan if each is None else finite_number("risk", each) for each in listed])
    if ((risks <= 0) | (risks >= 1) | ((outputs.widths == 0) & (risks > 0))).any():
        raise ValueError("a risk must be between 0 and 1, and cannot apply to an equality")
    return NonlinearConstraints(curved, outputs, risks)


def _read_outputs(output_bounds: Any) -> Box:
    if output_bounds is None:
        return Box(np.empty(0), np.empty(0))
    try:
        given = (
            np.broadcast(output_bounds.lb, output_bounds.ub).size
            if hasattr(output_bounds, "lb")
            else np.array(output_bounds, dtype=object).size // 2
        )
        return read_bounds(output_bounds, given)
    except ValueError:
        raise ValueError(
            "output_bounds must hold a (min, max) pair for each output, with min at most max, "
            f"not {reprlib.repr(output_bounds)}"
        ) from None
