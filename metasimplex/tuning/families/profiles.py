"""The built-in problem families, by profile name."""

from metasimplex.core.arguments import choice, whole_number
from metasimplex.run.options import MAX_BATCH
from metasimplex.tuning.families.batch import Batch
from metasimplex.tuning.families.family import Family
from metasimplex.tuning.families.general import General
from metasimplex.tuning.families.model import Fits, Model
from metasimplex.tuning.families.noisy import Noisy, NoisySimplex
from metasimplex.tuning.families.parabolic import Parabolic
from metasimplex.tuning.families.trust import Trust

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


def family_of(profile: str, batch: int | None = None) -> Family:
    family = FAMILIES[choice("profile", profile, FAMILIES)]
    return family if batch is None else for_batch(family, batch)


def for_batch(family: Family, batch: int) -> Batch:
    if not isinstance(family, Batch):
        raise ValueError(f"batch applies to the profile 'batch', not to {family.name!r}")
    return Batch(whole_number("the batch size", batch, 2, MAX_BATCH))
