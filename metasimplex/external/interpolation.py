"""Takes a simulated series to the positions of the measurements."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.files.times import NUMBERS, Axis

# Guards.
OVERHANG = 1e-6  # of the simulated range, since its ends are printed with few digits
WIDE = 4.0  # times the steps on either side: an adaptive solver changes its step more gently
MOST_INSIDE = 10  # measured positions in one step of the simulator, if they are also...
LARGEST_SHARE = 0.25  # ...this share of all


def interpolated(axis: Axis, values: Array, at: Axis) -> Array:
    """Interpolate by monotone cubics (PCHIP), which do not overshoot at a step."""
    from scipy.interpolate import PchipInterpolator

    points, wanted = axis.values, at.values
    if axis.kind != at.kind:
        remedy = '; give time_unit, such as "days", and perhaps time_origin' * (
            axis.kind == NUMBERS
        )
        raise ValueError(f"its points are {axis.kind}, but those of the data {at.kind}{remedy}")
    if len(points) != len(values):
        raise ValueError(f"it gave {len(values)} values at {len(points)} points")
    if not (np.isfinite(points).all() and np.isfinite(values).all()):
        raise ValueError("its series has NaN or infinity")
    is_last = np.append(np.diff(points) != 0, True)  # a point may come twice, as at an event
    order = slice(None, None, 1 if points[0] <= points[-1] else -1)
    points, values = points[is_last][order], values[is_last][order]
    if len(points) < 2 or (np.diff(points) < 0).any():
        raise ValueError("its points must be two or more, and must only rise or only fall")
    slack = OVERHANG * (points[-1] - points[0])
    if wanted.min() < points[0] - slack or wanted.max() > points[-1] + slack:
        raise ValueError(
            f"its points run from {axis.shown(points[0])} to {axis.shown(points[-1])}, "
            f"but the data from {at.shown(wanted.min())} to {at.shown(wanted.max())}"
        )
    return np.asarray(PchipInterpolator(points, values)(np.clip(wanted, points[0], points[-1])))


def wide_gap(axis: Axis, at: Axis) -> str | None:
    """Describe the widest step that has measurements in it, and is out of line or holds many."""
    points, wanted = np.unique(axis.values), np.unique(at.values)
    steps = np.diff(points)
    margins = OVERHANG**0.5 * steps  # within which a measurement is at a simulated point
    inside = np.searchsorted(wanted, points[1:] - margins) - np.searchsorted(
        wanted, points[:-1] + margins
    )
    beside = np.maximum(np.append(steps[1:], 0.0), np.append(0.0, steps[:-1]))
    is_out_of_line = (inside > 0) & (steps >= WIDE * beside) & (steps >= WIDE * np.median(steps))
    is_crowded = inside >= max(MOST_INSIDE, LARGEST_SHARE * len(wanted))
    if not (is_wide := is_out_of_line | is_crowded).any():
        return None
    gap = int(np.argmax(steps * is_wide))
    return (
        f"from {axis.shown(points[gap])} to {axis.shown(points[gap + 1])}, which holds "
        f"{inside[gap]} of the measured positions; have the simulator print more points"
    )
