"""The built-in problem families, by profile name."""

from metasimplex.checks import choice
from metasimplex.problems.family import Family
from metasimplex.problems.general import General
from metasimplex.problems.model import Model
from metasimplex.problems.noisy import Noisy
from metasimplex.problems.parabolic import Parabolic

FAMILIES: dict[str, Family] = {
    family.name: family for family in (General(), Parabolic(), Noisy(), Model())
}


def family_of(profile: str) -> Family:
    return FAMILIES[choice("profile", profile, FAMILIES)]
