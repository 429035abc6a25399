"""Koshel's section 4.2: standard and tuned factors on a ray-traced concentrator."""

import math
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize

import metasimplex as ms
from metasimplex.report.koshel import koshel_printed
from studies.index import Claim
from studies.reporting import embed, markdown, new_figure, run_study, with_margin
from studies.simulators import concentrator as cpc

SEEDS, FATOL, BUDGET = 100, 1e-4, 500
FRESH_RAYS, FRESH_SEED, CLOSE = 2**16, 10**6, 0.01
NEARBY = 0.02  # of each range
KOSHEL = koshel_printed().query("table == 2 and dim == 2").iloc[0]
SOLVERS = {
    "standard": {"method": "nelder-mead", "factors": "standard"},
    "Koshel's Table 2": {"method": "nelder-mead", "factors": ms.Factors(*KOSHEL.iloc[2:6])},
    "parabolic table": {"method": "nelder-mead", "factors": "parabolic"},
    "general table": {"method": "nelder-mead", "factors": "general"},
    "auto": {},
    "SciPy's Nelder-Mead": None,
}
TABLE_3 = pd.DataFrame(
    [("standard", 25.27, 89.14, 1.213, 66), ("Koshel's Table 2", 24.40, 87.33, 1.199, 47)],
    columns=["factors", "radius", "half-angle", "merit", "iterations"],
)


def area_ratio(ray: np.ndarray, step: float = 1e-7) -> float:
    """Return the volume in phase space that a thin bundle of rays leaves with, over its first."""
    changes = [
        np.subtract(cpc.trace_one(*(ray + offset)), cpc.trace_one(*(ray - offset))) / (2 * step)
        for offset in step * np.eye(4)
    ]
    return abs(np.linalg.det(changes))


def random_rays(count: int, seed: int) -> np.ndarray:
    """Return places in the aperture and directions, each uniform over a disc."""
    rng = np.random.default_rng(seed)
    discs = np.sqrt(rng.random((count, 2))) * np.exp(2j * math.pi * rng.random((count, 2)))
    return (discs * [cpc.APERTURE, 1]).view(float)


def etendue() -> pd.DataFrame:
    errors = np.abs([area_ratio(ray) - 1 for ray in random_rays(1000, 0)])
    shares = cpc.ring_shares(np.array([cpc.APERTURE, 90]), cpc.draw_rays(0, 2**20))
    radiances = {f"ring {ring + 1}": share * cpc.RINGS for ring, share in enumerate(shares)}
    return pd.DataFrame([{"error": np.quantile(errors, 0.99), "kept": shares.sum(), **radiances}])


def is_beaten_nearby(result: optimize.OptimizeResult, rays: np.ndarray) -> bool:
    lower, upper = np.transpose(cpc.BOUNDS)
    offsets = np.array(list(product(np.linspace(-NEARBY, NEARBY, 5), repeat=2))) * (upper - lower)
    around = (result.x + offsets).clip(lower, upper)
    return min(cpc.merit(point, rays) for point in around) < result.fun - CLOSE


def one_seed(seed: int) -> list[dict]:
    rays, fresh = cpc.draw_rays(seed), cpc.draw_rays(FRESH_SEED, FRESH_RAYS)
    simplex = np.random.default_rng(seed).uniform(*np.transpose(cpc.BOUNDS), (3, 2))
    least = cpc.merit(np.array([cpc.APERTURE, 90]), fresh)
    problem = {"fun": cpc.merit, "x0": simplex[0], "args": (rays,), "bounds": cpc.BOUNDS}
    shared = {"initial_simplex": simplex, "fatol": FATOL, "xatol": math.inf}
    records = []
    for solver, options in SOLVERS.items():
        if options is None:
            peer = shared | {"maxfev": BUDGET}
            result = optimize.minimize(**problem, method="Nelder-Mead", options=peer)
        else:
            result = ms.minimize(**problem, **shared, max_evals=BUDGET, **options)
        excess = cpc.merit(result.x, fresh) - least
        counts = {"iterations": result.nit, "evaluations": result.nfev, "excess": round(excess, 4)}
        is_false = result.success and excess > CLOSE and is_beaten_nearby(result, rays)
        claims = {"success": int(result.success), "false": int(is_false)}
        records.append({"solver": solver, "seed": seed, **counts, **claims})
    return records


def runs() -> pd.DataFrame:
    seeds = Parallel(-1)(delayed(one_seed)(seed) for seed in range(SEEDS))
    return pd.DataFrame([record for records in seeds for record in records])


def page(etendue: pd.DataFrame, runs: pd.DataFrame) -> list[str | Claim]:
    check, ratios = etendue.iloc[0], iteration_ratios(runs)
    printed = TABLE_3.iterations[1] / TABLE_3.iterations[0]
    return [
        "# Koshel's concentrator",
        *claims(ratios, printed),
        f"""
        `python -m studies.concentrator`. [The simulator](../studies/simulators/concentrator.py)
        traces {cpc.RAYS} rays from a disc source through a mirror CPC with an aperture of
        {cpc.APERTURE} mm and a beam of 30°. The variables are the source's radius and half-angle.
        The merit is his equation 8, with the beam cut into {cpc.RINGS} rings of equal étendue. He
        does not say how he bins or scales the intensity, so the merits are not comparable.
        """,
        "## The tracer conserves étendue",
        f"""
        For 99% of 1000 random rays, a thin bundle keeps its volume in phase space to within
        {check.error:.0e}. With the aperture filled, no ring may be brighter than the source, and
        only the rim may lose skew rays. {check.kept:.1%} of 2²⁰ rays stay in the beam, and each
        ring has this share of the source's radiance:
        """,
        markdown(etendue.filter(like="ring")),
        "## Standard and tuned factors",
        f"""
        Each of {SEEDS} seeds draws its rays and one random simplex for all the solvers, which stop
        when their values agree to {FATOL:g}. The answer is scored on {FRESH_RAYS} fresh rays, and
        has arrived if its merit is within {CLOSE} of the filled aperture's, the best there is. The
        others end in a shallow dip far from it. A success there is false if a point within
        {NEARBY:.0%} of each range is better by {CLOSE}. Means have their 95% margins, and our
        evaluations include the final checks. SciPy is the quickest here, since it clips onto the
        bounds and the best point is their corner.
        """,
        markdown(summary(runs)),
        "## Beside Table 3",
        markdown(TABLE_3, {"radius": ".2f", "half-angle": ".2f"}),
        f"""
        His columns "Stopping" and "FOM" are read here as the merit and the iterations. His single
        pair of runs has a ratio of {printed:.2f}. With his factors, our ratio has a geometric mean
        of **{math.exp(np.log(ratios).mean()):.2f}**, and nine tenths of the seeds lie between
        {ratios.quantile(0.05):.2f} and {ratios.quantile(0.95):.2f}.
        {(ratios <= printed).mean():.0%} of them do as well as his, and {(ratios > 1).mean():.0%}
        lose to the standard factors.
        """,
        embed(figure(ratios, printed), "concentrator", "The merit, and the ratio of iterations"),
    ]


def iteration_ratios(runs: pd.DataFrame) -> pd.Series:
    iterations = runs.pivot(index="seed", columns="solver", values="iterations")
    return iterations["Koshel's Table 2"] / iterations["standard"]


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    runs = runs.assign(arrived=runs.excess <= CLOSE)
    columns = dict.fromkeys(("iterations", "evaluations"), with_margin)
    counts = dict.fromkeys(("arrived", "success", "false"), "sum")
    return runs.groupby("solver", sort=False).agg(columns | counts).reset_index()


def figure(ratios: pd.Series, printed: float):
    picture, rays = new_figure(9, 3.2), cpc.draw_rays(0, 2**12)
    left, right = picture.subplots(1, 2)
    radii, angles = (np.linspace(*limits, 30) for limits in cpc.BOUNDS)
    merits = [[cpc.merit(np.array([radius, angle]), rays) for radius in radii] for angle in angles]
    levels = np.arange(0, 3.1, 0.25)
    picture.colorbar(left.contourf(radii, angles, merits, levels, extend="max"), label="merit")
    left.plot(TABLE_3.radius, TABLE_3["half-angle"], "x", color="red", clip_on=False)
    left.set(xlabel="radius (mm)", ylabel="half-angle (°)", title="crosses: Table 3's answers")
    right.hist(ratios, 20)
    right.axvline(printed, color="red", label="Table 3")
    right.set(xlabel="iterations, Koshel's factors over standard", ylabel="seeds")
    right.legend()
    return picture


def claims(ratios: pd.Series, printed: float) -> list[Claim]:
    figure = f"{math.exp(np.log(ratios).mean()):.2f}; his single run {printed:.2f}"
    return [Claim("Iterations on the concentrator, Koshel's factors over standard", figure)]


if __name__ == "__main__":
    run_study("concentrator", {"etendue": etendue, "runs": runs}, page)
