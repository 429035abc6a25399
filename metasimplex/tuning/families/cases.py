"""Problems for tuning `auto` up to its own stop. Each has its minimum, 0, at a known point."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from metasimplex.core.arrays import Array
from metasimplex.tuning.families.instances import log_uniform, random_instance
from metasimplex.tuning.families.shapes import SHAPES

Function = Callable[[Array], Any]

MOST_CURVED_DIM = 12  # guard: a composite step in more variables takes too long to tune on


@dataclass(frozen=True)
class Case:
    """`gap` is the optimality gap at a point, and `objective` is what a run sees of it."""

    gap: Function
    start: Array
    minimizer: Array
    options: dict[str, Any] = field(default_factory=dict)  # of `minimize`
    reported: Callable[[float], float] = float  # adds an offset, or rounds
    resolution: float = 0.0

    def objective(self, x: Array) -> Any:
        return self.reported(self.gap(x))


def _shape(index: int) -> Callable[[int, np.random.Generator], Case]:
    def make(dim: int, rng: np.random.Generator) -> Case:
        instance = random_instance(index, dim, rng)
        return Case(instance, instance.start, instance.minimizer)

    return make


def _equal_minima(dim: int, rng: np.random.Generator) -> Case:
    """Fewer curved equations than variables, so that the minima form a surface."""
    frame, count = random_instance(0, dim, rng), max(1, int(dim * rng.uniform(0.4, 0.9)))
    bends = rng.uniform(-0.2, 0.2, count) * rng.integers(2)

    def gap(x: Array) -> float:
        y = frame.transform @ (x - frame.minimizer)
        return float(np.square(y[:count] + bends * np.sin(y[-1])).sum())

    return Case(gap, frame.start, frame.minimizer)


def _peaks(dim: int, rng: np.random.Generator) -> Case:
    """A fit of narrow peaks far from the origin, which a bold first step jumps out of."""
    count, width = max(1, dim // 3), log_uniform(rng, 0.1, 10)
    centres = width * (log_uniform(rng, 5, 100) + 10 * np.arange(count))
    times = np.linspace(centres[0] - 7 * width, centres[-1] + 7 * width, 20 * count + 10)
    baseline = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(times)), 1)
    truth = np.concatenate(
        [centres, rng.uniform(5, 20, count), width * rng.uniform(0.7, 1.3, count), [2, 1]]
    )

    def model(x: Array) -> Array:
        centre, height, spread = np.append(x, truth[dim:])[:-2].reshape(3, -1, 1)
        peaks = height / np.cosh(np.clip((times - centre) / spread, -300, 300)) ** 2
        return np.asarray(peaks.sum(axis=0) + baseline @ np.append(x, truth[dim:])[-2:])

    data, start = model(truth[:dim]), truth * rng.uniform(0.8, 1.2, len(truth))
    start[:count] = centres + width * rng.uniform(-1.5, 1.5, count)
    return Case(lambda x: float(np.square(model(x) - data).sum()), start[:dim], truth[:dim])


def _chain(dim: int, rng: np.random.Generator) -> Case:
    """Neighbours are coupled alike and start alike, as in a discretized or a periodic model."""
    minimizer = np.resize(rng.uniform(0.5, 2, 2), dim) + rng.integers(2) * np.linspace(0, 1, dim)
    stiffness, bend, stride = log_uniform(rng, 0.3, 50), rng.uniform(0, 0.6), rng.integers(1, 3)

    def gap(x: Array) -> float:
        y = x - minimizer
        coupling = (y[1:] - 0.5 * y[:-1] - bend * y[:-1] ** 2 / np.hypot(1, y[:-1]))[::stride]
        return float(np.sum(y**2 + 0.1 * y**4) + stiffness * np.square(coupling).sum())

    return Case(gap, np.resize(rng.uniform(-2, 4, 2), dim) * rng.integers(4).clip(0, 1), minimizer)


def _likelihood(dim: int, rng: np.random.Generator) -> Case:
    """The deviance of a logistic regression, whose curvature falls off away from the answer."""
    design = (
        rng.standard_normal((4 * dim, dim))
        * log_uniform(rng, 1, 10) ** rng.random(dim)
        / np.sqrt(dim)
    )
    minimizer = rng.standard_normal(dim) / 2
    best = design @ minimizer
    shares, least = 1 / (1 + np.exp(-best)), np.logaddexp(0, best)

    def gap(x: Array) -> float:
        scores = design @ x
        return float(np.sum(np.logaddexp(0, scores) - least - shares * (scores - best)))

    return Case(gap, np.full(dim, rng.choice([0.0, 0.1, 1.0])), minimizer)


KINDS = {name: _shape(index) for index, name in enumerate(SHAPES)} | {
    "equal minima": _equal_minima,
    "peaks": _peaks,
    "chain": _chain,
    "likelihood": _likelihood,
}
KINKED = ("creases", "absolute", "minimax")
# Large problems mostly have structure, so those kinds come round more often.
ORDER = (*KINDS, "peaks", "chain", "likelihood", "chain")
SMOOTH = [index for index, kind in enumerate(ORDER) if kind not in KINKED]


def nth_case(run: int, dim: int, rng: np.random.Generator) -> Case:
    """Return a problem of the kind whose turn it is, perhaps constrained or rounded."""
    case = KINDS[ORDER[run % len(ORDER)]](dim, rng)
    variants = [_unconstrained, _bounded, _linear, _curved if dim <= MOST_CURVED_DIM else _bounded]
    case = variants[rng.choice(4, p=[0.6, 0.25, 0.07, 0.08])](case, rng)
    offset = rng.integers(2) * log_uniform(rng, 1e-3, 1) * abs(case.gap(case.start))
    if offset and rng.random() < 0.2:
        return replace(
            case, reported=lambda value: float(f"{value + offset:.6e}"), resolution=1e-6 * offset
        )
    return replace(case, reported=lambda value: value + offset)


def nth_smooth_case(run: int, dim: int, rng: np.random.Generator) -> Case:
    return nth_case(SMOOTH[run % len(SMOOTH)], dim, rng)


def _unconstrained(case: Case, rng: np.random.Generator) -> Case:
    return case


def _with_multiplier(case: Case, normal: Array, rng: np.random.Generator) -> Function:
    """Tilt the gap so that normal . (x - minimizer) <= 0 has a multiplier, which may be 0."""
    multiplier = (
        rng.choice([0.0, 0.3, 1.0])
        * case.gap(case.start)
        / abs(normal @ (case.start - case.minimizer))
    )
    return lambda x: case.gap(x) - multiplier * (normal @ (x - case.minimizer))


def _bounded(case: Case, rng: np.random.Generator) -> Case:
    way = case.minimizer - case.start
    is_cut, room = (
        rng.permutation(len(way)) <= len(way) // 3,
        4 * (np.abs(way) + np.abs(case.start)),
    )
    lower = np.where(is_cut & (way < 0), case.minimizer, case.minimizer - room)
    upper = np.where(is_cut & (way > 0), case.minimizer, case.minimizer + room)
    gap = _with_multiplier(case, is_cut * rng.uniform(0.1, 1, len(way)) / way, rng)
    return replace(case, gap=gap, options={"bounds": Bounds(lower, upper)})


def _linear(case: Case, rng: np.random.Generator) -> Case:
    normal = rng.uniform(0.1, 1, len(case.start)) / (case.minimizer - case.start)
    constraint = LinearConstraint(normal, ub=normal @ case.minimizer)
    return replace(
        case, gap=_with_multiplier(case, normal, rng), options={"constraints": constraint}
    )


def _curved(case: Case, rng: np.random.Generator) -> Case:
    """An ellipsoid through the minimum, which may or may not hold the start."""
    way, bend = case.minimizer - case.start, log_uniform(rng, 0.1, 1.5)

    def constraint(x: Array) -> float:
        shares = (x - case.minimizer) / way
        return float(np.mean(shares + bend * shares**2))

    options = {"constraints": NonlinearConstraint(constraint, -np.inf, 0)}
    return replace(case, gap=_with_multiplier(case, 1 / way, rng), options=options)
