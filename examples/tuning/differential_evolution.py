"""Tunes SciPy's differential evolution on the built-in problems in a box."""

from scipy.optimize import differential_evolution

import metasimplex as ms


def evolve(fun, x0, bounds, rng, **settings):
    # The tuner ends each run, so the solver's own stop and its final polish are turned off.
    return differential_evolution(fun, bounds, x0=x0, rng=rng, tol=0, polish=False, **settings)


SPACE = {
    "strategy": {"start": "best1bin", "choices": ["best1bin", "currenttobest1bin", "rand1bin"]},
    "popsize": {"start": 15, "min": 2, "max": 30, "increment": 1, "log": True},
    "recombination": {"start": 0.7, "min": 0.1, "max": 1.0},
}


def tuned(**options):
    return ms.tune("bounded", solver=evolve, space=SPACE, **{"dims": 3, "budget": 49} | options)


if __name__ == "__main__":
    print(tuned())
