"""The coordinates that a search varies, and how they become a candidate's settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.settings import Control
from metasimplex.tables.factors import FACTOR_NAMES, Factors
from metasimplex.tables.setting import Setting, Settings

DECIMALS = 4  # finer digits are sampling noise; rounding first means the stored row was scored

RANGES = {
    "reflection": (0.7, 1.4),
    "expansion": (1.01, 3.0),
    "contraction": (0.05, 0.98),
    "shrink": (0.05, 0.98),
}

# With many variables, whatever lies outside these is hopeless and slow to score. An
# expansion is then so seldom kept that the score could not stop it drifting upward.
MANY_VARIABLES = 21
RANGES_FOR_MANY = {
    "reflection": (0.95, 1.2),
    "expansion": (1.1, 1.4),
    "contraction": (0.65, 0.98),
    "shrink": (0.65, 0.98),
}

# Item 1 of Koshel's section 3. He gives no upper limit for the expansion.
PAPER_RANGES = {
    "reflection": (0.0, 2.0),
    "expansion": (1.0, 3.0),
    "contraction": (0.0, 1.0),
    "shrink": (0.0, 1.0),
}


@dataclass(frozen=True)
class Space:
    """A solver's settings. Each coordinate is the share of its setting's range, from 0 to 1."""

    settings: Mapping[str, Setting]

    @property
    def defaults(self) -> Settings:
        return {name: setting.start for name, setting in self.settings.items()}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(self.settings, (0.0, 1.0))

    @property
    def has_choices(self) -> bool:
        return any(setting.choices for setting in self.settings.values())

    def sample(self, rng: np.random.Generator) -> Array:
        return rng.random(len(self.settings))

    def candidate(self, point: Sequence[float] | Array) -> Settings | None:
        """Return the settings at a point, or None if the point is not allowed."""
        if not all(0 <= share <= 1 for share in point):
            return None
        pairs = zip(self.settings.items(), point, strict=True)
        return {name: setting.at(float(share)) for (name, setting), share in pairs}

    def point(self, candidate: Settings) -> Array:
        return np.array([each.share_of(candidate[name]) for name, each in self.settings.items()])

    def mean(self, candidates: Sequence[Settings]) -> Settings | None:
        return {
            name: setting.blend([each[name] for each in candidates], [1.0] * len(candidates))
            for name, setting in self.settings.items()
        }

    def identity(self, candidate: Settings) -> list[Any]:
        """Return what a stored study knows a candidate by."""
        return [candidate[name] for name in self.settings]


@dataclass(frozen=True)
class FactorSpace(Space):
    """The settings of this package's methods. A control's coordinate is its logarithm.

    With one contraction factor the shrink follows it; with two it is searched as well.
    """

    controls: tuple[str, ...]
    factors: Factors | None  # the default ones, if they are tuned
    paper: bool = False  # start from the paper's ranges, and let the search leave them

    @staticmethod
    def of(
        dim: int,
        controls: Mapping[str, Control],
        factors: Factors | None = None,
        contractions: int = 1,
        paper: bool = False,
    ) -> "FactorSpace":
        ranges = PAPER_RANGES if paper else RANGES_FOR_MANY if dim >= MANY_VARIABLES else RANGES
        names = FACTOR_NAMES[: 2 + contractions] if factors else ()
        settings = {name: Setting(getattr(factors, name), *ranges[name]) for name in names}
        for name, (low, start, high) in controls.items():
            settings[name] = Setting(start, low, high, log=True)
        return FactorSpace(settings, tuple(controls), factors, paper)

    def varying(self, dim: int, contractions: int, paper: bool) -> "FactorSpace":
        own = {name: self.settings[name] for name in self.controls}
        controls = {name: Control(s.low, s.start, s.high) for name, s in own.items()}  # type: ignore[arg-type]
        return FactorSpace.of(dim, controls, self.factors, contractions, paper)

    @property
    def defaults(self) -> Settings:
        return {**(self.factors.as_dict() if self.factors else {}), **super().defaults}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {
            name: (math.log10(each.low), math.log10(each.high)) if each.log else each[1:3]
            for name, each in self.settings.items()
        }

    def sample(self, rng: np.random.Generator) -> Array:
        """Return a random point whose expansion exceeds its reflection."""
        low, high = np.array(list(self.ranges.values())).T
        while True:
            point = np.asarray(rng.uniform(low, high))
            candidate = self.candidate(point)
            if candidate and (factors := factors_in(candidate)).expansion > factors.reflection:
                return point

    def candidate(self, point: Sequence[float] | Array) -> Settings | None:
        values = {}
        for (name, (low, high)), coordinate in zip(self.ranges.items(), point, strict=True):
            values[name] = round(float(coordinate), DECIMALS)
            if not (self.paper or round(low, DECIMALS) <= values[name] <= round(high, DECIMALS)):
                return None
        controls = {name: float(f"{10 ** values.pop(name):.3g}") for name in self.controls}
        if values:
            values.setdefault("shrink", values["contraction"])
        try:
            Factors(**values)
        except ValueError:
            return None
        return {**values, **controls}

    def point(self, candidate: Settings) -> Array:
        logs = {name: math.log10(value) for name, value in controls_in(candidate).items()}
        values = factors_in(candidate).as_dict() | logs
        return np.array([values[name] for name in self.settings])

    def mean(self, candidates: Sequence[Settings]) -> Settings | None:
        return self.candidate(np.mean([self.point(each) for each in candidates], axis=0))

    def identity(self, candidate: Settings) -> list[Any]:
        return [*factors_in(candidate).as_tuple(), *controls_in(candidate).values()]


def tunes_factors(space: Space) -> bool:
    return isinstance(space, FactorSpace) and space.factors is not None


def factors_in(settings: Mapping[str, Any]) -> Factors:
    return Factors(**{name: settings[name] for name in FACTOR_NAMES if name in settings})


def controls_in(settings: Mapping[str, Any]) -> dict[str, float]:
    return {name: value for name, value in settings.items() if name not in FACTOR_NAMES}
