"""The profile `batch`, which tunes the mix of a round on what users wait for: the rounds."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from metasimplex.core.settings import controls
from metasimplex.methods.settings import Row
from metasimplex.methods.trust_region.settings import BatchSettings
from metasimplex.run.setup import shipped_controls
from metasimplex.tables.fields import Settings
from metasimplex.tuning.families import cases
from metasimplex.tuning.families.family import Candidate, Family
from metasimplex.tuning.families.model import MOST_TINY_DIM, Model, budget_for


@dataclass(frozen=True)
class Batch(Model):
    """For one batch size. The problems are smooth, since the model's rounds end soon on a kink."""

    batch: int = 8

    name = "batch"
    validated_share = 0.8
    saves = "cost"
    controls: ClassVar = controls(BatchSettings)
    protocol: ClassVar[Settings] = Model.protocol | {
        "problems": "those of the model profile that have no kinks",
        "fom": "geometric mean over paired runs of rounds to the stop, over the standard's",
        "budget": "the model profile's, times the root of the batch size",
        "speed_up": "geometric mean of the serial run's calls over the rounds, to the stop",
    }

    def serial(self) -> Family:
        return Batch(1)

    def options(self, candidate: Candidate, dim: int) -> tuple[dict[str, Any], int]:
        rounds = math.ceil(budget_for(dim) / math.sqrt(self.batch))
        model = Row(shipped_controls(dim) | candidate.controls)
        return {"model": model, "batch": self.batch, "max_evals": rounds * self.batch}, rounds

    def case(self, run: int, dim: int, rng: np.random.Generator) -> cases.Case:
        return cases.nth_smooth_case(run, dim, rng)

    def search_runs(self, dim: int) -> int:
        return len(cases.SMOOTH) * (2 if dim <= MOST_TINY_DIM else 1)
