"""Families of similar problems, for tuning how far a prior is trusted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.tuning.families import cases, regressions

FIT_EVERY = 3  # families, of which one returns its residuals


class Member(NamedTuple):
    """One problem of a family."""

    objective: Callable[[Array], Any]
    start: Array
    options: dict[str, Any]  # of `minimize`


def nth_family(run: int, dim: int, spread: float, rng: np.random.Generator) -> Callable[[], Member]:
    """Return a maker of members, whose answers and shapes differ by about this share."""
    if run % FIT_EVERY == 0:
        return _refits(regressions.nth_regression(run // FIT_EVERY, dim, rng), spread, rng)
    return _distorted(cases.nth_smooth_case(run - run // FIT_EVERY, dim, rng), spread, rng)


def _refits(
    fit: regressions.Regression, spread: float, rng: np.random.Generator
) -> Callable[[], Member]:
    """The same model is fitted to the data of other true parameters, with errors of their own."""
    has_residuals, at_the_answer = rng.random() < 0.6, fit.residuals(fit.answer)

    def member() -> Member:
        moved = fit.answer + spread * np.abs(fit.answer) * rng.standard_normal(len(fit.answer))
        change = fit.residuals(moved) - at_the_answer
        data = change + 0.05 * np.std(change) * rng.standard_normal(len(change))
        if has_residuals:
            return Member(lambda x: fit.residuals(x) - data, fit.start, {"residuals": True})
        return Member(lambda x: np.square(fit.residuals(x) - data).sum(), fit.start, {})

    return member


def _distorted(case: cases.Case, spread: float, rng: np.random.Generator) -> Callable[[], Member]:
    """The landscape is shifted and stretched along each axis, while its constraints stay."""
    way = np.abs(case.minimizer - case.start)

    def member() -> Member:
        shift, logs = spread * rng.standard_normal((2, len(way)))
        stretch, answer = np.exp(logs), case.minimizer + shift * way
        return Member(
            lambda x: case.objective(case.minimizer + stretch * (x - answer)),
            case.start,
            case.options,
        )

    return member
