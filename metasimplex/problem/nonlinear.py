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

# A value may pass its limit by this much, or by this share of its scale if that is below 1.
TOLERANCE = 1e-8
ROUNDING = 1e-12  # of its scale, on top


@dataclass(frozen=True)
class NonlinearConstraints:
    """Turns the values of the functions and then of the outputs into excesses over their limits.

    There is one excess per finite side, which must be at most 0, or one per equality.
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
        """For each excess: which value it is of, its sign, and its limit."""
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
    def risks(self) -> Array:
        """The chance that each excess may have of being positive. Two sides share their risk."""
        risks = np.full(len(self._box.lower), np.nan)
        risks[len(risks) - len(self.output_risks) :] = self.output_risks
        return np.asarray((risks / np.where(np.isfinite(self._box.widths), 2, 1))[self._sides[0]])

    @cached_property
    def names(self) -> list[str]:
        names = [name for function in self.functions for name in function.names]
        names += [f"outputs[{index}]" for index in range(len(self.outputs.lower))]
        return [names[index] for index in self._sides[0]]

    def excess(self, x: Array, outputs: Array | None = None) -> Array:
        """Return the excesses at x. Without outputs, theirs are minus infinity."""
        unknown = np.full(len(self.outputs.lower), np.nan)
        values = [
            *(function(x) for function in self.functions),
            unknown if outputs is None else outputs,
        ]
        sources, signs, limits = self._sides
        excess = signs * (np.concatenate(values)[sources] - limits)
        return np.where(self.is_output, -np.inf, excess) if outputs is None else excess

    def violations(self, excess: Array) -> Array:
        """Return how far each limit is broken. NaN breaks it without end."""
        broken = np.where(self.is_equality, np.abs(excess), np.maximum(excess, 0.0))
        return np.where(np.isnan(broken), np.inf, broken)

    def tolerances(self, scales: Array) -> Array:
        sizes = np.maximum(scales, np.abs(self._sides[2]))
        return np.asarray(TOLERANCE * np.minimum(1.0, scales) + ROUNDING * sizes)


def scales_of(excess: Array) -> Array:
    """Return how much each excess typically changes among these points, which are in rows."""
    scales = []
    for column in excess.T:
        finite = column[np.isfinite(column)]
        changes = np.abs(finite - finite[:1])
        scales.append(
            np.median(changes[changes > 0]) if changes.any() else np.abs(finite).sum() or 1.0
        )
    return np.array(scales, dtype=np.float64)


def read_nonlinear(
    functions: list[Function], output_bounds: Any, risk: Any, noisy: bool
) -> NonlinearConstraints:
    outputs = _read_outputs(output_bounds)
    count, curved = len(outputs.lower), [each for each in functions if not each.is_affine]
    if risk is None:
        return NonlinearConstraints(curved, outputs, np.full(count, np.nan))
    if not (count and noisy):
        raise ValueError("risk needs output_bounds and noisy=True")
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
