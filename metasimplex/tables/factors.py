"""The four control factors, and the published choices for them."""

from dataclasses import dataclass

from metasimplex.core.arguments import finite_number

FACTOR_NAMES = ("reflection", "expansion", "contraction", "shrink")

# Libraries differ in what the factors multiply, so every table names its convention.
CONVENTION = "scipy"


@dataclass(frozen=True, eq=False)
class Factors:
    """Nelder-Mead's control factors. The defaults are the standard ones.

    With c the centroid of all vertices but the worst one w, and d = c - w:

    - reflect: c + reflection * d
    - expand: c + reflection * expansion * d
    - contract outside: c + reflection * contraction * d
    - contract inside: c - contraction * d
    - shrink: every vertex v moves to best + shrink * (v - best)
    """

    reflection: float = 1.0
    expansion: float = 2.0
    contraction: float = 0.5
    shrink: float = 0.5

    def __post_init__(self) -> None:
        for name in FACTOR_NAMES:
            value = finite_number(name, getattr(self, name))
            # An expansion below 1 is unwise but runs, and Koshel (2002) prints one.
            if value <= 0:
                raise ValueError(f"{name} must be above 0, not {value:g}")
            if value >= 1 and name in ("contraction", "shrink"):
                raise ValueError(f"{name} must be below 1, not {value:g}")
            object.__setattr__(self, name, value)

    def as_tuple(self) -> tuple[float, float, float, float]:
        """Return reflection, expansion, contraction and shrink, in that order."""
        return self.reflection, self.expansion, self.contraction, self.shrink

    def as_dict(self) -> dict[str, float]:
        """Return the four factors by name."""
        return dict(zip(FACTOR_NAMES, self.as_tuple(), strict=True))

    # Written out so that a recommendation equals the bare factors that it holds.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factors) and self.as_tuple() == other.as_tuple()

    def __hash__(self) -> int:
        return hash(self.as_tuple())


STANDARD = Factors()


def gao_han(dim: int) -> Factors:
    """Return the factors of Gao and Han (2012), which SciPy calls adaptive."""
    # Their shrink is 0 in one dimension, which would collapse the simplex to a point.
    shrink = 1 - 1 / dim if dim > 1 else STANDARD.shrink
    return Factors(1.0, 1 + 2 / dim, 0.75 - 1 / (2 * dim), shrink)
