"""Tunes on many fits of one nonlinear model, and measures the gain on new fits."""

import numba
import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import metasimplex as ms
from studies.index import Claim
from studies.reporting import markdown, run_study

DIM, FRESH_FITS, FRESH_SEED, GAP_LEFT = 4, 100, 100, 1e-6
BUDGET = 48
CHANNELS = np.linspace(480.0, 560.0, 81)
COSTS = {"prior": "with its prior", "calls": "calls that it cost", "repaid": "solves that repay it"}
USES = {"general": ("nelder-mead", "factors"), "model": ("auto", "model")}


@numba.njit
def residuals(x, counts):
    height, centre, width, background = x
    return height * np.exp(-0.5 * ((CHANNELS - centre) / width) ** 2) + background - counts


@numba.njit
def misfit(x, counts):
    return np.sum(residuals(x, counts) ** 2)


def spectral_line(dim: int, rng: np.random.Generator) -> dict:
    """Return a fit to synthetic counts, from a start that is read off the data."""
    truth = rng.uniform([100, 505, 3, 10], [1000, 535, 9, 60])
    counts = rng.poisson(residuals(truth, np.zeros(len(CHANNELS)))).astype(float)
    start = [np.ptp(counts), CHANNELS[counts.argmax()], 5.0, np.median(counts)]
    return {"fun": misfit, "x0": np.array(start), "args": (counts,)}


def costs(fit: dict, **options) -> tuple[float, int]:
    """Return the evaluations to reach the minimum that SciPy finds, and those to the stop."""
    least = 2 * least_squares(residuals, fit["x0"], args=fit["args"], xtol=1e-14, ftol=1e-14).cost
    gaps = ms.minimize(**fit, **options).history.fun.to_numpy() - least
    is_close = gaps <= GAP_LEFT * gaps[0]
    return is_close.argmax() + 1 if is_close.any() else np.nan, len(gaps)


def gains() -> pd.DataFrame:
    rng, records = np.random.default_rng(FRESH_SEED), []
    fits = [spectral_line(DIM, rng) for _ in range(FRESH_FITS)]
    for profile, (method, option) in USES.items():
        table = ms.tune(
            profile, DIM, "optuna", sampler="cmaes", budget=BUDGET, problems=spectral_line
        )
        default, tuned, warm = (
            pd.DataFrame(costs(fit, method=method, **options) for fit in fits)
            for options in ({}, {option: table}, {"prior": table})
        )
        row = table.rows[0]
        record = {"profile": profile, "method": method, "note": row.note}
        record |= row.gain_over_standard._asdict()
        record |= {
            "prior": row.gain_with_prior.value,
            "calls": row.calls,
            "repaid": row.repaid_after,
        }
        for name, runs in {"default": default, "tuned": tuned, "as a prior": warm}.items():
            record[f"{name}, to the minimum"], record[f"{name}, to the stop"] = runs.mean()
            record[f"{name}, missed"] = runs[0].isna().sum()
        records.append(record)
    return pd.DataFrame(records)


def page(gains: pd.DataFrame) -> list[str | Claim]:
    reported = [
        f"{row.value:.0%} ({row.low:.0%} to {row.high:.0%})" if pd.isna(row.note) else row.note
        for row in gains.itertuples()
    ]
    measured = gains.drop(columns=["profile", "note", "value", "low", "high", *COSTS])
    return [
        "# Tuning on a family of fits",
        *claims(gains),
        f"""
        `python -m studies.own_problems`. Each problem fits a Gaussian line and a background to 81
        channels of synthetic counts, from a start that is read off the data. The family goes to
        `ms.tune(problems=...)` as a factory, with CMA-ES, {BUDGET} candidates and seed 0. This is
        the saving that it reports against the default tables, with its 95% interval:
        """,
        markdown(
            gains[["profile", "method"]]
            .assign(saving=reported)
            .join(gains[list(COSTS)].rename(columns=COSTS)),
            {COSTS["prior"]: ".0%", COSTS["repaid"]: ".0f"},
        ),
        f"""
        As a check, `ms.minimize` then runs on {FRESH_FITS} new fits (seed {FRESH_SEED}). These are
        its mean evaluations to close all but {GAP_LEFT:g} of the gap to the minimum that SciPy's
        `least_squares` finds, and to its own stop, and the fits on which it missed that minimum.
        """,
        markdown(measured, dict.fromkeys(measured.columns[1:], ".0f")),
    ]


def claims(gains: pd.DataFrame) -> list[Claim]:
    saved = " and ".join(f"{row.value:.0%} (`{row.method}`)" for row in gains.itertuples())
    return [
        Claim("Saved by tuning on a family of fits", saved, "a clear gain", gains.low.min() > 0),
        Claim("Saved with its prior too", " and ".join(f"{each:.0%}" for each in gains.prior)),
    ]


if __name__ == "__main__":
    run_study("own_problems", {"gains": gains}, page)
