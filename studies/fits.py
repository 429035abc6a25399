"""`residuals=True` beside SciPy's `least_squares` and DFO-LS."""

import contextlib
import logging
import tempfile
import time
import zlib
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

import metasimplex as ms
from studies import problem_sets
from studies.index import Claim
from studies.nist import regressions
from studies.optimizers import BUDGET, GAP_LEFT, MISS, geometric, summary
from studies.reporting import markdown, run_study
from studies.solvers import Counted, quietly

OURS, SCIPY, DFO_LS = "`residuals=True`", ("`lm`", "`trf`"), "DFO-LS"
STOP_BUDGET, RIGHT, EXACT = 1000, 1e-6, 1e-20
NOISE, NOISY_GAP_LEFT, NOISY_BUDGET = 0.01, 1e-3, 100
FORMS = ("plain", "7 digits", "1% noise")
SYNTHETIC_FITS, SIZES, MANY_VARIABLES = 500, (10_000, 30_000, 100_000), 20


def ours(residuals, start, budget, form="plain", is_tight=False):
    noisy = form == "1% noise"
    options = {"max_evals": budget, "history": False, "noisy": noisy, "seed": 0}
    return ms.minimize(residuals, start, residuals=True, **options).x


def least_squares(method, residuals, start, budget, form="plain", is_tight=False):
    """The differences get the step that suits the errors: about their square root."""
    step = {"plain": None, "7 digits": 3e-4, "1% noise": 0.1}[form]
    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15 if is_tight else 1e-8)
    options = {"method": method, "x_scale": "jac", "diff_step": step, "max_nfev": budget}
    return optimize.least_squares(residuals, start, **options, **tolerances).x


def dfo_ls(residuals, start, budget, form="plain", is_tight=False):
    """It needs variables of about one size, so each is divided by its start."""
    import dfols

    logging.getLogger("dfols").setLevel(logging.ERROR)
    np.random.seed(0)
    scale = np.where(start == 0, 1.0, np.abs(start))
    options = {"rhoend": 1e-12 if is_tight else 1e-8, "objfun_has_noise": form == "1% noise"}
    return (
        scale
        * dfols.solve(lambda x: residuals(scale * x), start / scale, maxfun=budget, **options).x
    )


PEERS = {name: partial(least_squares, name.strip("`")) for name in SCIPY} | {DFO_LS: dfo_ls}
SOLVERS = {OURS: ours} | PEERS


def nist_run(solver: str, name: str, start: int) -> dict:
    fit, x, error = regressions()[name], None, np.nan
    budget = STOP_BUDGET * (len(fit.certified) + 1)
    counted = Counted(fit.residuals, budget)
    with quietly():
        if solver == OURS:
            result = ms.minimize(counted, fit.starts[start], residuals=True, history=False)
            # A sum of exponentials fits as well with its terms in another order.
            distances = np.abs(np.abs(result.x / fit.certified[:, np.newaxis]) - 1)
            x, order = result.x, optimize.linear_sum_assignment(distances)[1]
            error = np.abs(result.x_errors[order] / fit.deviations - 1).max()
        else:
            x = SOLVERS[solver](counted, fit.starts[start], budget)
    reached = np.nanmin(counted.values) if x is None else np.square(fit.residuals(x)).sum()
    is_right = reached <= (1 + RIGHT) * fit.sum_of_squares + EXACT
    return {
        "solver": solver,
        "set": name,
        "start": start + 1,
        "right": int(is_right),
        "false": int(solver == OURS and result.success and not is_right),
        "cost": len(counted.values) / (len(fit.certified) + 1),
        "error": error if is_right and fit.sum_of_squares > EXACT else np.nan,
    }


def nist(*solvers: str) -> pd.DataFrame:
    cases = product(solvers, regressions(), (0, 1))
    return pd.DataFrame(Parallel(-1)(delayed(nist_run)(*case) for case in cases))


def more_wild_run(solver: str, form: str, name: str) -> dict:
    """The calls up to the first whose true sum meets the target."""
    task, rng = (
        problem_sets.problem("Moré-Wild", name),
        np.random.default_rng(zlib.crc32(name.encode())),
    )
    vertices, is_noisy = len(task.start) + 1, form == "1% noise"
    budget = (NOISY_BUDGET if is_noisy else BUDGET) * vertices
    left = NOISY_GAP_LEFT if is_noisy else GAP_LEFT
    counted = Counted(
        task.residuals, budget, task.minimum + left * (task.objective(task.start) - task.minimum)
    )

    def seen(x: np.ndarray) -> np.ndarray:
        true = np.asarray(counted(x))
        if form == "7 digits":
            return np.array([float(f"{each:.6e}") for each in true])
        return true * (1 + NOISE * rng.normal(size=len(true))) if is_noisy else true

    with quietly(), contextlib.suppress(ValueError, np.linalg.LinAlgError):  # on an overflow
        SOLVERS[solver](seen, task.start.copy(), budget, form, is_tight=True)
    return {
        "solver": solver,
        "form": form,
        "problem": name,
        "cost": counted.calls_to(counted.target) / vertices,
    }


def more_wild(*solvers: str) -> pd.DataFrame:
    names = [name for group, name in problem_sets.names() if group == "Moré-Wild"]
    cases = product(solvers, FORMS, names)
    return pd.DataFrame(Parallel(-1)(delayed(more_wild_run)(*case) for case in cases))


def coverage() -> pd.DataFrame:
    hours, records = np.linspace(0, 4, 30), []
    margin = stats.t.ppf(0.975, len(hours) - 3)
    for seed in range(SYNTHETIC_FITS):
        rng = np.random.default_rng(seed)
        truth = rng.uniform([2, 0.8, 0.2], [5, 2, 1])

        def curve(x: np.ndarray) -> np.ndarray:
            return x[0] * np.exp(-x[1] * hours) + x[2]

        data = curve(truth) + rng.normal(0, 0.05, len(hours))
        result = ms.minimize(lambda x, y: curve(x) - y, [1, 1, 1], (data,), residuals=True)
        records.append(np.abs(result.x - truth) <= margin * result.x_errors)
    return pd.DataFrame(records, columns=["height", "rate", "offset"]).mean().to_frame().T


def large_fit(count: int) -> dict:
    """Fit ten peaks' heights and places. The time leaves out the objective's own."""
    import resource

    rng, places, inside = np.random.default_rng(0), np.linspace(0, 11, count), [0.0]
    truth = np.append(rng.uniform(1, 2, MANY_VARIABLES // 2), np.arange(1, MANY_VARIABLES // 2 + 1))

    def curve(x: np.ndarray) -> np.ndarray:
        started, (heights, centres) = time.process_time(), x.reshape(2, -1)
        values = sum(
            h * np.exp(-4 * (places - c) ** 2) for h, c in zip(heights, centres, strict=True)
        )
        inside[0] += time.process_time() - started
        return values

    data, start = curve(truth) + rng.normal(0, 0.05, count), truth + rng.normal(0, 0.05, len(truth))
    ms.minimize(lambda x: x**2 - 2, [1, 2], residuals=True)  # loads the compiled code
    inside[0], started = 0.0, time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder) / "fit.jsonl"
        result = ms.minimize(lambda x: curve(x) - data, start, residuals=True, journal=journal)
    return {
        "residuals": count,
        "calls": result.nfev,
        "success": result.success,
        "ms per call": 1e3 * (time.process_time() - started - inside[0]) / result.nfev,
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    }


def sizes() -> pd.DataFrame:
    with get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return pd.DataFrame(pool.map(large_fit, SIZES, chunksize=1))


def page(
    nist: pd.DataFrame,
    peer_nist: pd.DataFrame,
    more_wild: pd.DataFrame,
    peer_more_wild: pd.DataFrame,
    coverage: pd.DataFrame,
    sizes: pd.DataFrame,
) -> list[str | Claim]:
    both = pd.concat([nist, peer_nist])
    totals = both.groupby("solver", sort=False).agg(
        right=("right", "sum"), cost=("cost", geometric)
    )
    costs = pd.concat([more_wild, peer_more_wild]).groupby(["solver", "form"], sort=False).cost
    wrong = ", ".join(
        f"{row.set} from start {row.start}" for row in nist[nist.right == 0].itertuples()
    )
    by_run = both[both.right == 1].pivot_table("cost", ["set", "start"], "solver")
    ahead = by_run[list(PEERS)].lt(by_run[OURS].fillna(np.inf), axis=0).sum()
    return [
        "# Fits, beside `least_squares` and DFO-LS",
        *nist_claims(nist, totals),
        *more_wild_claims(costs.agg(geometric).unstack(), costs.count().unstack()),
        *other_claims(coverage, sizes),
        """
        `python -m studies.fits`. `lm` and `trf` are SciPy's `least_squares` with `x_scale="jac"`,
        and their differences count as calls. DFO-LS has each variable scaled by its start. A cost
        is the geometric mean of calls / (N + 1). No table was tuned on these sets, but both were
        run while the method was designed.
        """,
        "## NIST's regressions",
        f"""
        The 27 [nonlinear regressions of NIST's StRD](../studies/nist.py), from both starts. Each
        solver runs to its own stop, with its default tolerances. A fit is right if it reaches the
        certified sum of squares, to {RIGHT:g} of it. Its error bars are then compared with the
        certified ones, after terms that have swapped places are put back in order.
        """,
        markdown(totals.reset_index(), {"cost": ".1f"}),
        f"""
        Ours is {f"not right on {wrong}" if wrong else "right on all"}.
        False successes: {nist["false"].sum()}. The
        runs that a peer gets right in fewer calls, or alone:
        {"; ".join(f"{name}, {count}" for name, count in ahead.items())}.
        """,
        "## Moré and Wild's problems",
        f"""
        The cost to close all but {GAP_LEFT:g} of the gap within {BUDGET} (N + 1) calls, with the
        number solved in brackets. A miss costs {MISS}, and the peers have their tolerances off.
        With noise, each residual is multiplied by 1 + {NOISE:g} z at each call. The target is then
        {NOISY_GAP_LEFT:g} of the true gap, within {NOISY_BUDGET} (N + 1) calls, and ours and DFO-LS
        are told of the noise. SciPy's differences get a relative step of 3e-4 for 7 digits, and
        0.1 for noise.
        """,
        markdown(costs.agg(summary).unstack().loc[list(SOLVERS), list(FORMS)].reset_index()),
        "## Error bars",
        f"""
        The share of {SYNTHETIC_FITS} fits of a noisy decay, with seeds from 0, whose 95% interval
        from `x_errors` and Student's t holds the true parameter:
        """,
        markdown(coverage, dict.fromkeys(coverage, ".1%")),
        "## Many residuals",
        f"""
        A fit of {MANY_VARIABLES} parameters with a journal, each in a process of its own. The time
        is the processor's, without the objective. [The screening model](screening.md) is a fit
        under noise.
        """,
        markdown(sizes, {"ms per call": ".1f", "peak MB": ".0f"}),
    ]


def nist_claims(runs: pd.DataFrame, totals: pd.DataFrame) -> list[Claim]:
    own, scipy, worst = totals.loc[OURS], totals.loc[list(SCIPY)], runs.error.max()
    return [
        Claim(
            "NIST's 54 fits that are right, and the calls per N + 1",
            f"{own.right:.0f} in {own.cost:.1f}; "
            f"`least_squares` {scipy.right.max()} in {scipy.cost.min():.1f}",
            "52, in no more calls",
            own.right >= 52 and own.cost <= scipy.cost.min(),
        ),
        Claim("The worst error of their standard deviations", f"{worst:.1%}", "2%", worst <= 0.02),
    ]


def more_wild_claims(costs: pd.DataFrame, solved: pd.DataFrame) -> list[Claim]:
    claims = []
    for form, (most_scipy, most_dfo) in zip(FORMS, [(0.6, 0.8), (1, 1), (1, 1)], strict=True):
        cost, count = costs[form], solved[form]
        scipy, dfo = cost[OURS] / cost[list(SCIPY)].min(), cost[OURS] / cost[DFO_LS]
        claims.append(
            Claim(
                f"Moré-Wild, {form}: calls over those of `least_squares` and of DFO-LS",
                f"{scipy:.2f} and {dfo:.2f}; "
                f"{count[OURS]} solved, against {count[list(PEERS)].max()}",
                f"at most {most_scipy} and {most_dfo}, with as many solved",
                scipy <= most_scipy and dfo <= most_dfo and count[OURS] == count.max(),
            )
        )
    return claims


def other_claims(coverage: pd.DataFrame, sizes: pd.DataFrame) -> list[Claim]:
    shares, peak = coverage.iloc[0], sizes["peak MB"].max()
    growth = sizes["ms per call"].iloc[-1] / sizes["ms per call"].iloc[0]
    return [
        Claim(
            "Coverage of the 95% intervals of a fit's parameters",
            f"{shares.min():.1%} to {shares.max():.1%}",
            "92% to 98%",
            shares.between(0.92, 0.98).all(),
        ),
        Claim(
            "Peak memory for 100,000 residuals, and the time per call over that for 10,000",
            f"{peak:.0f} MB; {growth:.1f}",
            "1 GB; about 10",
            peak < 1000 and growth <= 12,
        ),
    ]


if __name__ == "__main__":
    # A child's peak memory is at least its parent's, so the sizes go first.
    parts = {
        "sizes": sizes,
        "nist": partial(nist, OURS),
        "peer_nist": partial(nist, *PEERS),
        "more_wild": partial(more_wild, OURS),
        "peer_more_wild": partial(more_wild, *PEERS),
        "coverage": coverage,
    }
    run_study("fits", parts, page)
