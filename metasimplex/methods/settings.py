"""The numbers of `auto`: its own, and those of the algorithms that it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from metasimplex.core.settings import Control, controls, from_row, guard, tuned
from metasimplex.methods.checks.settings import SecondOrderSettings
from metasimplex.methods.trust_region.settings import BatchSettings, TrustRegionSettings
from metasimplex.methods.variable_metric.settings import BundleSettings, QuasiNewtonSettings


@dataclass(frozen=True)
class AutoSettings:
    """Each tuned number is given as (lowest, untuned, highest). Lengths are in scales."""

    first_step: float = tuned(0.04, 0.344, 0.6)  # as a share of each variable's magnitude
    zero_step: float = tuned(0.15, 0.344, 1.0)  # for a variable that starts at 0
    # From this many variables up, the descent is by the quasi-Newton method. Untuned,
    # that is past the 200 variables up to which the model is on.
    quasi_newton: float = tuned(5.0, 201.0, 30.0)
    most_checks: int = guard(4, "a model that is wrong about its minimum so often is no guide")
    coarser: float = guard(2.0, "a new reading of the noise is worth a descent only if it doubles")
    restarts: int = guard(6, "each reason for one is met once, or twice for the scales")
    restorations: int = guard(3, "starts from which a feasible point is sought")
    penalty_growth: float = guard(
        4.0, "with `penalty_rises`, it lets a penalty grow a thousandfold"
    )
    penalty_rises: int = guard(5, "past a thousandfold, a penalty hides f")
    nearer: float = guard(0.1, "of the first steps, after they have led onto a plateau")
    # A variable this far below its first step is out of scale, if zeroing it raises f by
    # `least_effect` of |f| and `residue` of the descent.
    tiny: float = guard(1e-4, "the tolerances cannot resolve a smaller variable")
    least_effect: float = guard(1e-3, "far above the tolerance on f")
    residue: float = guard(1e-26, "a minimum of 0 at 0 must not be chased through the rounding")
    # A rough minimum must survive a simplex of each size.
    small_restart: float = guard(0.05, "stays in the basin")
    large_restart: float = guard(0.3, "reaches past a stall that is wider than the small one")
    edge_restarts: int = guard(2, "one of each size")
    stairs_per_restart: float = guard(4.0, "a simplex within one stair sees no slope")
    simplex_moves: int = guard(
        60, "per vertex, at first; a simplex can crawl along a kink for ever"
    )


@dataclass(frozen=True)
class PriorSettings:
    """How far a prior is trusted. The `trust` table holds the tuned numbers.

    Lengths are in multiples of the distance at which the answer is expected.
    """

    lone_spread: float = tuned(0.03, 0.08, 0.3)  # of the answers, in first steps, after one run
    widest: float = tuned(1.5, 3.0, 8.0)  # deviations of a variable that the metric may reach
    difference: float = tuned(0.01, 0.05, 0.2)  # the length of those for the first gradient
    reach: float = tuned(1.2, 2.5, 6.0)  # the first radius
    # The prior is let go once a point this far off is the best, or once so many steps, times the
    # root of N + 1, have gained nothing.
    farthest: float = tuned(5.0, 12.0, 40.0)
    probation: float = tuned(1.0, 2.0, 5.0)
    near: float = guard(0.5, "x0 this near is as good a start, which saves a call")
    resolved: float = guard(1e3, "resolutions that f must rise by, for three digits of a slope")
    least_rise_in_noise: float = guard(
        10.0, "noise deviations that f must rise by, to test its curvature"
    )
    most_misfit: float = guard(4.0, "of that rise; a larger one is past what a noisy fit explains")

    # In place of the trust region's own settings, since the model is good from the start.
    warm_cubic: float = tuned(2e-3, 0.03, 0.3)
    warm_narrowing: float = tuned(0.4, 1.0, 3.0)
    warm_coverage: float = tuned(0.15, 0.4, 1.1)
    warm_repair: float = tuned(0.2, 0.5, 1.0)
    warm_handover: float = tuned(0.3, 2.0, 15.0)
    warm_learning: float = tuned(0.3, 0.8, 1.6)

    def applied_to(self, settings: TrustRegionSettings) -> TrustRegionSettings:
        """Return the settings of a trust region that starts with a good model."""
        own = {
            name.removeprefix("warm_"): value
            for name, value in vars(self).items()
            if name.startswith("warm_")
        }
        return replace(settings, **own)


class Row(dict[str, float]):
    """Tuned numbers as a table's row has them. Tuning passes a candidate as `model=` in this."""


class Settings(NamedTuple):
    """One settings object per algorithm. A row of the `model` table sets all the tuned numbers."""

    auto: AutoSettings
    trust_region: TrustRegionSettings
    batch: BatchSettings
    prior: PriorSettings
    quasi_newton: QuasiNewtonSettings
    bundle: BundleSettings
    check: SecondOrderSettings

    @classmethod
    def from_row(cls, row: Mapping[str, float]) -> "Settings":
        return cls(*(from_row(kind, row) for kind in cls.__annotations__.values()))


CONTROLS: dict[str, Control] = {
    name: control
    for kind in Settings.__annotations__.values()
    for name, control in controls(kind).items()
}
