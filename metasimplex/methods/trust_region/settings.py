"""The numbers of the trust-region method. The `model` table holds the tuned ones."""

from dataclasses import dataclass

from metasimplex.core.settings import guard, published, tuned


@dataclass(frozen=True)
class TrustRegionSettings:
    """Each tuned number is given as (lowest, untuned, highest). Lengths are in radii."""

    # The fit: the points, in multiples of those that determine a quadratic, and the prior
    # variances of `fit.py`.
    points: float = tuned(0.8, 1.24, 1.5)
    cubic: float = tuned(1e-4, 0.0018, 0.03)
    ridge: float = tuned(1e-8, 7.14e-7, 1e-4)
    faint: float = tuned(3e-5, 1e-3, 1e-2)
    rescaling: float = tuned(0.5, 5.14, 50.0)
    most_points: int = guard(300, "a fit costs the cube of its points")
    kept_per_fitted: int = guard(3, "bounds the memory, and the search for the nearest points")
    cliff: float = guard(1e8, "a rise so many times the usual one would swamp the fit")

    # The metric: how fast it takes the Hessian's shape.
    learning: float = tuned(0.4, 1.07, 2.0)
    flatness: float = guard(0.01, "of the slope; a curvature of 0 would stretch it without limit")
    most_condition: float = guard(1e9, "the inverse of the basis must stay accurate")

    # The radius: a failed step multiplies it by exp(-narrowing / sqrt N), and a very successful
    # one sets it to `widening` times its own length.
    first_radius: float = tuned(0.5, 1.0, 10.0)  # in first steps
    narrowing: float = tuned(0.2, 0.273, 1.5)
    widening: float = tuned(1.4, 1.78, 2.6)
    wild: float = guard(
        10.0, "predicted gains; a step that loses more is far past the models' range"
    )
    successful: float = published(0.1, "the ratio test of Powell (2009)")
    very_successful: float = published(0.7, "the ratio test of Powell (2009)")

    # Geometry: the poisedness that nearby points must have, and the length of a geometry step.
    coverage: float = tuned(0.3, 1.04, 1.4)
    repair: float = tuned(0.5, 0.845, 1.4)
    nearby: float = guard(4.0, "must exceed `widening`, or each success would spoil the geometry")

    # The end: the predicted gain, in tolerances, at which the model hands over to the check, and
    # the fall of the radius over which a growing curvature counts as a sign of a kink.
    handover: float = tuned(0.1, 1.0, 20.0)
    kink_fall: float = tuned(3.0, 5.0, 15.0)
    patience: float = guard(12.0, "steps per vertex without progress, which ends a cycling search")

    # Nonlinear constraints.
    normal_share: float = published(0.8, "Nocedal and Wright (2006), section 18.5")
    penalty_margin: float = guard(2.0, "over the multipliers, since those are a model's")


@dataclass(frozen=True)
class BatchSettings:
    """The mix of a round for several workers. The `batch` table holds the tuned numbers."""

    # The trial steps: their share of the workers, and the ratio of one's length to the next.
    step_share: float = tuned(0.03, 0.13, 0.45)
    step_ratio: float = tuned(1.7, 2.8, 5.0)
    most_steps: int = guard(12, "more lie too close together to tell anything new")
    # The geometry points: their distance from a step's end, in lengths of that step.
    spread: float = tuned(0.08, 0.35, 0.9)
    retreat: float = tuned(0.3, 0.55, 0.9)  # of the radius, after N + 1 points gain nothing
    round_learning: float = tuned(0.8, 2.0, 5.0)  # times `learning`, since a round has many calls
