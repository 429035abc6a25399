"""The numbers of the two methods for noise. Lengths are in radii of the sampled region."""

from dataclasses import dataclass

from metasimplex.core.settings import guard, published, tuned


@dataclass(frozen=True)
class SurrogateSettings:
    """The numbers of `auto` under noise. The `noisy` table holds the tuned ones."""

    first_step: float = tuned(0.35, 0.5, 0.75)  # as a share of each variable

    # The medians of the log-normal priors on the variances, in the typical rise squared.
    curvature_prior: float = tuned(0.15, 0.4, 1.2)  # of the quadratic terms
    cubic_prior: float = tuned(0.01, 0.03, 0.1)  # of the cubic and quartic terms
    kernel_prior: float = tuned(1.0, 3.0, 9.0)
    relative_prior: float = tuned(0.001, 0.003, 0.01)  # of errors in proportion to the rise
    remote_prior: float = tuned(0.0003, 0.001, 0.003)  # of errors that grow with the distance
    prior_spread: float = tuned(2.5, 3.5, 5.0)  # the deviation of their logarithms
    length: float = tuned(0.9, 1.2, 1.6)  # the median of the kernel's length scale
    length_spread: float = tuned(1.0, 1.5, 2.2)  # the deviation of its logarithm
    anisotropy: float = tuned(0.9, 1.4, 2.2)  # and that between directions, times sqrt(N)
    most_relative: float = tuned(0.025, 0.07, 0.2)  # or any high value could pass for an error
    noise_level: float = tuned(0.05, 0.1, 0.2)  # of the chi-square limit on the fitted noise
    tail_freedom: float = tuned(2.5, 5.0, 10.0)  # of Student's errors, up to 10 N calls
    outlier: float = tuned(2.7, 4.0, 6.0)  # deviations above the fit that bar a point's cell

    step_radius: float = tuned(0.45, 0.65, 0.9)  # times the fourth root of N
    damping: float = tuned(0.15, 0.3, 0.6)  # curvature added to a step, in errors of the slope
    boundary_share: float = tuned(0.55, 0.7, 0.9)  # of the way to a bound, in one iteration
    standoff: float = tuned(0.05, 0.1, 0.2)  # from the centre to a bound

    batch: float = tuned(0.35, 0.55, 0.85)  # points per variable in an iteration, besides two
    reach: float = tuned(1.5, 1.9, 2.4)  # of the farthest candidates
    optimism: float = tuned(0.7, 1.0, 1.4)  # deviations by which a rival point may be lower
    bias_weight: float = tuned(2.5, 5.0, 10.0)  # of misfit against noise, since it does not average
    low_rise: float = tuned(1.5, 3.0, 6.0)  # noise deviations, which a third of a batch stays below

    width: float = tuned(0.55, 0.75, 1.0)  # where the most informative samples should lie
    caution: float = tuned(0.2, 0.4, 0.8)  # the power of its length that a pair's gain must pay
    least_rise: float = tuned(0.7, 1.3, 2.4)  # scales the rise below which an axis grows
    lack_of_fit: float = tuned(2.0, 3.0, 4.5)  # errors at the centre, past which all axes shrink
    most_asymmetry: float = tuned(2.5, 4.0, 6.5)  # of the two rises, past which an axis shrinks
    learning_rate: float = tuned(0.4, 0.6, 0.9)  # the power to which an axis is moved there
    most_growth: float = tuned(1.2, 1.3, 1.45)  # of an axis in an iteration, and its inverse
    momentum: float = tuned(0.5, 1.0, 2.0)  # the weight of the step in the next region
    clear_slope: float = tuned(2.0, 3.0, 4.5)  # errors, past which a slope or a change is clear

    significance: float = published(0.05, "the usual level, as for the interval of the value")
    margin: float = published(2.0, "standard errors: the usual one-sided test at 2.5%")

    batch_share: float = guard(0.12, "batches grow with the calls, so fits take O(log calls) time")
    least_points: int = guard(90, "the sample set holds this many, and more for each variable")
    points_per_variable: int = guard(15, "a fit takes the cube of their number in time")
    most_points: int = guard(900, "so that a fit stays within a second")
    batches_held: int = guard(14, "larger batches replicate, so that the set holds most calls")
    most_candidates: int = guard(400, "their covariance takes the square of this in memory")
    fit_iterations: int = guard(2, "each costs a factorization, and the next fit goes on from it")
    replicate_every: int = guard(4, "iterations: the fewest repeats that keep the noise in view")
    most_extent: float = guard(15.0, "first steps: along an idle variable it would overflow")
    least_extent: float = guard(1e-10, "of x or its first step: less is lost to rounding")


@dataclass(frozen=True)
class SimplexSettings:
    """The numbers of `nelder-mead` under noise. The `noisy-simplex` table holds the tuned ones."""

    first_step: float = tuned(0.1, 0.5, 1.5)  # as a share of each variable
    replications: float = tuned(1.8, 5.0, 10.0)  # per point, at first
    growth: float = tuned(1.02, 1.5, 2.0)  # of the replications
    level: float = tuned(0.002, 0.05, 0.7)  # of the F-test
