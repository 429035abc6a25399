"""Whether the tuner's intervals, forecasts and pilots hold on new problems."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import metasimplex as ms
from studies.index import Claim
from studies.reporting import markdown, run_study

SEEDS, PROBLEMS, FRESH, BUDGET = range(9), 32, 80, 25
NULL_SEEDS, PILOT_SEEDS, WHOLE_SEEDS = range(100), range(40), range(2)
TIMES = np.linspace(0, 10, 21)
ALONE = {"n_jobs": 1, "progress": False}
# The simplex's first step, where it is about best and where it is about 30% dearer.
STEPS = {"nothing": 0.5, "30%": 0.01}


def quartic(rng):
    centre = rng.uniform(500, 900, 2)
    return lambda x: np.sum((x - centre) ** 4), centre + rng.normal(size=2)


def growth(rng):
    data = rng.normal(2, 0.2) * np.exp(rng.normal(0.2, 0.01) * TIMES) + rng.normal(0, 0.1, 21)
    return lambda p: np.square(p[0] * np.exp(p[1] * TIMES) - data).sum(), rng.normal([1, 2], 0.1)


def valley(rng):
    a, b = rng.uniform(0.5, 1.5), rng.uniform(10, 100)
    return lambda x: (a - x[0]) ** 2 + b * (x[1] - x[0] ** 2) ** 2, rng.normal([-1.2, 1], 0.3)


def near_bowl(rng):
    matrix, centre = rng.normal(size=(4, 3)), rng.uniform(5, 10, 3)
    return lambda x: np.square(matrix @ (x - centre)).sum(), centre + rng.normal(0, 0.2, 3)


def distinct(make, rng):
    return [make(rng) for _ in range(PROBLEMS)]


def near_copies(make, rng):
    """Twelve problems, each from three starts that differ in the fourth digit."""
    originals = [make(rng) for _ in range(12)]
    return [(fun, x0 + rng.normal(0, 1e-4, len(x0))) for fun, x0 in originals for _ in range(3)]


FAMILIES = {
    "quartic wells, from close starts": (quartic, distinct),
    "growth fits, from very high starts": (growth, distinct),
    "curved valleys": (valley, distinct),
    "tilted bowls, from close starts": (near_bowl, distinct),
    "the same, as near copies": (near_bowl, near_copies),
}


def simplex(fun, x0, turn, step=STEPS["nothing"], stretch=1.0):
    """SciPy's Nelder-Mead in two variables, from a first simplex that is turned by an angle."""
    edges = np.array(
        [[np.cos(turn), np.sin(turn)], [-stretch * np.sin(turn), stretch * np.cos(turn)]]
    )
    vertices = np.vstack([x0, x0 + step * (0.3 + np.abs(x0).max()) * edges])
    options = {"initial_simplex": vertices, "xatol": 0, "fatol": 0, "maxfev": 10**6}
    minimize(fun, x0, method="Nelder-Mead", options=options)


TURN = {"turn": {"start": 0.0, "min": -3.14, "max": 3.14}}


def whole_solves(problems, **options) -> float:
    runs = (ms.minimize(*each, method="nelder-mead", history=False, **options) for each in problems)
    return np.exp(np.mean([np.log(run.nfev) for run in runs]))


def coverage() -> pd.DataFrame:
    """The fresh gains come from plain calls of `minimize`, which share no code with the tuner."""
    records = []
    for (family, (make, draw)), seed in product(FAMILIES.items(), SEEDS):
        rng = np.random.default_rng(seed)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # it names the high starts and the copies
            table = ms.tune(problems=draw(make, rng), budget=BUDGET, seed=seed, **ALONE)
            (row,), fresh = table.rows, [make(rng) for _ in range(FRESH)]
            default = whole_solves(fresh)
            for figure, stated, option in (
                ("settings", row.gain_over_standard, "factors"),
                ("prior", row.gain_with_prior, "prior"),
            ):
                records.append(
                    {"family": family, "seed": seed, "figure": figure, **stated._asdict()}
                    | {"fresh": 1 - whole_solves(fresh, **{option: table}) / default}
                    | {"forecast": row.expected_calls / row.calls}
                )
    return pd.DataFrame(records)


def nothing_to_gain() -> pd.DataFrame:
    """Starts on the wells are symmetric, so the angle changes each path but hardly their mean."""
    options = {"solver": simplex, "space": TURN, "budget": 17, "runs": 6, **ALONE}
    rows = (ms.tune("parabolic", 2, seed=seed, **options).rows[0] for seed in NULL_SEEDS)
    return pd.DataFrame(
        {"tuned": row.tuned, "forecast": row.expected_calls / row.calls} for row in rows
    )


def pilots() -> pd.DataFrame:
    records = []
    for saves, step in STEPS.items():
        space = TURN | {
            "step": {"start": step, "min": 0.001, "max": 10, "log": True},
            "stretch": {"start": 1.0, "min": 0.1, "max": 10, "log": True},
        }
        for is_pilot, seeds in ((True, PILOT_SEEDS), (False, WHOLE_SEEDS)):
            for seed in seeds:
                table = ms.tune(
                    "smooth", 2, seed=seed, solver=simplex, space=space, pilot=is_pilot, **ALONE
                )
                (row,) = table.rows
                gain = np.nan if is_pilot else ms.score(table, 2, solver=simplex, runs=300).gain
                records.append(
                    {"saves": saves, "pilot": is_pilot, "promising": row.promising, "gain": gain}
                    | {"calls": row.calls, "expected": row.expected_calls}
                )
    return pd.DataFrame(records)


def page(coverage, nothing_to_gain, pilots) -> list[str | Claim]:
    coverage["holds"] = coverage.fresh.between(coverage.low - 1e-5, coverage.high + 1e-5)
    settings, priors = (coverage.query("figure == @name") for name in ("settings", "prior"))
    claimed, brief, whole = (
        settings.query("value > 0"),
        pilots.query("pilot"),
        pilots.query("not pilot"),
    )
    forecasts = pd.concat(
        [settings.forecast, nothing_to_gain.forecast, whole.expected / whole.calls]
    )
    is_right = brief.promising.astype(bool) == (brief.saves != "nothing")
    by_family = settings.groupby("family", sort=False).agg(
        **{"claim a gain": ("value", lambda gains: int((gains > 0).sum()))},
        **{
            "stated": ("value", "mean"),
            "fresh": ("fresh", "mean"),
            "intervals that hold": ("holds", "sum"),
        },
    )
    by_family["the prior's that hold"] = priors.groupby("family", sort=False).holds.sum()
    verdicts = pd.DataFrame(
        {
            "a whole tuning saves": whole.groupby("saves").gain.mean(),
            "pilots that are right": is_right.groupby(brief.saves).sum(),
            "a pilot's share of its calls": brief.groupby("saves").calls.mean()
            / whole.groupby("saves").calls.mean(),
        }
    )
    span = f"{forecasts.min():.2f} to {forecasts.max():.2f}"
    held = f"{settings.holds.sum()} of {len(settings)}"
    false, right = nothing_to_gain.tuned, f"{is_right.sum()} of {len(is_right)}"
    return [
        "# Whether the tuner's figures hold",
        Claim(
            "Stated intervals that hold the gain on fresh problems",
            held,
            "85%",
            settings.holds.mean() >= 0.85,
        ),
        Claim(
            "Claims of a gain where there is none",
            f"{false.sum()} of {len(false)}",
            "at most 5%",
            false.mean() <= 0.05,
        ),
        Claim("Forecast over the calls made", span, "0.5 to 2", forecasts.between(0.5, 2).all()),
        Claim("Pilots that tell a gain of 30% from none", right, "9 in 10", is_right.mean() >= 0.9),
        f"""
        The stated 95% interval holds the gain that fresh problems give in {held} small tunings.
        Of the {len(claimed)} that claim a gain, it does so in {claimed.holds.sum()}, and the
        interval of the prior in {priors.holds.sum()} of {len(priors)}.
        `python -m studies.tuning_trust` measures this page.
        """,
        "## Intervals",
        f"""
        Each family is tuned with {len(SEEDS)} seeds, on {PROBLEMS} problems or 36 near copies, with
        {BUDGET} candidates, for `method="nelder-mead"`. The fresh gain is that of whole solves by
        `ms.minimize` on {FRESH} new problems, so it has an error of its own. A row that keeps the
        defaults states a gain of 0, which holds.
        """,
        markdown(by_family.reset_index(), {"stated": ".1%", "fresh": ".1%"}),
        f"""
        Where nothing can be gained, {false.sum()} of {len(false)} tunings claim a gain. There the
        only setting is the angle of SciPy's first simplex, on wells from random starts. It changes
        every path, but hardly the mean. Over all these tunings, the forecast is {span} times the
        calls that were made.
        """,
        "## Pilots",
        f"""
        The solver is SciPy's simplex on the smooth problems of two variables, with the size, shape
        and angle of its first simplex as settings. Its default size is about the best, or else too
        small. Each case gets {len(PILOT_SEEDS)} pilots, and {len(WHOLE_SEEDS)} whole tunings
        with the default budget, which are scored on 300 new problems.
        """,
        markdown(
            verdicts.reset_index(names="meant to save"), dict.fromkeys(verdicts.columns[::2], ".1%")
        ),
    ]


if __name__ == "__main__":
    parts = {"coverage": coverage, "nothing_to_gain": nothing_to_gain, "pilots": pilots}
    run_study("tuning_trust", parts, page)
