"""Error bars against exact ones, over fits with offsets, odd scales, rounding and idle limits."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

import metasimplex as ms
from metasimplex.core.arrays import Array
from studies.index import Claim
from studies.reporting import markdown, run_study

SEEDS, CLOSE, TARGET = 6, 0.1, 0.95
ROWS = np.linspace(0, 4, 40)
# Each model, with its parameters and the one among them that may have a large offset.
MODELS = {
    "decay": (lambda p, t: p[0] * np.exp(-p[1] * t) + p[2], [3.0, 1.3, 0.5], 2),
    "line shape": (lambda p, t: p[0] / (1 + ((t - p[1]) / p[2]) ** 2), [2.0, 2.1, 0.4], 1),
    "saturation": (lambda p, t: p[0] * t / (p[1] + t) + p[2], [4.0, 0.8, 0.6], 2),
    "wave": (lambda p, t: p[0] * np.sin(p[1] * t + p[2]) + p[3], [2.0, 2.5, 0.7, 1.0], 3),
    "drift": (lambda p, t: p[0] + p[1] * t, [1.0, 0.7], None),
}
FORMS = ("plain", "offset", "scales", "rounded", "idle limits", "all four")
METHODS = ("auto", "nelder-mead")


class Case(NamedTuple):
    """A fit, with its exact Jacobian."""

    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    start: Array
    options: dict


def case(model: str, form: str, seed: int) -> Case:
    curve, truth, shifted = MODELS[model]
    rng = np.random.default_rng([list(MODELS).index(model), FORMS.index(form), seed])
    truth, has = np.array(truth), lambda name: form in (name, "all four")
    scales = 10 ** rng.uniform(-6, 6, len(truth)) if has("scales") else np.ones(len(truth))
    height = 10 ** rng.uniform(-6, 6) if has("scales") else 1.0
    offset = 10 ** rng.uniform(3, 9) * has("offset")
    shift, times = offset * (np.arange(len(truth)) == shifted), ROWS
    if model == "drift":  # against clock time, which makes its two columns nearly parallel
        times, truth = ROWS + offset, truth - [truth[1] * offset, 0]
    decimals = int(rng.integers(2, 7)) if has("rounded") else None
    noise = 10 ** rng.uniform(-2, -1) * rng.normal(size=len(ROWS))
    data = curve(truth, times) + noise

    def residuals(x: Array) -> Array:
        values = curve(x / scales - shift, times)
        return height * ((values if decimals is None else values.round(decimals)) - data)

    def jacobian(x: Array) -> Array:
        """By the complex step, which is exact to rounding (Squire and Trapp, 1998)."""
        moved = x / scales - shift + 1e-30j * np.eye(len(x))
        return height * np.array([curve(p, times).imag for p in moved]).T / 1e-30 / scales

    steps = 0.1 * np.abs(MODELS[model][1])
    start = truth + 0.3 * steps * rng.normal(size=len(truth))
    if model == "drift":
        start[0] -= (start[1] - truth[1]) * offset
    options = {"step": steps * scales} if offset else {}
    if has("idle limits"):
        room = 10 ** rng.uniform(0.5, 9, len(truth)) * np.maximum(np.abs(truth), 1)
        options["bounds"] = (shift + truth + [[-1], [1]] * room).T * scales[:, np.newaxis]
        options["constraints"] = LinearConstraint(1 / scales, -np.inf, 1e9 + 10 * offset)
    return Case(residuals, jacobian, (start + shift) * scales, options)


def exact_errors(jacobian: Array, residuals: Array) -> Array:
    lengths = np.linalg.norm(jacobian, axis=0)
    inverse = np.linalg.inv(np.linalg.qr(jacobian / lengths, mode="r"))
    variance = residuals @ residuals / (len(residuals) - len(lengths))
    return np.sqrt(variance) * np.linalg.norm(inverse, axis=1) / lengths


def one_fit(model: str, form: str, seed: int, method: str) -> list[dict]:
    fit = case(model, form, seed)
    options = fit.options | {"method": method, "residuals": True, "history": False}
    if "constraints" in options and method == "nelder-mead":  # which takes bounds only
        del options["constraints"]
    with np.errstate(all="ignore"):
        result = ms.minimize(fit.residuals, fit.start, **options)
    ratios = result.x_errors / exact_errors(fit.jacobian(result.x), result.residuals)
    labels = {"model": model, "form": form, "seed": seed, "method": method, "calls": result.nfev}
    is_said = "unsure" in result.message or "no error bars" in result.message
    return [labels | {"ratio": each, "said": is_said or np.isinf(each)} for each in ratios]


def bars() -> pd.DataFrame:
    cases = product(MODELS, FORMS, range(SEEDS), METHODS)
    return pd.DataFrame([bar for each in cases for bar in one_fit(*each)])


def page(bars: pd.DataFrame) -> list[str | Claim]:
    is_close = (bars.ratio - 1).abs() <= CLOSE
    bars = bars.assign(close=is_close, silent=~is_close & ~bars.said)
    columns = {
        "error bars": ("close", "size"),
        "within 10%": ("close", "mean"),
        "said to be unsure, infinite or missing": ("said", "sum"),
        "off in silence": ("silent", "sum"),
    }
    table = bars.groupby("form", sort=False).agg(**columns).reset_index()
    share, silent = is_close.mean(), bars.silent.sum()
    return [
        "# Error bars against exact ones",
        Claim(
            "Error bars within 10% of the exact ones, and those that are off in silence",
            f"{share:.1%} of {len(bars)}; {silent}",
            "95%; none",
            share >= TARGET and not silent,
        ),
        f"""
        `python -m studies.error_bars`. Each of {len(MODELS)} models ({", ".join(MODELS)}) is
        fitted to {len(ROWS)} noisy points, in each form, with {SEEDS} seeds, by `auto` and by
        `nelder-mead`. The exact errors come from the true Jacobian at the run's answer, and from
        the scatter of its residuals.

        - offset: one parameter, or for the drift the time, has 1e3 to 1e9 added. `step` is given.
        - scales: each parameter, and the residuals, have a unit from 1e-6 to 1e6.
        - rounded: the model, whose values are near 1, is rounded to 2 to 6 decimals.
        - idle limits: bounds up to 1e9 sizes away, and for `auto` a linear constraint as far.
        """,
        markdown(table, {"within 10%": ".1%"}),
        """
        [NIST's certified errors and the coverage of intervals](fits.md) are measured with the fits.
        """,
    ]


if __name__ == "__main__":
    run_study("error_bars", {"bars": bars}, page)
