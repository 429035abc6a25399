"""A small solver whose cost is known in closed form, and problems for it."""

import numpy as np

GAIN = {"gain": {"start": 0.02, "min": 0.005, "max": 0.9, "log": True}}
QUICK = {"budget": 17, "n_jobs": 1, "progress": False}
WELLS = {"profile": "parabolic", "dims": 2, "runs": 4} | QUICK


def descent(fun, x0, gain, tolerance=0.0):
    """Gradient descent. On the sum of squares, each step multiplies x by 1 - 2 gain."""
    x = x0
    while True:
        value = fun(x)
        slope = np.array([fun(x + step) - value for step in 1e-8 * np.eye(len(x))]) / 1e-8
        if np.abs(slope).max() < tolerance:
            return x
        x = x - gain * slope


def calls_on_a_well(gain, dim):
    steps = np.ceil(np.log(1e-6) / (2 * np.log(abs(1 - 2 * gain))))
    return steps * (dim + 1) + 1


def bowl(x, centre):
    return float(np.square(x - centre).sum())


def bowls(count, dim=2, seed=0, fun=bowl):
    rng = np.random.default_rng(seed)
    return [(fun, rng.uniform(1, 2, dim), (rng.uniform(3, 5, dim),)) for _ in range(count)]
