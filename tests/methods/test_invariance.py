"""The answer, the verdict and roughly the cost do not depend on how a problem is written down."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import metasimplex as ms

KINDS = ("smooth", "fit", "bounded", "linear", "inequality", "equality", "output")


class Form(NamedTuple):
    """The user's variables are offset + units * y[order], and f is level + factor * f(y)."""

    offset: float = 0.0
    units: tuple = (1.0, 1.0, 1.0)
    order: tuple = (0, 1, 2)
    factor: float = 1.0
    level: float = 0.0
    has_idle_constraint: bool = False


FORMS = {
    "x is moved": Form(offset=1e9),
    "x is moved less": Form(offset=-1e7),
    "x is rescaled": Form(units=(1e-6, 1.0, 1e5)),
    "x is reordered": Form(order=(2, 0, 1)),
    "f is scaled up": Form(factor=1e12),
    "f is scaled down": Form(factor=1e-12),
    "f is shifted": Form(level=1e3),
    "a constraint is idle": Form(has_idle_constraint=True),
}


def solve(kind, seed, form):
    """Return the result, and the plain problem's value at its answer."""
    rng, units, order = np.random.default_rng(seed), np.array(form.units), list(form.order)
    mix, centre = np.eye(3) + 0.25 * rng.normal(size=(3, 3)), rng.uniform(1.5, 3, 3)

    def written(y):
        return form.offset + units * np.broadcast_to(y, 3)[order]

    def plain(x):
        return ((x - form.offset) / units)[np.argsort(order)]

    def residuals(x):
        way = mix @ (plain(x) - centre)
        return np.append(way + 0.1 * np.sin(way), 1.0)

    def radius(x):
        return plain(x) @ plain(x)

    def objective(x):
        if kind == "fit":
            return np.append(np.sqrt(form.factor) * residuals(x), np.sqrt(form.level))
        value = form.level + form.factor * np.square(residuals(x)).sum()
        return (value, radius(x)) if kind == "output" else value

    limits = [NonlinearConstraint(radius, -np.inf, 1e3)] * form.has_idle_constraint
    options = {
        "fit": {"residuals": True},
        "bounded": {"bounds": list(zip(written(-1), written([1, 5, 5]), strict=True))},
        "linear": {
            "constraints": [LinearConstraint(1 / units, ub=written(1) @ (1 / units)), *limits]
        },
        "inequality": {"constraints": [NonlinearConstraint(radius, -np.inf, 4), *limits]},
        "equality": {"constraints": [NonlinearConstraint(radius, 4, 4), *limits]},
        "output": {"output_bounds": [(None, 4)]},
    }.get(kind, {})
    options = {"constraints": limits, "step": 0.3 * units} | options
    result = ms.minimize(objective, written(rng.uniform(0.3, 0.9, 3)), **options)
    return result, np.square(residuals(result.x)).sum()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(st.integers(0, 10**6))
def test_a_problem_in_another_form_ends_alike(kind, form, seed):
    (first, least), (other, value) = solve(kind, seed, Form()), solve(kind, seed, FORMS[form])
    assert (first.reason, other.reason) == ("converged", "converged")
    assert value == pytest.approx(least, rel=2e-5)
    assert other.maxcv < 1e-6
    assert other.nfev < 3 * first.nfev
