"""Four stochastic simulations, each with half-open bounds and a poor start. None is tuned on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from scipy.optimize import minimize

import metasimplex as ms

TRUTH_REPLICATIONS, TRUTH_SEED = 20_000, 12345


@dataclass
class Simulation:
    cost: Callable[[np.ndarray, np.ndarray], float]  # of x, given one replication's draws
    draw: Callable[[np.random.Generator], np.ndarray]
    start: tuple[float, ...]
    lowest: float  # every variable's lower bound

    def __call__(self, x: np.ndarray, rng: np.random.Generator) -> float:
        return self.cost(x, self.draw(rng))

    def mean(self, x: np.ndarray) -> float:
        """Return the true value, from far more replications than any search gets."""
        return float(np.mean([self.cost(x, draws) for draws in self._many_draws]))

    @cached_property
    def least(self) -> float:
        return self.mean(self._minimizer)

    def least_deviation(self) -> float:
        """Return the standard deviation of one replication at the minimum."""
        return float(np.std([self.cost(self._minimizer, draws) for draws in self._many_draws]))

    @cached_property
    def _minimizer(self) -> np.ndarray:
        """Return the best point that this project's optimizer and then SciPy's can find."""
        bounds = [(self.lowest, None)] * len(self.start)
        near = ms.minimize(self, self.start, bounds=bounds, noisy=True, max_evals=50_000, seed=999)
        polished = minimize(
            self.mean, near.x, method="COBYQA", bounds=bounds, options={"maxfev": 100}
        )
        return polished.x

    @cached_property
    def _many_draws(self) -> list[np.ndarray]:
        rng = np.random.default_rng(TRUTH_SEED)
        return [self.draw(rng) for _ in range(TRUTH_REPLICATIONS)]


@njit
def tandem_queue(rates, draws):
    """Mean time through three servers in a row, plus what their service rates cost."""
    arrival, total, free_at = 0.0, 0.0, np.zeros(3)
    for customer in draws:
        arrival += customer[3]
        time = arrival
        for server in range(3):
            time = free_at[server] = max(time, free_at[server]) + customer[server] / rates[server]
        total += time - arrival
    return total / len(draws) + 0.5 * rates[0] + 1.5 * rates[1] + 3 * rates[2]


@njit
def inventory(policy, draws):
    """Cost per day of ordering up to s + Q whenever stock and orders fall below s."""
    reorder_point, quantity = policy
    stock = position = reorder_point
    due, total = np.zeros(len(draws) + 40), 0.0
    for day, (demand, delay) in enumerate(draws):
        if position < reorder_point:
            order = reorder_point + quantity - position
            due[day + 1 + min(38, int(3 * delay))] += order
            position, total = position + order, total + 400
        stock += due[day] - 100 * demand
        position -= 100 * demand
        total += stock if stock > 0 else -9 * stock
    return total / len(draws)


@njit
def project(means, draws):
    """Length of a project of eight tasks, plus a cost for making each one quick."""
    times = means * draws
    second = times[0]
    third = max(times[1], second + times[2])
    fourth = max(second + times[3], third + times[4])
    return max(fourth + times[5], third + times[6] + times[7]) + (1 / means).sum()


@njit
def clinic(gaps, visits):
    """Patients' waiting, and the doctor's idle time and overtime, for seven appointments."""
    booked, free_at, total = 0.0, visits[0], 0.0
    for gap, visit in zip(gaps, visits[1:]):  # noqa: B905  Numba has no strict zip
        booked += gap
        total += free_at - booked if free_at > booked else 2 * (booked - free_at)
        free_at = max(free_at, booked) + visit
    return total + 3 * max(0.0, free_at - 150)


SIMULATIONS = {
    "queue": Simulation(tandem_queue, lambda rng: rng.exponential(size=(100, 4)), (0.5, 9, 9), 0.1),
    "inventory": Simulation(inventory, lambda rng: rng.exponential(size=(100, 2)), (50, 2500), 0),
    "project": Simulation(project, lambda rng: rng.exponential(size=8), (8,) * 8, 0.01),
    "clinic": Simulation(clinic, lambda rng: rng.lognormal(2.8, 0.6, 7), (60,) * 6, 0),
}
