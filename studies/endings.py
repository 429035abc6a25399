"""Minima that are awkward to stop at, values with few digits, and narrow basins."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

import metasimplex as ms
from studies.index import Claim
from studies.optimizers import geometric
from studies.reporting import markdown, run_study
from studies.solvers import DIFFERENCING, quietly

SEEDS, PEAKS = 10, 200
TIMES = np.linspace(79, 121, 81)


def atoms(x):
    places = x.reshape(3, 3)
    distances = np.linalg.norm(places - np.roll(places, 1, axis=0), axis=1)
    return (distances**-12 - 2 * distances**-6).sum()


def decades(x):
    errors = x - 3.0 ** -np.arange(16)
    return np.arange(1, 17) @ errors**2 + errors.sum() ** 2


def linear_fit(seed: int):
    rng = np.random.default_rng(seed)
    matrix, data = rng.normal(size=(30, 10)), rng.normal(size=30)
    return lambda x: np.square(matrix @ x - data).sum()


def printed(objective):
    return lambda x: float(f"{objective(x):.6e}")


def single(objective):
    return lambda x: float(np.float32(objective(x)))


def raised_valley(x):
    return 1 + optimize.rosen(x)


AWKWARD = {
    "a valley of equal minima": (lambda x: (x @ x - 1) ** 2, [0.3, 0.5], None),
    "directions with no effect": (atoms, [0, 0, 0.1, 1.2, 0.1, 0, 0.3, 1.1, -0.2], None),
    "a singular Hessian": (lambda x: (np.arange(1, 7) @ x**2) ** 2, np.ones(6), None),
    "bounds with no slope": (lambda x: x @ x + x[1:] @ x[:-1] / 2, np.full(8, 2.0), (0, None)),
    "entries that span decades": (decades, np.ones(16), None),
    "a corner of a wide box": (
        lambda x: (np.arange(-3, 5) * x / 2 + 1) @ x,
        np.ones(8),
        (-1e5, 1e6),
    ),
    "seven printed digits": (printed(raised_valley), [-1.2, 1, 1, 1], None),
    "float32 values": (single(linear_fit(0)), np.ones(10), None),
}


def solve(solver: str, objective, start, bounds=None):
    with quietly():
        if solver == "auto":
            return ms.minimize(objective, start, bounds=bounds)
        return optimize.minimize(
            objective, start, method=solver, bounds=bounds and [bounds] * len(start)
        )


def awkward() -> pd.DataFrame:
    return pd.DataFrame(
        {
            "kind": kind,
            "solver": solver,
            "calls": result.nfev,
            "fun": result.fun,
            "success": result.success,
        }
        for kind, problem in AWKWARD.items()
        for solver in ("auto", "COBYQA", *DIFFERENCING)
        for result in [solve(solver, *problem)]
    )


def digits() -> pd.DataFrame:
    rows = []
    for seed in range(SEEDS):
        start = np.random.default_rng(seed).uniform(0.3, 1.7, 4)
        cases = {"valley": (raised_valley, start), "linear fit": (linear_fit(seed), np.ones(10))}
        for name, (objective, start) in cases.items():
            full = solve("auto", objective, start)
            for form, rounded in {"seven digits": printed, "float32": single}.items():
                result = solve("auto", rounded(objective), start)
                figures = {
                    "ratio": result.nfev / full.nfev,
                    "error": objective(result.x) / full.fun - 1,
                }
                rows.append({"problem": name, "values": form, "success": result.success, **figures})
    return pd.DataFrame(rows)


def peak(parameters):
    height, centre, width, base = parameters
    return height * np.exp(-0.5 * ((TIMES - centre) / width) ** 2) + base


def peak_fit(seed: int) -> list[dict]:
    rng = np.random.default_rng(seed)
    truth = np.array(
        [rng.uniform(20, 200), rng.uniform(95, 105), rng.uniform(1.5, 4), rng.uniform(2, 20)]
    )
    counts = rng.poisson(peak(truth))
    start = truth * rng.uniform(0.8, 1.2, 4)
    start[1] = truth[1] + truth[2] * rng.uniform(-2, 2)
    least = 2 * optimize.least_squares(lambda p: peak(p) - counts, truth).cost
    return [
        {
            "solver": solver,
            "calls": result.nfev,
            "right": result.fun < 1.0001 * least,
            "success": result.success,
        }
        for solver in ("auto", "Nelder-Mead", *DIFFERENCING)
        for result in [solve(solver, lambda p: np.square(peak(p) - counts).sum(), start)]
    ]


def peaks() -> pd.DataFrame:
    return pd.DataFrame([row for seed in range(PEAKS) for row in peak_fit(seed)])


def page(awkward: pd.DataFrame, digits: pd.DataFrame, peaks: pd.DataFrame) -> list[str | Claim]:
    cells = awkward.assign(
        cell=[
            f"{row.calls} ({row.fun:.7g}{'' if row.success else ', no success'})"
            for row in awkward.itertuples()
        ]
    )
    wide = partial(pd.DataFrame.pivot, index="kind", columns="solver")
    calls = wide(awkward, values="calls")
    rounded = digits.groupby(["problem", "values"]).agg(
        **{
            "calls over full precision": ("ratio", geometric),
            "successes": ("success", "sum"),
            "worst relative error": ("error", "max"),
        }
    )
    fits = peaks.assign(wrong=peaks.success & ~peaks.right).groupby("solver", sort=False)
    fits = fits.agg(
        right=("right", "sum"),
        calls=("calls", geometric),
        **{"successes that are not right": ("wrong", "sum")},
    )
    worst, ratio = (calls.auto / calls.COBYQA).max(), rounded.iloc[:, 0].max()
    own, theirs = fits.loc["auto"], fits.loc["Nelder-Mead"]
    return [
        "# Awkward minima, few digits and narrow basins",
        Claim(
            "Calls to stop at an awkward minimum over COBYQA's, at worst",
            f"{worst:.2f}",
            "at most 2",
            worst <= 2,
        ),
        Claim(
            "Calls with seven digits or float32 over full precision, at worst",
            f"{ratio:.2f}",
            "at most 1.3",
            ratio <= 1.3,
        ),
        Claim(
            f"Peak fits that are right, of {PEAKS}, and their calls",
            f"{own.right:.0f} in {own.calls:.0f}; "
            f"SciPy's Nelder-Mead {theirs.right:.0f} in {theirs.calls:.0f}",
            "as many, in fewer calls",
            own.right >= theirs.right and own.calls < theirs.calls,
        ),
        """
        `python -m studies.endings`. Every solver has its default options, and SciPy's differences
        count as calls. The tuning family has problems of these kinds, but not these problems. The
        first table's were run while the checks were designed.
        """,
        "## Awkward minima",
        "Calls to the stop, with the value there:",
        markdown(
            wide(cells, values="cell")
            .loc[list(AWKWARD), ["auto", "COBYQA", *DIFFERENCING]]
            .reset_index()
        ),
        "## Few digits",
        f"Each row has {SEEDS} seeds. The error is that of the unrounded objective at the answer.",
        markdown(
            rounded.reset_index(),
            {"calls over full precision": ".2f", "worst relative error": ".0e"},
        ),
        "## Narrow basins",
        f"""
        {PEAKS} least-squares fits of a Gaussian peak near 100 to Poisson counts, with seeds from 0.
        The centre starts up to two widths off, and the rest up to 20%. A fit is right if its sum is
        within 1e-4 of the least. One that is not may have ended in another true local minimum.
        """,
        markdown(fits.reset_index(), {"calls": ".0f"}),
    ]


if __name__ == "__main__":
    run_study("endings", {"awkward": awkward, "digits": digits, "peaks": peaks}, page)
