import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, OptimizeWarning, rosen

import metasimplex as ms

START = [-1.2, 1.0]


def counted(function):
    def objective(x):
        objective.points.append(x.tobytes())
        return function(x)

    objective.points = []
    return objective


def points_of(result):
    return {row.tobytes() for row in result.history[["x0", "x1"]].to_numpy().copy()}


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_widening_a_bound_costs_nothing_that_was_paid_for(tmp_path, method):
    wide = {"bounds": (-2, 2), "method": method}
    first = ms.minimize(rosen, [-1.2, 0.5], **wide | {"bounds": (-2, 0.9)}, journal=tmp_path / "a")
    first.history.to_csv(tmp_path / "a.csv")
    fresh, results = ms.minimize(rosen, [-1.2, 0.5], **wide), []
    for known in (first, first.history, tmp_path / "a", [str(tmp_path / "a.csv"), first]):
        objective = counted(rosen)
        results.append(result := ms.minimize(objective, [-1.2, 0.5], known=known, **wide))
        assert result.success
        assert result.x == pytest.approx([1, 1], abs=1e-3)
        assert result.nfev == len(objective.points) == len(result.history) < fresh.nfev
        assert not set(objective.points) & points_of(first)
    assert all(each.history.equals(results[0].history) for each in results)


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_a_success_is_about_the_best_point_even_if_that_is_a_known_one(method):
    def wells(x):
        return min((x[0] - 5) ** 2 + 1, (x[0] + 50) ** 2) + x[1] ** 2

    known = pd.DataFrame({"x0": [-50.5], "x1": [0.0], "fun": [0.25]})
    result = ms.minimize(wells, [4, 1], method=method, known=known)
    assert (result.success, result.fun) == (True, pytest.approx(0, abs=1e-6))


def test_known_points_must_keep_to_the_new_problem():
    known = ms.minimize(rosen, START)
    limits = [
        {"bounds": [(-2, 0.5), (-2, 2)]},
        {"constraints": LinearConstraint([1, 1], ub=1)},
        {"constraints": LinearConstraint([1, 1], -0.2, -0.2)},
        {"constraints": {"type": "ineq", "fun": lambda x: 1 - x @ x}},
        {"increments": [0.4, 0]},
    ]
    for limit in limits:
        result, alone = (ms.minimize(rosen, START, **limit, known=each) for each in (known, None))
        assert result.maxcv < 1e-6
        assert 0.01 < result.fun <= alone.fun + 1e-4
    with pytest.warns(OptimizeWarning, match="none of the"):
        ms.minimize(rosen, [90, 90], bounds=(80, 99), known=known, max_evals=1)


def test_outputs_are_judged_by_the_new_limits():
    def objective(x):
        return (x - 2) @ (x - 2), x.sum()

    loose = ms.minimize(objective, [0, 0], output_bounds=[(None, 3)])
    assert list(loose.history) == ["x0", "x1", "fun", "output0", "feasible"]
    assert loose.history.feasible.equals(loose.history.output0 <= 3 + 1e-6)
    tight = ms.minimize(objective, [0, 0], output_bounds=[(None, 2)], known=loose.history)
    assert (tight.success, len(tight.history)) == (True, tight.nfev)
    assert tight.x == pytest.approx([1, 1], abs=1e-3)


def test_a_fit_takes_its_residuals_from_a_journal_and_resumes(tmp_path):
    def misfit(x):
        return x[0] * np.exp(-x[1] * np.arange(5)) - [3, 1.9, 1.1, 0.6, 0.4]

    first = ms.minimize(misfit, [1, 1], residuals=True, journal=tmp_path / "a")
    options = {"residuals": True, "known": tmp_path / "a", "log": True}
    whole = ms.minimize(misfit, [2, 2], **options)
    assert whole.x_errors == pytest.approx(first.x_errors, rel=1e-2)
    objective = counted(misfit)
    for most in (1, None):
        resumed = ms.minimize(objective, [2, 2], **options, journal=tmp_path / "b", max_evals=most)
    assert (resumed.fun, len(objective.points)) == (whole.fun, whole.nfev)
    with pytest.raises(ValueError, match="only a journal has"):
        ms.minimize(misfit, [2, 2], residuals=True, known=first.history)


def test_a_noisy_run_takes_known_values_but_measures_its_answer_afresh():
    def objective(x, rng):
        return x @ x + 0.1 * rng.normal()

    first = ms.minimize(objective, [2, 2], noisy=True, max_evals=60)
    result = ms.minimize(objective, [2, 2], noisy=True, max_evals=60, known=first, seed=1)
    assert result.nfev == len(result.history) <= 60
    assert result.fun == pytest.approx(result.history.fun.tail(result.replications).mean())


def test_what_is_not_of_this_objective_is_refused(tmp_path):
    def run(x0=START, shift=1, **options):
        return ms.minimize(lambda x, by: rosen(x) + by, x0, (shift,), max_evals=9, **options)

    run(journal=(path := tmp_path / "a"))
    assert all("seconds" in json.loads(line) for line in path.read_text().splitlines()[1:-1])
    for options, message in [
        ({"known": path, "shift": 2}, "its args were"),
        ({"known": path, "x0": [0, 0, 0]}, "has the variables x0, x1,"),
        ({"known": path, "journal": path}, "both known and"),
        ({"known": pd.DataFrame({"x0": [1], "fun": [1]})}, "no column 'x1'"),
        ({"known": pd.DataFrame({"x0": [1], "x1": [None], "fun": [1]})}, "row with no x1"),
        ({"known": tmp_path / "b"}, "cannot read"),
        ({"known": 3}, "must be a history"),
    ]:
        with pytest.raises((ValueError, TypeError, OSError), match=message):
            run(**options)


def test_a_result_prints_as_a_summary():
    result = ms.minimize(lambda x: x @ x, np.ones(40), bounds=(1, 2), max_evals=3)
    lines = str(result).splitlines()
    assert len(lines) < 16
    assert max(map(len, lines)) <= 100
    assert "nfev: 3" in repr(result)
    result["message"] = "<b>"
    assert "&lt;b&gt;" in result._repr_html_()


@pytest.mark.parametrize("cell", ["", "NaN"])
def test_a_gap_in_a_file_of_known_points_is_named_by_its_row(tmp_path, cell):
    (path := tmp_path / "known.csv").write_text(f"x0,x1,fun\n1,2,3\n4,{cell},6\n")
    with pytest.raises(ValueError, match=r"known\.csv has a row with no x1; .* row 3"):
        ms.minimize(rosen, START, known=path)
