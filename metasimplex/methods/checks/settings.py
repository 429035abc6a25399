"""The numbers of the checks. Lengths are in scales: a variable's magnitude or its first step."""

from dataclasses import dataclass

from metasimplex.core.settings import guard


@dataclass(frozen=True)
class SecondOrderSettings:
    """None is tuned, since the outer layer must not trade soundness for calls."""

    # The second difference that a probe is sized for, in tolerances on f.
    probe: float = guard(100.0, "a kink within the probes must not pass for a gain this small")
    # Products with the Hessian, of N evaluations each, that may stand in for all of it.
    products: int = guard(2, "keeps the check's cost linear in N")
    most_products: int = guard(6, "likewise, while the least eigenvalue is in doubt")
    doubtful_eigenvalue: float = guard(0.3, "of a unit diagonal; a lower one may hide a saddle")
    shortest: float = guard(1e-10, "a shorter probe is blurred by the rounding of x")
    inward: float = guard(1e-5, "a single probe off a constraint must see little curvature")
    longest: float = guard(1e-4, "third-order terms grow with a probe's length")
    near: float = guard(1e-2, "a constraint this near leaves no room on its side")
    farthest: float = guard(0.1, "a probe may go this far to be felt above the resolution")
    midway: float = guard(1e-2, "a probe lost in noise goes here first; `farthest` would overshoot")
    resolved: float = guard(30.0, "resolutions; a smaller second difference is inaccurate")
    disparity: float = guard(1e3, "between second differences that are compared")
    least_eigenvalue: float = guard(1e-2, "of a unit diagonal; third-order terms can give less")
    agreement: float = guard(0.2, "a quadratic that errs by more than this share is refuted")
    shortening: float = guard(0.03, "of the probes or of a step, to get past third-order terms")
    retries: int = guard(5, "of a failed probe; if one call in ten fails, a check then seldom does")
    nudge: float = guard(1e-3, "of a failed probe, which makes it a new point of the same length")
    rounds: int = guard(3, "of measuring, each with shorter probes, before f counts as rough")


@dataclass(frozen=True)
class ProbeSettings:
    """For the probes along the axes, which tell a minimum from a plateau, a wall or noise."""

    shortest: float = guard(1e-5, "well past the tolerance on x")
    longest: float = guard(1e-3, "still local, whatever xatol is")
    farthest: float = guard(30.0, "a variable with no effect up to here has none")
    narrow_plateau: float = guard(1e-2, "a narrower one only shows how many digits f has")
    bisections: int = guard(14, "find a plateau's edge to 1e-4 of its width")
    jitter_step: float = guard(1e-13, "a change in x that no smooth f responds to")
    repeatable: float = guard(1e-7, "of f; sums in another order, or in float32, differ by less")
    wall_share: float = guard(0.03, "of f and its descent; no slope rises so much over a probe")
    wall_over_opposite: float = guard(1e3, "a kink rises about alike on its two sides")
    wall_bisections: int = guard(24, "find a wall to 1e-10")


PROBES = ProbeSettings()
