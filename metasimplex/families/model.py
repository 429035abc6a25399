"""The model profile: tunes the constants of the model step, by running `auto` itself."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation
from metasimplex.core.relay import Stepper
from metasimplex.core.settings import Control
from metasimplex.families.family import OUTCOME, Candidate, Outcomes, Problems
from metasimplex.families.instances import Instance, nth_instance
from metasimplex.families.shapes import SHAPES
from metasimplex.families.target import GAP_LEFT, TargetFamily, charge
from metasimplex.methods import auto
from metasimplex.problem.bounds import Box, read_bounds
from metasimplex.problem.task import Task
from metasimplex.simplex.initial_design import guess_steps
from metasimplex.tables.fields import Settings

EVALUATIONS_PER_VERTEX = 200


class Model(TargetFamily):
    """A row for N covers problems of 2 to N variables, since one set of constants serves all."""

    name = "model"
    baseline = "untuned constants"
    tunes_factors = False
    is_compiled = False
    controls: ClassVar = {
        "first_step": Control(0.2, 0.5, 1.5),
        "points": Control(1.0, 1.3, 1.5),  # more would cost time, which the score ignores
        "cubic": Control(1e-5, 1e-3, 0.1),
        "ridge": Control(1e-11, 1e-8, 1e-4),
        "rescaling": Control(0.1, 3.0, 100.0),
        "learning": Control(0.15, 0.6, 2.0),
        "narrowing": Control(0.08, 0.25, 0.8),
        "widening": Control(1.2, 2.0, 3.0),
        "coverage": Control(0.2, 0.6, 1.2),
        "repair": Control(0.2, 0.5, 1.2),
    }
    protocol: ClassVar[Settings] = {
        **TargetFamily.protocol,
        "method": "auto, on problems of 2 to N variables; the standard is its untuned constants",
        "budget": f"{EVALUATIONS_PER_VERTEX} (variables + 1) evaluations",
    }

    def run(self, candidate: Candidate, problems: Problems, runs: range) -> Outcomes:
        candidate = replace(candidate, controls=self.standard().controls | candidate.controls)
        outcomes = np.zeros(len(runs), OUTCOME)
        dims = range(min(2, problems.dim), problems.dim + 1)
        for run, outcome in zip(runs, outcomes, strict=True):
            dim = dims[run // len(SHAPES) % len(dims)]
            _run_one(nth_instance(problems, range(len(SHAPES)), run, dim), candidate, outcome)
        return outcomes

    def search_runs(self, dim: int) -> int:
        return len(SHAPES) * max(9, dim - 1)


def _run_one(instance: Instance, candidate: Candidate, outcome: np.void) -> None:
    dim = len(instance.start)
    search = auto.search(_task(instance, read_bounds(None, dim), candidate), Progress())
    first, budget = instance(instance.start), EVALUATIONS_PER_VERTEX * (dim + 1)
    best, evaluations, stepper = first, 0, Stepper(search)
    while stepper.request and best > GAP_LEFT * first and evaluations < budget:
        values = [
            value if value < math.inf else math.inf
            for value in map(instance, stepper.request.points)
        ]
        best, evaluations = min(best, *values), evaluations + len(values)
        stepper.tell(Evaluation.of(values))
    charge(outcome, evaluations, budget, best / first)


def _task(instance: Instance, box: Box, candidate: Candidate) -> Task:
    return Task(
        start=instance.start,
        steps=guess_steps(
            instance.start, box, candidate.controls["first_step"], candidate.controls["zero_step"]
        ),
        box=box,
        factors=candidate.factors,
        model_controls=candidate.controls,
        rng=np.random.default_rng(0),
    )
