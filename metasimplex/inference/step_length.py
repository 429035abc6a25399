"""Chooses the length of a finite difference along one line, from the differences taken so far.

A short step is spoilt by the resolution of the values, and a long one by their curvature. Neither
is known beforehand, nor related to the size of x, so the step is searched for, as in Gill, Murray,
Saunders and Wright (1983). Each trial has two measures of its error: its second difference, and its
disagreement with the trial of the next length.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array

# Guards. Errors are shares of the change that they belong to.
ACCURATE = 3e-3  # the search ends here, since a standard error is read to two digits
LOST = 0.4  # the difference says nothing of the slope
NEAREST, GROWTH = 3.0, 30.0  # the least and the largest ratio of one step to the next
GROWTH_IF_UNCHANGED = 1000.0
NEARLY_SQUARE = 1.7  # rounding makes a second difference grow as the root of the step at most
FURTHER = 4.0  # times its reach, for a step whose slopes are clear
DEEPEST_CUT = 1e-4  # of a step that has gone past the fit's width


class Trial(NamedTuple):
    """The differences over one step."""

    length: float
    move: Array
    change: Array  # of first order: in the residuals, and then in the constraints
    rows: int  # how many of those are residuals
    bend: float  # the norm of the residuals' second difference

    @property
    def slopes(self) -> Array:
        return self.change[: self.rows] / self.length

    @property
    def signal(self) -> float:
        return float(np.linalg.norm(self.change[: self.rows]))

    @property
    def size(self) -> float:
        return max(self.signal, self.bend)


class Scales(NamedTuple):
    """What the fit says about changes in its residuals."""

    scatter: float  # a change of this norm is one standard error away
    resolution: float  # no smaller change is believed


def most_accurate(trials: list[Trial], scales: Scales) -> tuple[int, float]:
    """Return which of the trials, in order of length, has the least error, and that error."""
    signals = np.array([each.signal for each in trials])
    floors = np.where(signals > 0, scales.resolution / signals, math.inf)
    bends = np.array([each.bend for each in trials]) / signals
    gaps = np.array([math.inf, *(_disagreement(*pair) for pair in pairwise(trials)), math.inf])
    errors = np.fmax(floors, np.fmin(bends, np.fmin(gaps[:-1], gaps[1:])))
    best = int(np.lexsort((bends, errors))[0])
    return best, float(errors[best])


def next_length(trials: list[Trial], scales: Scales, reach: float) -> float | None:
    """Return the step to try next, or None if no other is likely to be better.

    A step passes `reach` only while the slopes are clear.
    """
    best, error = most_accurate(trials, scales)
    if error <= ACCURATE:
        return None
    if error >= LOST:
        return _toward_a_signal(trials, scales, reach)
    trial, factor = trials[best], min(max(2 * error / ACCURATE, NEAREST), GROWTH)
    width = trial.length * scales.scatter / trial.signal
    longer = min(factor * trial.length, max(FURTHER * reach, width))
    if trial is trials[-1] and longer > 2 * trial.length:
        return longer
    if best == 0:
        return trial.length / factor
    return _between(list(pairwise(trials[best - 1 : best + 2])), NEAREST**1.5)


def _toward_a_signal(trials: list[Trial], scales: Scales, reach: float) -> float | None:
    """Look for a step that shows a slope: below, above or among those that have shown none."""
    first, last = trials[0], trials[-1]
    if first.size > scales.scatter or _is_curvature(trials[:2]):
        cut = scales.scatter / first.size / GROWTH
        return first.length * min(max(cut, DEEPEST_CUT), 1 / GROWTH)
    if 2 * last.length < reach and not _is_curvature(trials[-2:]):
        return min(
            last.length * (GROWTH if last.size > scales.resolution else GROWTH_IF_UNCHANGED), reach
        )
    jumps = [
        (short, long)
        for short, long in pairwise(trials)
        if long.size > max(GROWTH * short.size, scales.scatter)
    ]
    return _between(jumps, NEAREST**2)


def _between(pairs: list[tuple[Trial, Trial]], least_ratio: float) -> float | None:
    """Return the geometric middle of the widest gap, if that is wide enough."""
    gaps = [(long.length / short.length, short.length) for short, long in pairs]
    ratio, length = max(gaps, default=(1.0, 0.0))
    return length * math.sqrt(ratio) if ratio > least_ratio else None


def _is_curvature(pair: list[Trial]) -> bool:
    """Return whether the second difference grows nearly as the square of the step."""
    short, long = pair[0], pair[-1]
    return 0 < short.bend * math.pow(long.length / short.length, NEARLY_SQUARE) < long.bend


def _disagreement(short: Trial, long: Trial) -> float:
    least = min(short.signal / short.length, long.signal / long.length)
    return float(np.linalg.norm(short.slopes - long.slopes) / least) if least else math.inf
