"""The model step's tuned constants. The shipped values are in the `model` table."""

from typing import NamedTuple


class Controls(NamedTuple):
    first_step: float  # as a share of each variable's magnitude
    points: float  # to fit, in multiples of the number that determine a quadratic
    cubic: float  # prior variance of third-order terms, against a change in the Hessian
    ridge: float  # prior variance of what neither of those explains
    rescaling: float  # prior variance of a change in the Hessian's overall size
    learning: float  # how fast the trust region takes the Hessian's shape
    narrowing: float  # how fast the radius falls when a step fails
    widening: float  # the radius after a good step, in lengths of that step
    coverage: float  # how well nearby points must span every direction
    repair: float  # length of a step that mends the coverage, in radii
