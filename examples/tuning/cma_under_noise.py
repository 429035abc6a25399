"""Tunes the `cma` package on the built-in noisy problems, for the least error at their budgets."""

import cma
import numpy as np

import metasimplex as ms


def evolve(fun, x0, bounds, rng, max_evals, sigma0, popsize_factor):
    """Steps are shares of each variable's start. Under noise, the mean is the better answer."""
    options = {
        "CMA_stds": np.abs(x0),
        "bounds": [None, None] if bounds is None else bounds.T.tolist(),
        "popsize_factor": popsize_factor,
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": np.nan,
        "verbose": -9,
    }
    strategy = cma.CMAEvolutionStrategy(x0, sigma0, options)
    for _ in range(max_evals // strategy.popsize):
        points = strategy.ask()
        strategy.tell(points, [fun(point) for point in points])
    return strategy.result.xfavorite


SPACE = {
    "sigma0": {"start": 0.3, "min": 0.03, "max": 3, "log": True},
    "popsize_factor": {"start": 1.0, "min": 0.7, "max": 5, "log": True},
}


def tuned(**options):
    usual = {"dims": 3, "budget": 33, "runs": 40}  # errors vary more than calls do
    return ms.tune("noisy", solver=evolve, space=SPACE, **usual | options)


if __name__ == "__main__":
    print(tuned())
