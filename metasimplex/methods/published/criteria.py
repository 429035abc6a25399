"""Tests for whether noise now steers the simplex. Each is asked once per iteration.

The cells come ranked from best to worst. A test on values that are not finite is not met.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtri, stdtrit

from metasimplex.methods.noisy.samples import Cell, analyse, is_noise_dominant, relative_edges

Criterion = Callable[[Sequence[Cell]], bool]


def dominant_noise(level: float, paired: bool) -> Criterion:
    """DN (Neddermeijer et al., 2.1.3): an F-test cannot tell the vertices apart."""
    return lambda cells: is_noise_dominant(cells, level, paired)


def chi_square(level: float, paired: bool) -> Criterion:
    """Tippayawannakorn's equation 6, with the pooled variance in place of a known one."""

    def is_met(cells: Sequence[Cell]) -> bool:
        between, variance, _ = analyse(cells, paired)
        dim = len(cells) - 1
        return bool(between / dim < variance * chdtri(dim, level))

    return is_met


def simplex_size(tolerance: float) -> Criterion:
    """SS (2.1.1): the relative size has grown by less than the tolerance."""
    last = math.nan

    def is_met(cells: Sequence[Cell]) -> bool:
        nonlocal last
        before, last = last, float(relative_edges(cells).max())
        return last - before < tolerance

    return is_met


def lack_of_change(level: float, window: int) -> Criterion:
    """LC (2.1.2): a two-sided t-test finds no slope in the last best values."""
    bests: deque[float] = deque(maxlen=window)
    times = np.arange(window) - (window - 1) / 2
    critical = stdtrit(window - 2, 1 - level / 2)

    def is_met(cells: Sequence[Cell]) -> bool:
        bests.append(cells[0].mean)
        if len(bests) < window:
            return False
        values = np.array(bests) - bests[0]
        slope = times @ values / (times @ times)
        residuals = values - values.mean() - slope * times
        error = math.sqrt(residuals @ residuals / (window - 2) / (times @ times))
        return bool(abs(slope) <= critical * error)

    return is_met


def retained_value() -> Criterion:
    """RV (2.1.4): the best value has lasted N + 1 iterations."""
    value, age = math.nan, 0

    def is_met(cells: Sequence[Cell]) -> bool:
        nonlocal value, age
        value, age = cells[0].mean, age + 1 if cells[0].mean == value else 0
        return age >= len(cells)

    return is_met


def are_distinct(first: Cell, second: Cell, level: float, paired: bool) -> bool:
    """Return whether the two means' confidence intervals are apart (Kazmierczak, 1996).

    With pairing, it is the interval of their difference that must not hold 0.
    """
    if math.inf in (first.mean, second.mean) or first is second:
        return True
    samples = [np.array(first.values), np.array(second.values)]
    if paired:
        depth = min(map(len, samples))
        samples = [samples[0][:depth] - samples[1][:depth]]
    samples = [each[np.isfinite(each)] for each in samples]
    widths = [
        stdtrit(len(each) - 1, 1 - level / 2) * each.std(ddof=1) / math.sqrt(len(each))
        for each in samples
    ]
    return not abs(samples[0].mean() if paired else first.mean - second.mean) < sum(widths)
