"""Fourteen noisy problems of 2 to 10 variables, for runs of few calls. None is tuned on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import rosen

from studies.noisy_functions import asymmetrical, powell
from studies.simulations import SIMULATIONS

SHOTS = 100
RING = 6  # qubits, and edges of the graph that is cut


class Problem(NamedTuple):
    """A noisy objective, with what is known of its minimum."""

    kind: str
    sample: Callable[[np.ndarray, np.random.Generator], float]
    error: Callable[[np.ndarray], float]  # the mean, less the least mean
    start: tuple[float, ...]
    bounds: tuple[float, float]  # of every variable
    deviation: Callable[[], float]  # of the noise at the minimum
    least: Callable[[], float] = float  # the least mean


def with_normal_noise(kind: str, error, start, limit: float, deviation: float) -> Problem:
    def sample(x, rng):
        return error(x) + deviation * rng.standard_normal()

    return Problem(kind, sample, error, start, (-limit, limit), lambda: deviation)


def bowl(x):
    return float((x - 1) @ (x - 1))


def running_sums(x):
    return float(np.arange(1, 7) @ (np.cumsum(x) - 1) ** 2 / 6)


def curved_chain(x):
    return float(10 * ((x[1:] - x[:-1] ** 2) ** 2).sum() + ((1 - x[:-1]) ** 2).sum())


def peak(width: float):
    return lambda x: 1 - math.exp(-bowl(x) / (2 * width**2))


_SPINS = 1 - 2 * (np.arange(2**RING)[:, np.newaxis] >> np.arange(RING) & 1)
_UNCUT = (np.roll(_SPINS, 1, axis=1) == _SPINS).sum(axis=1)


def ring_chances(angles):
    """Return the chance of each bit string after the layers of QAOA for the cut of a ring."""
    state = np.full(2**RING, 2 ** (-RING / 2), complex)
    for phase, mixing in np.reshape(angles, (-1, 2)):
        state = (state * np.exp(1j * phase * _UNCUT)).reshape((2,) * RING)
        for qubit in range(RING):
            state = math.cos(mixing) * state - 1j * math.sin(mixing) * np.flip(state, qubit)
        state = state.ravel()
    return np.abs(state) ** 2 / (np.abs(state) ** 2).sum()


def ring_cut(start) -> Problem:
    """The edges left uncut, over `SHOTS` shots. With p layers, 1 / (2 p + 2) of them remain."""
    least = RING / (len(start) + 2)

    def sample(x, rng):
        return float(rng.multinomial(SHOTS, ring_chances(x)) @ _UNCUT / SHOTS)

    def error(x):
        return float(ring_chances(x) @ _UNCUT - least)

    return Problem(
        "angles", sample, error, start, (-math.pi, math.pi), lambda: SHOTS**-0.5, lambda: least
    )


def spin_terms(angles):
    """Return the means of each Z Z and each X, for a ring of spins that are turned one by one."""
    return np.append(np.cos(angles) * np.cos(np.roll(angles, 1)), np.sin(angles))


def spin_ring(start) -> Problem:
    """The Ising energy in a transverse field of 1, with `SHOTS` shots for each term."""

    def sample(x, rng):
        return float(-(2 * rng.binomial(SHOTS, (1 + spin_terms(x)) / 2) / SHOTS - 1).sum())

    def error(x):
        return float(1.25 * len(x) - spin_terms(x).sum())  # at sin x = 1/2

    deviation = math.sqrt(len(start) * (2 - 0.75**2 - 0.5**2) / SHOTS)
    return Problem(
        "angles",
        sample,
        error,
        start,
        (-math.pi, math.pi),
        lambda: deviation,
        lambda: -1.25 * len(start),
    )


def simulation(name: str) -> Problem:
    model = SIMULATIONS[name]

    def error(x):
        return model.mean(x) - model.least

    bounds = (model.lowest, math.inf)
    return Problem(
        "simulation", model, error, model.start, bounds, model.least_deviation, lambda: model.least
    )


PROBLEMS = {
    "bowl": with_normal_noise("bowl", bowl, (4, -3, 3), 5, 1),
    "running sums": with_normal_noise("bowl", running_sums, (2, -2, 2, 2, -2, 2), 4, 1),
    "Powell": with_normal_noise("bowl", powell, (3, -1, 0, 1), 5, 1),
    "asymmetrical": with_normal_noise("bowl", asymmetrical, (-5,) * 10, 10, 1),
    "Rosenbrock": with_normal_noise("valley", rosen, (-1.2, 1), 3, 1),
    "curved chain": with_normal_noise("valley", curved_chain, (-0.5, 1.5) * 4, 3, 0.5),
    "peak, 2": with_normal_noise("peak", peak(0.5), (1.7, 0.4), 4, 0.05),
    "peak, 5": with_normal_noise("peak", peak(0.8), (1.6, 0.4, 1.7, 0.3, 1.5), 4, 0.05),
    "ring cut": ring_cut((0.3, 0.2, 0.3, 0.2)),
    "spin ring": spin_ring((1.2, -0.4, 0.9, 1.5, -0.2, 0.1)),
    **{name: simulation(name) for name in SIMULATIONS},
}
