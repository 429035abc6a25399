"""Inspects the point where a model has settled: is it a smooth minimum?"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasimplex.checks.certificate import Certificate, elbow_room
from metasimplex.checks.pressure import curvature_holds, slack_bounds
from metasimplex.checks.probes import NARROW_PLATEAU, Prober, Survey
from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import Lowest, watched
from metasimplex.core.stop import Stop

LEAST_ROOM = 1e-12  # of a variable's magnitude; any nearer a bound, it counts as on it


class Inspection(NamedTuple):
    proof: Survey | None  # the probes, if the point is a smooth minimum
    directions: Array  # of the last probes, in rows
    is_recalibrated: bool = False
    is_on_a_plateau: bool = False


def inspect(centre: Sample, inverse_basis: Array, prober: Prober) -> Search[Inspection]:
    """Try to improve on the centre, along the axes of the model with this inverse basis."""
    lowest = Lowest(centre)
    return watched(_inspect(centre, inverse_basis, prober, lowest), lowest.see)


def _inspect(
    centre: Sample, inverse_basis: Array, prober: Prober, lowest: Lowest
) -> Search[Inspection]:
    def is_beaten() -> bool:
        return prober.tolerance.is_progress(centre, lowest.sample)

    directions, inner = _directions(centre.point, inverse_basis, prober)
    survey = yield from prober.survey(centre, directions)
    if survey.stop is Stop.FLAT or survey.plateau > NARROW_PLATEAU:
        return Inspection(None, directions, is_on_a_plateau=True)
    certificate = Certificate(centre, directions[inner], prober, is_beaten)
    if (yield from certificate.holds(survey.rises[np.tile(inner, 2)])):
        best, inward = lowest.sample, directions[~inner]
        is_slack = yield from slack_bounds(best, inward, prober)
        held = is_slack is not None and not is_beaten()
        if is_slack is not None and held and is_slack.any():
            checked = certificate.directions
            held = yield from curvature_holds(best, checked, inward[is_slack], prober, is_beaten)
        if held and not is_beaten():
            return Inspection(survey, directions)
    directions[inner] = certificate.directions
    return Inspection(None, directions, certificate.is_recalibrated)


def _directions(
    point: Array, inverse_basis: Array, prober: Prober
) -> tuple[Array, NDArray[np.bool_]]:
    """Return the model's axes among the variables off their bounds, and which those are.

    The other rows point in from the bounds.
    """
    box, lengths, room = prober.box, prober.lengths(point), elbow_room(point, prober)
    inner = room > LEAST_ROOM * np.abs(point)
    lengths = np.where(inner, np.minimum(lengths, room), lengths)
    directions = np.diag(np.where(box.upper - point < point - box.lower, -1.0, 1.0))
    if inner.any():
        _, _, axes = np.linalg.svd((inverse_basis * lengths)[:, inner])
        directions[np.ix_(inner, inner)] = axes
    return directions * lengths, inner
