"""Tunes a few dimensions, applies the table to a curve fit, and shows the advice for R."""

from pathlib import Path

import numpy as np
from scipy import optimize

import metasimplex as ms
from metasimplex.report.koshel import koshel_printed

TABLE = Path("build/quickstart.json")
COLUMNS = ["reflection", "expansion", "contraction", "fom"]
TIMES = np.linspace(0, 4, 40)


def signal(parameters: np.ndarray) -> np.ndarray:
    amplitude, decay, frequency = parameters
    return amplitude * np.exp(-decay * TIMES) * np.cos(frequency * TIMES)


def misfit(parameters: np.ndarray) -> float:
    return np.square(signal(parameters) - signal(np.array([2.0, 0.7, 3.0]))).sum()


def main() -> None:
    table = ms.tune("parabolic", dims=[2, 3, 7, 10], runs=500, budget=200, seed=0, progress=True)
    TABLE.parent.mkdir(exist_ok=True)
    table.save(TABLE)
    ours = table.to_frame().set_index("dim")[COLUMNS]
    printed = koshel_printed().query("table == 1").set_index("dim")[COLUMNS]
    print(f"\nSaved {TABLE}. Koshel's Table 1 is in brackets; a FOM below 1 beats the standard.\n")
    beside = ours.map("{:.3f}".format) + printed.loc[ours.index].map(" ({:.3f})".format)
    print(beside.reset_index().to_string(index=False))

    start, stop = [1.0, 1.0, 2.5], {"xatol": 1e-6, "fatol": 1e-10}
    runs = {
        "SciPy's Nelder-Mead": optimize.minimize(misfit, start, method="Nelder-Mead", options=stop),
        "plain, with the new table": ms.minimize(misfit, start, (), "nelder-mead", TABLE, **stop),
        "the default method": ms.minimize(misfit, start, **stop),
    }
    print("\nFitting a damped oscillation whose true parameters are 2, 0.7 and 3:\n")
    for name, result in runs.items():
        print(f"  {name:<26} {result.nfev:4d} evaluations   x = {result.x.round(5)}")

    print(f"\nAdvice for another library:\n\n{ms.recommend(10, solver='r-optim')}")


if __name__ == "__main__":
    main()
