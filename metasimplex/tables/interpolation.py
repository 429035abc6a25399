"""Factors for the dimensions that a table has no row for."""

import math

from metasimplex.tables.factors import Factors
from metasimplex.tables.row import Row

# Tuned on parabolic wells, the odds c / (1 - c) of the contraction c grow like this
# power of N, all the way from N = 2 to 100.
ODDS_EXPONENT = 2 / 3
THRESHOLDS = ("quasi_newton",)  # the controls that are numbers of variables


def between(lower: Row, upper: Row, dim: int) -> tuple[Factors, dict[str, float]]:
    """Interpolate linearly in log N, which cannot overshoot either row.

    Contraction and shrink are blended as log odds, and the rest as logarithms.
    """
    weight = math.log(dim / lower.dim) / math.log(upper.dim / lower.dim)

    def blend(first: float, second: float) -> float:
        return float(first ** (1 - weight) * second**weight)

    low, high = lower.factors, upper.factors
    factors = Factors(
        blend(low.reflection, high.reflection),
        blend(low.expansion, high.expansion),
        _from_odds(blend(_odds(low.contraction), _odds(high.contraction))),
        _from_odds(blend(_odds(low.shrink), _odds(high.shrink))),
    )
    controls = {
        name: blend(_control(lower, name), _control(upper, name)) for name in lower.controls
    }
    return factors, controls


def _control(row: Row, name: str) -> float:
    """A search shows only which side of a threshold its row is on, so the nearer row decides."""
    if name not in THRESHOLDS:
        return row.controls[name]
    return row.dim / 2 if row.controls[name] <= row.dim else 2.0 * row.dim


def beyond(row: Row, dim: int) -> Factors:
    """Carry an end row to another dimension by a fixed law.

    A slope fitted to the last rows would amplify their sampling noise. Instead the odds
    of contraction and shrink follow a power of N, and above the row reflection and
    expansion approach 1 like the inverse square root of that power.
    """
    growth = (dim / row.dim) ** ODDS_EXPONENT
    fade = min(1.0, 1 / math.sqrt(growth))
    return Factors(
        1 + (row.factors.reflection - 1) * fade,
        1 + (row.factors.expansion - 1) * fade,
        _from_odds(_odds(row.factors.contraction) * growth),
        _from_odds(_odds(row.factors.shrink) * growth),
    )


def _odds(share: float) -> float:
    return share / (1 - share)


def _from_odds(odds: float) -> float:
    return min(odds / (1 + odds), math.nextafter(1, 0))
