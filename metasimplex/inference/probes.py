"""Where the points of a finite difference may lie: inside the bounds and the constraints."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Task

# Multiples of the step. They are uneven, since equal steps either way would round alike, and
# their second difference would hide the rounding. The golden ratio is the furthest from a fraction.
CENTRAL, FORWARD, BACKWARD = (1.0, -0.618), (1.0, 0.382), (-1.0, -0.382)
LEANS = (1.0, 10.0, 100.0)  # guard: toward the inside, in steps, for a line blocked both ways
Nodes = tuple[float, float]


@dataclass(frozen=True)
class Probes:
    """The answer in a method's coordinates, and a short step for each of them."""

    task: Task
    point: Array
    steps: Array  # 0 for a variable that has an increment
    is_signed: Mask  # of the coordinates whose sign the objective may depend on

    def open_direction(self, along: Array) -> Array | None:
        """Return this short move, or else one that leans inward, if it has room for two points."""
        for is_strict in (True, False):
            for move in self._leaning(along):
                if any(self._allows(move, nodes, is_strict) for nodes in (FORWARD, BACKWARD)):
                    return move
        return None

    def nodes(self, move: Array, least: float, most: float) -> Nodes | None:
        """Return the best multiples of the move between two limits, or None if it is too long."""
        within = [
            each for each in (CENTRAL, FORWARD, BACKWARD) if least <= min(each) <= max(each) <= most
        ]
        within.sort(key=lambda nodes: self._changes_a_sign(move, nodes))
        choices = (
            nodes
            for is_strict in (True, False)
            for nodes in within
            if self._allows(move, nodes, is_strict)
        )
        return next(choices, None)

    def points(self, move: Array, nodes: Nodes) -> Array:
        return self.point + np.outer(nodes, move)

    def _changes_a_sign(self, move: Array, nodes: Nodes) -> bool:
        return bool(((self.points(move, nodes) * self.point < 0) & self.is_signed).any())

    def _allows(self, move: Array, nodes: Nodes, is_strict: bool) -> bool:
        """Strictly, the points meet every inequality, and otherwise those that must hold."""
        points, nonlinear = self.points(move, nodes), self.task.nonlinear
        if not all(map(self.task.box.contains, points)):
            return False
        if not (nonlinear and self.task.constraints_at):
            return True
        values = np.array([self.task.constraints_at(point) for point in points])
        is_met = (values <= 0).all(axis=0) | nonlinear.is_equality
        return bool(is_met.all() if is_strict else is_met[nonlinear.is_kept].all())

    def _leaning(self, along: Array) -> Iterator[Array]:
        yield along
        box, can_move = self.task.box, self.steps > 0
        inside = box.inside if isinstance(box, Polytope) else self.task.start.point
        inward = np.where(can_move, inside - self.point, 0.0)
        units = np.where(can_move, self.steps, 1.0)
        if length := np.abs(inward / units).max() / np.abs(along / units).max():
            # Going the same way as `inward` keeps the moves of all axes independent.
            along = along * math.copysign(1.0, (along / units) @ (inward / units))
            yield from (along + lean * inward / length for lean in LEANS)
