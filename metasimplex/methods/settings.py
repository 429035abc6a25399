"""The numbers of `auto`: its own, and those of the algorithms that it runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from metasimplex.checks.settings import SecondOrderSettings
from metasimplex.core.settings import Control, controls, from_row, guard, published, tuned
from metasimplex.trust_region.settings import BatchSettings, TrustRegionSettings
from metasimplex.variable_metric.settings import BundleSettings, QuasiNewtonSettings


@dataclass(frozen=True)
class AutoSettings:
    """Each tuned number is given as (lowest, untuned, highest). Lengths are in scales."""

    first_step: float = tuned(0.04, 0.344, 0.6)  # as a share of each variable's magnitude
    zero_step: float = tuned(0.15, 0.344, 1.0)  # for a variable that starts at 0
    # From this many variables up, the descent is by the quasi-Newton method. Untuned,
    # that is past the 200 variables up to which the model is on.
    quasi_newton: float = tuned(5.0, 201.0, 30.0)
    most_checks: int = guard(4, "a model that is wrong about its minimum so often is no guide")
    coarser: float = guard(10.0, "noise that is measured twice may differ by nearly this factor")
    restarts: int = guard(6, "each reason for one is met once, or twice for the scales")
    restorations: int = guard(3, "starts from which a feasible point is sought")
    penalty_growth: float = published(4.0, "Nocedal and Wright (2006) take 1.5 to 10")
    penalty_rises: int = guard(5, "past a thousandfold, a penalty hides f")
    nearer: float = guard(0.1, "of the first steps, after they have led onto a plateau")
    # A variable this far below its first step is out of scale, if zeroing it raises f by `felt`
    # of |f| and `residue` of the descent.
    tiny: float = guard(1e-4, "the tolerances cannot resolve a smaller variable")
    felt: float = guard(1e-3, "far above the tolerance on f")
    residue: float = guard(1e-26, "a minimum of 0 at 0 must not be chased through the rounding")
    # A rough minimum must survive a simplex of each size.
    small_restart: float = guard(0.05, "stays in the basin")
    large_restart: float = guard(0.3, "reaches past a stall that is wider than the small one")
    stairs_per_restart: float = guard(4.0, "a simplex within one stair sees no slope")
    simplex_moves: int = guard(
        60, "per vertex, at first; a simplex can crawl along a kink for ever"
    )


class Row(dict[str, float]):
    """Tuned numbers as a table's row has them. Tuning passes a candidate as `model=` in this."""


class Settings(NamedTuple):
    """One settings object per algorithm. A row of the `model` table sets all the tuned numbers."""

    auto: AutoSettings
    trust_region: TrustRegionSettings
    batch: BatchSettings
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
