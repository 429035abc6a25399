"""Pest control in an orchard whose pests evolve resistance.

This is our own model, with invented numbers. From Kazmierczak (1996), who does not print his, it
takes only the shape: a dose for each of 6 chemicals in 20 steps of each of 25 years, in increments
up to 125% of the label's rate. Run this file to optimize the 3000 doses.
"""

import math

import numpy as np
from numba import njit

import metasimplex as ms

YEARS, STEPS, CHEMICALS = 25, 20, 6
BOUNDS, INCREMENT = (0.0, 1.25), 0.25
# For one dose at the label's rate: its price, and the logarithm of what it divides each group by.
PRICE = np.array([12.0, 16.0, 22.0, 28.0, 36.0, 45.0])
PEST_KILL = np.array([1.2, 1.0, 1.3, 0.9, 1.1, 1.4])
PREDATOR_KILL = np.array([0.9, 0.5, 0.6, 0.15, 0.1, 0.05])
RESISTANT_KILL, FITNESS_COST, FIRST_RESISTANCE = 0.15, 0.01, 1e-3
CROP, DISCOUNT = 4000.0, 0.96  # the worth of an undamaged harvest, and a year's delay


@njit
def spray(doses, resistance):
    """Select for resistance, with one gene per chemical. Return the pests' share that survives."""
    survival = 1.0
    for chemical in range(CHEMICALS):
        kill, share = doses[chemical] * PEST_KILL[chemical], resistance[chemical]
        resistant = share * (1 - FITNESS_COST) * math.exp(-RESISTANT_KILL * kill)
        alive = resistant + (1 - share) * math.exp(-kill)
        resistance[chemical] = max(FIRST_RESISTANCE, resistant / alive)
        survival *= alive
    return survival


@njit
def surplus(schedule, weather):
    """Return the discounted worth of all harvests, less that of the chemicals, per hectare."""
    doses, resistance = (
        schedule.reshape(YEARS, STEPS, CHEMICALS),
        np.full(CHEMICALS, FIRST_RESISTANCE),
    )
    pests, predators, total = 0.05, 0.05, 0.0  # as shares of what the orchard can carry
    for year in range(YEARS):
        damage = cost = 0.0
        for step in range(STEPS):
            dose = doses[year, step]
            pests *= spray(dose, resistance)
            predators *= math.exp(-(dose * PREDATOR_KILL).sum())
            cost += (dose * PRICE).sum()
            growth = weather[year, step] * (1 - pests) - 0.8 * predators
            predators = predators * math.exp(0.6 * pests - 0.1 - 0.3 * predators) + 0.002
            pests = pests * math.exp(growth) + 0.002  # some of each fly in
            damage += pests * step / STEPS  # fruit is hurt most near the harvest
        total += DISCOUNT**year * (CROP * math.exp(-0.4 * damage) - cost)
        pests, predators = 0.3 * pests, 0.3 * predators  # winter
    return total


def draw_weather(seed: int) -> np.ndarray:
    """Return the pests' growth rate in each step: highest in midsummer, and varying by year."""
    rng = np.random.default_rng(seed)
    season = 0.15 + 0.3 * np.sin(np.linspace(0, math.pi, STEPS))
    return season * rng.lognormal(0, 0.2, (YEARS, 1)) * rng.lognormal(0, 0.2, (YEARS, STEPS))


def calendar() -> np.ndarray:
    """Return a usual schedule: a full dose in every other step, with the chemicals in turn."""
    doses = np.zeros((YEARS * STEPS, CHEMICALS))
    steps = np.arange(0, len(doses), 2)
    doses[steps, steps // 2 % CHEMICALS] = 1.0
    return doses.ravel()


if __name__ == "__main__":
    start, weather = calendar(), draw_weather(0)
    options = {"bounds": BOUNDS, "increments": INCREMENT, "maximize": True, "history": False}
    result = ms.minimize(surplus, start, args=(weather,), max_evals=12_000, **options)
    print(f"from {surplus(start, weather):.0f} to {result.fun:.0f}. {result.message}")
