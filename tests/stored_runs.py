"""The runs in fixtures/release_3cd34f5, which that release wrote. Never regenerate them.

Each has NAME.jsonl, which ended, and its result in results.json. NAME_unended.jsonl is the same
run, killed part of the way. The service's folder has one run of each kind, on SERVICE_PROBLEM.
"""

import numpy as np
from scipy.optimize import NonlinearConstraint


def valley(x):
    return 4 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def noisy_hill(x, rng):
    return 0.3 * rng.normal() - x @ x


def noisy_with_output(x, rng):
    return x @ x + 0.1 * rng.normal(), x[0] + 0.01 * rng.normal()


DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
RUNS = {
    "exact": {"fun": valley, "x0": [-1.2, 1]},
    "constrained": {"fun": valley, "x0": [-1.2, 1], "constraints": DISC},
    "noisy": {"fun": noisy_hill, "x0": [3, 3], "noisy": True, "maximize": True, "max_evals": 200},
    "outputs": {
        "fun": noisy_with_output,
        "x0": [3, 3],
        "noisy": True,
        "common_random_numbers": False,
        "output_bounds": [(1, None)],
        "max_evals": 150,
    },
    # It began with method="nelder-mead" and max_evals=20, so its journal has a restart line.
    "restarted": {"fun": valley, "x0": [-1.2, 1]},
}
SERVICE_PROBLEM = {"variables": {"a": {"start": -1.2}, "b": {"start": 1}}}
