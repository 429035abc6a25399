"""The noisy profiles: the true error that is left when a budget of replications is spent."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request
from metasimplex.core.relay import drive
from metasimplex.core.settings import controls
from metasimplex.methods.noisy import auto
from metasimplex.methods.noisy.settings import SimplexSettings, SurrogateSettings
from metasimplex.methods.noisy.value import search_and_measure
from metasimplex.methods.simplex.initial_design import guess_steps
from metasimplex.problem.sampling import Sampling
from metasimplex.problem.task import Task
from metasimplex.run.noise_setup import tuned_sampling
from metasimplex.run.setup import shipped_controls
from metasimplex.tables.factors import STANDARD
from metasimplex.tables.fields import Settings
from metasimplex.tuning.families.family import (
    OUTCOME,
    Candidate,
    Family,
    Outcomes,
    Problems,
    ratios,
)
from metasimplex.tuning.families.noisy_instances import (
    BUDGETS_PER_VERTEX,
    NOISE_LEVELS,
    NOISES,
    NoisyInstance,
    nth_noisy_instance,
)

# These define the score.
LEAST_ERROR = 0.03  # in noise levels; the interval of a value could not tell less apart
MOST_ERROR = 3.0  # in gaps at the start
FAILED_SHARE = 0.1  # of the gap: a run that leaves more, and more than the noise, has failed
EXTRA_FAILURES = 0.03  # the failure rate that a candidate may have above the standard's

_instance = lru_cache(maxsize=1024)(nth_noisy_instance)


class NoisySimplex(Family):
    """Tunes the factors and the sampling of `nelder-mead` under noise."""

    name = "noisy-simplex"
    is_compiled = False
    geometric = True
    saves = "cost"
    controls: ClassVar = controls(SimplexSettings)
    protocol: ClassVar[Settings] = {
        "problems": "general landscapes and curved valleys; some in wells, periodic or bounded",
        "noise": f"{NOISE_LEVELS[0]:g} to {NOISE_LEVELS[1]:g} of the gap: {', '.join(NOISES)}",
        "budget": "{} to {} (N + 1) replications".format(*BUDGETS_PER_VERTEX),
        "method": "nelder-mead, with noisy=True",
        "fom": "geometric mean over paired runs of the true error, over the standard's",
        "failure": f"the error is above both the noise and {FAILED_SHARE:g} of the gap",
    }

    def losses(self, outcomes: Outcomes, standard: Outcomes) -> Array:
        return ratios(outcomes, standard, "cost") ** 0.25

    def allowed_failure_rate(self, standard_rate: float) -> float:
        return standard_rate + EXTRA_FAILURES

    def search_runs(self, dim: int) -> int:
        return 70

    def run(self, candidate: Candidate, problems: Problems, runs: range) -> Outcomes:
        outcomes = np.zeros(len(runs), OUTCOME)
        for run, outcome in zip(runs, outcomes, strict=True):
            instance = self.instance(problems, run)
            outcome["merit"] = outcome["cost"] = error = self.error(candidate, instance)
            outcome["evaluations"] = instance.budget
            allowed = max(1, FAILED_SHARE * instance.noise.gap / instance.noise.level)
            outcome["shortfall"] = max(0.0, math.log10(error / allowed))
        return outcomes

    def instance(self, problems: Problems, run: int) -> NoisyInstance:
        return _instance(problems, run)

    def error(self, candidate: Candidate, instance: NoisyInstance) -> float:
        """Return the true error of one run, in noise levels."""
        task, calls = self.task(candidate, instance), 0
        asking = search_and_measure(auto.search, task, Progress(), instance.budget, math.inf)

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

    def task(self, candidate: Candidate, instance: NoisyInstance) -> Task:
        """Return a task with no model, which `auto` leaves to the simplex."""
        own = self.standard().controls | candidate.controls
        sampling = tuned_sampling(own) if "growth" in self.controls else {"replications": 1}
        return Task(
            start=instance.start,
            steps=guess_steps(instance.start, instance.box, own["first_step"]),
            box=instance.box,
            factors=candidate.factors,
            rng=np.random.default_rng(0),
            sampling=Sampling(**sampling),
            noise_controls=own,
            paired=len(instance.noise.common) > 0,
        )


class Noisy(NoisySimplex):
    """Tunes the surrogate of `auto`. A row for N covers problems of 2 to N variables."""

    name = "noisy"
    baseline = "untuned settings"
    tunes_factors = False
    controls: ClassVar = controls(SurrogateSettings)
    protocol: ClassVar[Settings] = {
        **NoisySimplex.protocol,
        "method": "auto, with noisy=True, on 2 to N variables, against its untuned settings",
    }

    def instance(self, problems: Problems, run: int) -> NoisyInstance:
        dims = range(min(2, problems.dim), problems.dim + 1)
        dim = dims[int(problems.seed_sequence(run).generate_state(1)[0]) % len(dims)]
        return _instance(problems._replace(dim=dim), run)

    def task(self, candidate: Candidate, instance: NoisyInstance) -> Task:
        model = shipped_controls(len(instance.start))
        return replace(super().task(candidate, instance), model_controls=model, factors=STANDARD)
