"""The constraint qualification: multipliers prove nothing about a constraint without a slope.

A constraint such as g(x)^2 = 0 has none where it holds. Its tangent is then arbitrary, and every
point of it would pass the second-order check (Nocedal and Wright, 2006, section 12.2).
"""

import numpy as np

from metasimplex.core.protocol import Search
from metasimplex.methods.checks.stencil import Stencil
from metasimplex.methods.trust_region.merit import Merit

# Guards.
SUSPECT = 1e-2  # of its first change; a constraint with a larger slope needs no probes
MOST_CHANGE = 0.1  # of the slope, within the tolerance; a square gives at least 1/2
NO_SLOPE = "{} has no slope at x, as if it were squared. Give it in a form that changes sign."


def unqualified_constraint(stencil: Stencil, merit: Merit) -> Search[str]:
    """Return advice if an active constraint's slope vanishes within its tolerance."""
    if not merit.nonlinear:
        return ""
    slopes, tolerances = stencil.jacobian * stencil.scale, merit.nonlinear.tolerances(merit.scales)
    sizes = np.linalg.norm(slopes, axis=1)
    for index in np.flatnonzero((stencil.weights[1:] != 0) & (sizes < SUSPECT * merit.scales)):
        length = stencil.lengths(stencil.directions).max()
        step = length * stencil.scale * slopes[index] / sizes[index]
        step *= 1 if np.subtract(*stencil.room(np.array([step, -step])).clip(max=1)) >= 0 else -1
        middle, end = (yield from stencil.rows_at(np.outer([0.5, 1.0], step)))[:, 1 + index]
        slope, bend = 2 * middle - end / 2, end - 2 * middle
        if tolerances[index] * abs(bend) > MOST_CHANGE * slope**2:
            return NO_SLOPE.format(merit.nonlinear.names[index])
    return ""
