"""What lies farther along the directions in which a smooth minimum has no curvature.

Such a direction may be spare, or run along a valley of equal minima. It may also be a stair, or
belong to a variable that has run off to where it has no effect, and then x is no answer.
"""

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.core.stop import Stop
from metasimplex.methods.checks.kinks import generic_direction
from metasimplex.methods.checks.plateau import Poll, Poller
from metasimplex.methods.checks.second_order import SecondOrderCheck
from metasimplex.methods.checks.settings import PROBES

# Guards, in scales.
DISTANCES = (0.03, 0.3, 1.5)  # from below the width of a stair to past it
EFFECT_DISTANCE = 0.1  # a variable that changes nothing over this may have no effect at all


def poll_singular(
    check: SecondOrderCheck, best: Sample, poller: Poller, start: Array, rng: np.random.Generator
) -> Search[Poll]:
    termination, box, scale = poller.termination, poller.box, check.stencil.scale
    model = check.model
    level, lengths = termination.fine_gain(best.value), check.stencil.lengths(model.axes)
    units = model.axes / lengths[:, np.newaxis]
    rises = np.abs(model.curvatures) * (PROBES.narrow_plateau / lengths) ** 2
    is_flat = check.is_singular | (
        ~check.stencil.is_strongly_active & (rises <= check.stencil.target)
    )
    if is_flat.any():
        blend = generic_direction(int(is_flat.sum()), rng)
        # Flipping half of the signs shows a saddle between two such directions.
        flips = np.resize([1.0, -1.0], len(blend))
        offsets = (
            np.array([each * blend * flips**turn for turn, each in enumerate(DISTANCES)])
            @ units[is_flat]
        )
        yield from values_at(box.clip(best.point + np.vstack([offsets, -offsets])))
    suspects = _lie_within(units[is_flat] / scale)
    if not check.is_whole:
        suspects |= np.abs(model.gradient * scale) <= check.stencil.target
    outward = box.fit_steps(best.point, np.copysign(EFFECT_DISTANCE * scale, best.point - start))
    points = box.clip(best.point + np.diag(outward)[suspects])
    suspects[suspects] = (yield from values_at(points)) <= best.value + level
    if not suspects.any():
        return Poll(best, Stop.CONVERGED)
    return (yield from poller.poll_along(best, np.diag(EFFECT_DISTANCE * scale)[suspects], level))


def _lie_within(directions: Array) -> Mask:
    """Return which axes lie mostly in the span of these rows."""
    basis = np.linalg.qr(directions.T).Q
    return np.asarray(np.vecdot(basis, basis) > 0.8)
