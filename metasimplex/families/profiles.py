"""The built-in problem families, by profile name."""

from metasimplex.core.arguments import choice
from metasimplex.families.batch import Batch
from metasimplex.families.family import Family
from metasimplex.families.general import General
from metasimplex.families.model import Fits, Model
from metasimplex.families.noisy import Noisy, NoisySimplex
from metasimplex.families.parabolic import Parabolic
from metasimplex.families.trust import Trust

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        General(),
        Parabolic(),
        Noisy(),
        NoisySimplex(),
        Model(),
        Fits(),
        Batch(),
        Trust(),
    )
}


def family_of(profile: str) -> Family:
    return FAMILIES[choice("profile", profile, FAMILIES)]
