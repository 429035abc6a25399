"""The numbers of the two variable-metric methods. The `model` table holds the tuned ones."""

from dataclasses import dataclass

from metasimplex.core.settings import guard, tuned


@dataclass(frozen=True)
class QuasiNewtonSettings:
    """Each tuned number is given as (lowest, untuned, highest)."""

    # A line search ends when its parabola would move the step by less than this share.
    line_accuracy: float = tuned(0.05, 0.2, 0.6)
    scalings: float = tuned(2.0, 4.0, 10.0)  # the first iterations, which also scale the metric
    # The gain, in tolerances, at which the method hands over to the check.
    last_gain: float = tuned(0.3, 3.0, 50.0)
    most_trials: int = guard(30, "of one line search, which may shorten its step tenfold each")
    most_extension: float = guard(4.0, "a parabola is no guide farther past its points")
    difference: float = guard(
        1e-6, "of the last step, so that truncation is below the step's error"
    )
    swamped: float = guard(10.0, "differences this much too short for the noise are taken again")
    lengthenings: int = guard(2, "each costs a gradient")


@dataclass(frozen=True)
class BundleSettings:
    """Each tuned number is given as (lowest, untuned, highest)."""

    planes: int = guard(2, "per variable; N + 1 of them can meet at a minimum")
    dilation: float = tuned(2.0, 3.0, 4.5)  # the metric shrinks by this across a kink
    regrowth: float = tuned(2.0, 3.0, 6.0)  # and its volume then grows by this
    locality: float = tuned(3e-4, 0.003, 0.03)  # least error of a plane, per squared distance
    perturbation: float = tuned(
        0.01, 0.05, 0.2
    )  # of a step's gain, so that it ends beside the kinks
    difference: float = guard(1e-5, "of a step's gain; a longer one crosses a kink more often")
    first_offset: float = guard(0.1, "of the first step, since the centre may lie exactly on kinks")
    resolved: float = guard(30.0, "resolutions by which f must change over a difference")
    wider: float = guard(30.0, "in the metric, so that a gain that is confirmed is far below")
    most_error: float = guard(0.05, "of a plane's slopes, for it to count in a stop")
    most_stretch: float = guard(1e3, "at once, since a smaller slope is within the planes' errors")
    farthest: float = guard(3.0, "in scales; a direction with no effect is stretched no farther")
    sharp: float = guard(1e-3, "in scales; f must rise clearly within this, every way, at a vertex")
    displacement: float = guard(0.02, "in scales; far past the last steps, and within the basin")
    reproduced: float = guard(10.0, "tolerances by which two stops at one minimum may differ")
    widenings: int = guard(3, "in a row; a minimum that is smooth along its kink never passes one")
    most_growth: float = guard(100.0, "of the predicted gain; null steps undo a larger leap slowly")
    most_halvings: int = guard(20, "of one step; f that still rises then has a jump")
    patience: int = guard(8, "iterations per vertex without progress, after which it gives up")
