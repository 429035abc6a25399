"""The noisy profile: the true error that is left when a budget of replications is spent."""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request
from metasimplex.core.relay import drive
from metasimplex.core.settings import Control
from metasimplex.families.family import OUTCOME, Candidate, Family, Outcomes, Problems, ratios
from metasimplex.families.noisy_instances import (
    BUDGETS_PER_VERTEX,
    LEAST_BUDGET,
    MOST_BUDGET,
    NOISE_LEVELS,
    NOISES,
    NoisyInstance,
    nth_noisy_instance,
)
from metasimplex.noisy import auto, simplex
from metasimplex.noisy.value import NoisySearch, search_and_measure
from metasimplex.problem.sampling import Sampling
from metasimplex.problem.task import Task
from metasimplex.run.noise_setup import tuned_sampling
from metasimplex.simplex.initial_design import guess_steps
from metasimplex.tables.fields import Settings
from metasimplex.tables.recommend import recommend

LEAST_ERROR = 1e-3  # in noise levels; nobody can tell less apart
MOST_ERROR = 3.0  # in gaps at the start
FAILED_SHARE = 0.1
EXTRA_FAILURES = 0.03

_instance = lru_cache(maxsize=1024)(nth_noisy_instance)


class Noisy(Family):
    """One row serves both methods, so each problem is solved by both."""

    name = "noisy"
    is_compiled = False
    geometric = True
    saves = "cost"
    controls: ClassVar = {
        "first_step": Control(0.1, 0.5, 1.5),
        "replications": Control(1.8, 5.0, 10.0),
        "growth": Control(1.02, 1.5, 2.0),
        "level": Control(0.002, 0.05, 0.7),
        "rise": Control(0.6, 1.0, 4.0),
        "decay": Control(0.25, 0.333, 0.55),
        "stride": Control(0.4, 0.5, 3.0),
    }
    protocol: ClassVar[Settings] = {
        "problems": "those of the general profile, some with a plateau or with bounds",
        "noise": f"{NOISE_LEVELS[0]:g} to {NOISE_LEVELS[1]:g} of the gap: {', '.join(NOISES)}",
        "budget": "{} to {} (N + 1) replications, from {} to {}".format(
            *BUDGETS_PER_VERTEX, LEAST_BUDGET, MOST_BUDGET
        ),
        "method": "auto and nelder-mead, with noisy=True; the geometric mean of their errors",
        "fom": "geometric mean over paired runs of the true error, over the standard's",
        "failure": f"auto's error is above both the noise and {FAILED_SHARE:g} of the gap",
    }

    def losses(self, outcomes: Outcomes, standard: Outcomes) -> Array:
        return ratios(outcomes, standard, "cost") ** 0.25

    def allowed_failure_rate(self, standard_rate: float) -> float:
        return standard_rate + EXTRA_FAILURES

    def search_runs(self, dim: int) -> int:
        return 48 if dim <= 3 else 30 if dim <= 8 else 18

    def run(self, candidate: Candidate, problems: Problems, runs: range) -> Outcomes:
        outcomes = np.zeros(len(runs), OUTCOME)
        for run, outcome in zip(runs, outcomes, strict=True):
            instance = _instance(problems, run)
            errors = [
                self.error(each, candidate, instance) for each in (auto.search, simplex.search)
            ]
            level, gap = instance.noise.level, instance.noise.gap
            outcome["merit"] = outcome["cost"] = math.sqrt(errors[0] * errors[1])
            outcome["evaluations"] = instance.budget
            outcome["shortfall"] = max(
                0.0, math.log10(errors[0] / max(1, FAILED_SHARE * gap / level))
            )
        return outcomes

    def error(self, search: NoisySearch, candidate: Candidate, instance: NoisyInstance) -> float:
        """Return the true error of one run, in noise levels."""
        progress, calls = Progress(), 0
        task = _task(instance, candidate, self.standard().controls | candidate.controls)
        asking = search_and_measure(search, task, progress, instance.budget, math.inf)

        def evaluate(request: Request) -> Evaluation:
            nonlocal calls
            count = len(request.points)
            streams = np.zeros(count) if request.streams is None else request.streams
            values = instance.sample(request.points, np.asarray(streams, np.int64), calls)
            calls += count
            return Evaluation.of(values)

        error = instance.error(drive(asking, evaluate).best.point)
        most = MOST_ERROR * instance.noise.gap
        return (error if error < most else most) / instance.noise.level + LEAST_ERROR


def _task(instance: NoisyInstance, candidate: Candidate, controls: dict[str, float]) -> Task:
    return Task(
        start=instance.start,
        steps=guess_steps(instance.start, instance.box, controls["first_step"]),
        box=instance.box,
        factors=candidate.factors,
        rng=np.random.default_rng(0),
        model_controls=recommend(len(instance.start), "model", "model").controls,
        sampling=Sampling(**tuned_sampling(controls)),  # type: ignore[arg-type]
        noise_controls=controls,
        paired=len(instance.noise.common) > 0,
    )
