"""The numbers of the trust-region method. The `model` table holds the tuned ones."""

from dataclasses import dataclass

from metasimplex.core.settings import guard, published, tuned


@dataclass(frozen=True)
class TrustRegionSettings:
    """Each tuned number is given as (lowest, untuned, highest). Lengths are in radii."""

    # The fit: the points, in multiples of those that determine a quadratic, and the prior
    # variances of `fit.py`.
    points: float = tuned(0.5, 1.24, 1.5)
    cubic: float = tuned(1e-5, 0.0018, 0.1)
    ridge: float = tuned(1e-11, 7.14e-7, 1e-4)
    rescaling: float = tuned(0.1, 5.14, 100.0)
    isotropic: float = tuned(0.01, 0.3, 10.0)
    most_points: int = guard(300, "a fit costs the cube of its points")
    kept_per_fitted: int = guard(3, "bounds the memory, and the search for the nearest points")
    cliff: float = guard(1e8, "a rise so many times the usual one would swamp the fit")

    # The metric: how fast it takes the Hessian's shape, and the share of the slope below which
    # a curvature counts as none.
    learning: float = tuned(0.15, 1.07, 3.0)
    flatness: float = tuned(1e-3, 0.01, 0.3)
    most_condition: float = guard(1e9, "the inverse of the basis must stay accurate")

    # The radius: a failed step multiplies it by exp(-narrowing / sqrt N), and a very successful
    # one sets it to `widening` times its own length.
    first_radius: float = tuned(0.5, 1.0, 10.0)  # in first steps
    narrowing: float = tuned(0.08, 0.273, 1.5)
    widening: float = tuned(1.2, 1.78, 3.0)
    successful: float = published(0.1, "the ratio test of Powell (2009)")
    very_successful: float = published(0.7, "the ratio test of Powell (2009)")

    # Geometry: the poisedness that nearby points must have, how far off they count as nearby,
    # and the length of a geometry step.
    coverage: float = tuned(0.2, 1.04, 1.5)
    nearby: float = tuned(2.0, 4.0, 10.0)
    repair: float = tuned(0.2, 0.845, 1.2)

    # The end: steps per vertex without progress, and the predicted gain, in tolerances, at
    # which the model hands over to the check.
    patience: float = tuned(2.0, 12.0, 20.0)
    handover: float = tuned(0.01, 1.0, 100.0)

    # On a kink, the curvature grows as the radius falls. That must hold over two falls by this.
    kink_fall: float = tuned(2.0, 5.0, 30.0)

    # Nonlinear constraints.
    normal_share: float = published(0.8, "Nocedal and Wright (2006), equation 18.45")
    penalty_margin: float = published(2.0, "above the multipliers; Ragonneau (2022), section 5.2")
    penalty_decay: float = tuned(0.3, 0.7, 1.0)
