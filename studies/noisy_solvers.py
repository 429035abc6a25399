"""The optimizers for noise that the studies compare. Each returns its answer."""

import logging
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

import metasimplex as ms
from studies.solvers import steps


class Job(NamedTuple):
    sample: Callable[[np.ndarray, np.random.Generator], float]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    step: np.ndarray | None  # None leaves it to us, and gives the peers half of each variable
    budget: int
    paired: bool
    seed: int

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return list(zip(self.lower, self.upper, strict=True))

    @property
    def scales(self) -> np.ndarray:
        return np.abs(steps(self.start, self.bounds, 0.5)) if self.step is None else self.step

    def sampler(self) -> Callable[[np.ndarray, int], float]:
        """Return the objective for a peer, in units of the step and with a stream number."""
        own, scales = np.random.default_rng([self.seed, 1]), self.scales

        def sample(place: np.ndarray, stream: int) -> float:
            rng = np.random.default_rng([self.seed, 2, stream]) if self.paired else own
            return self.sample(np.clip(self.start + scales * place, self.lower, self.upper), rng)

        return sample

    def places(self) -> np.ndarray:
        return (np.array([self.lower, self.upper]) - self.start) / self.scales


def run_ours(job: Job, **options) -> ms.Optimizer:
    own = np.random.default_rng([job.seed, 1])
    objective = (lambda x, rng: job.sample(x, rng)) if job.paired else lambda x: job.sample(x, own)
    settings = {"bounds": job.bounds, "step": job.step, "max_evals": job.budget, "seed": job.seed}
    return ms.minimize(objective, job.start, noisy=True, history=False, **settings, **options)


def ours(job: Job, **options) -> np.ndarray:
    return run_ours(job, **options).x


def dn_ir(job: Job) -> np.ndarray:
    """It gets the whole budget for its search, and so do the other peers."""
    extra = next(more for more in count() if 0.4 * (job.budget + more) ** 0.75 <= more)
    return ours(job._replace(budget=job.budget + extra), method="DN-IR")


def cma_es(job: Job, population: int, replications: int) -> np.ndarray:
    """Answer with the mean of the distribution. With pairing, a generation shares its streams."""
    from cmaes import CMA

    sample, limits = job.sampler(), np.clip(job.places().T, -1e9, 1e9)
    search = CMA(np.zeros(len(limits)), 1.0, limits, seed=job.seed, population_size=population)
    for generation in range(job.budget // (population * replications)):
        streams = range(generation * replications, (generation + 1) * replications)
        places = [search.ask() for _ in range(population)]
        search.tell([(place, np.mean([sample(place, k) for k in streams])) for place in places])
    return np.clip(job.start + job.scales * search.mean, job.lower, job.upper)


def py_bobyqa(job: Job, replications: int) -> np.ndarray:
    """Run its noisy mode on means. With pairing, every point gets the same streams."""
    import pybobyqa

    logging.getLogger("pybobyqa").setLevel(logging.ERROR)
    sample, limits = job.sampler(), np.clip(job.places(), -1e20, 1e20)
    np.random.seed(job.seed)  # its restarts draw from the global generator
    found = pybobyqa.solve(
        lambda place: np.mean([sample(place, stream) for stream in range(replications)]),
        np.zeros(len(job.start)),
        bounds=tuple(limits),
        rhobeg=1.0,
        maxfun=job.budget // replications,
        objfun_has_noise=True,
        do_logging=False,
    )
    return np.clip(job.start + job.scales * found.x, job.lower, job.upper)


OURS = {
    "noisy=True": ours,
    "simplex alone": partial(ours, method="nelder-mead"),
    "DN-IR": dn_ir,
}


def peers(budget: int) -> dict[str, Callable[[Job], np.ndarray]]:
    """Return several set-ups of each peer. A report takes the best one for each problem."""
    shapes = [(10, 1), (20, 1), (20, 2), (40, 1), (40, 2), (80, 1)]
    means = (5, 15, 50) if budget > 1000 else (2, 6, 20)
    return {
        f"CMA-ES {size} x {each}": partial(cma_es, population=size, replications=each)
        for size, each in shapes
    } | {f"Py-BOBYQA {each}": partial(py_bobyqa, replications=each) for each in means}
