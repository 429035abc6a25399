import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import metasimplex as ms
from studies.constrained_problems import brea
from tests.constrained_runs import DISC, HALF_PLANE, solve
from tests.objectives import Recorder, well

INF = np.inf


def test_complex_simulates_no_point_that_a_function_rules_out():
    objective, moves = Recorder(well(2, 2)), []
    ms.minimize(
        objective,
        [0, 0.5],
        constraints=DISC,
        method="complex",
        callback=lambda x: moves.append(len(objective.points)),
    )
    assert max(x @ x for x in objective.points[: moves[-1]]) <= 2


def test_complex_starts_from_the_centre():
    objective = Recorder(well(1, 1))
    ms.minimize(objective, [1, 19], bounds=[(0, 8), (12, 20)], method="complex", max_evals=4)
    assert np.array(objective.points).tolist() == [[1, 19], [4, 16], [2, 16], [4, 18]]


def test_lcnm_cuts_a_step_at_the_boundary_and_drops_a_vertex_there():
    objective, options = (
        Recorder(well(9, 9)),
        {"method": "lcnm", "factors": "standard", "step": 0.6},
    )
    sizes = []
    optimizer = ms.Optimizer([0, 0], constraints=LinearConstraint([[1, 1]], ub=1), **options)
    while not optimizer.done:
        optimizer.tell([objective(x) for x in optimizer.ask()])
        sizes.append(len(optimizer.result().final_simplex[0]))
    # The reflection of (0, 0) would be (0.6, 0.6).
    assert objective.points[3] == pytest.approx([0.5, 0.5])
    assert objective.points[4] != pytest.approx([0.5, 0.5])  # saving mode
    assert (sizes[0], sizes[-1]) == (3, 2)
    again = Recorder(well(9, 9))
    ms.minimize(again, [0, 0], constraints=HALF_PLANE, variant={"saving": False}, **options)
    assert again.points[4] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    "variant",
    [
        {"reduction": False},
        {"intersection": False},
        {"dynamic": "expansion"},
        {"dynamic": "both"},
        {"direction": "hyperplane"},
        {"direction": "edges", "origin": "best"},
    ],
    ids=str,
)
def test_each_variant_of_lcnm_takes_another_path_to_the_same_point(variant):
    plain, varied = (solve(brea("3.3", 3), method="lcnm", variant=each) for each in ({}, variant))
    assert varied.nfev != plain.nfev
    assert varied.x == pytest.approx([4, 4, 4], abs=1e-3)
    assert varied.success


def test_a_stall_of_lcnm_is_no_success():
    result = solve(brea("TP16", 2), method="lcnm")
    assert (result.fun > 1, result.reason) == (True, "stalled")
