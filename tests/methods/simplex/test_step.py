import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import metasimplex as ms
from metasimplex.methods.simplex import measures, step
from tests.objectives import Recorder, well


def bumpy(x):
    """Far from the origin, and rough enough to force shrinks."""
    return float(
        np.sqrt(np.abs(x - 40)).sum() + np.sin(5 * x).sum() + 0.01 * np.square(x - 40).sum()
    )


def both_paths(objective, vertices, factors, evaluations):
    ours, theirs = Recorder(objective), Recorder(objective)
    stop = {"initial_simplex": vertices, "xatol": 0, "fatol": 0}
    result = ms.minimize(
        ours, vertices[0], (), "nelder-mead", factors, max_evals=evaluations, **stop
    )
    options = {"maxfev": evaluations, "adaptive": factors == "gao-han", **stop}
    optimize.minimize(theirs, vertices[0], method="Nelder-Mead", options=options)
    return result, ours.points, theirs.points


@pytest.mark.parametrize("factors", ["standard", "gao-han"])
@pytest.mark.parametrize("dim", [2, 3, 6, 10])
def test_visits_the_same_points_as_scipy(dim, factors):
    moves = dict.fromkeys(step.MOVE_NAMES, 0)
    for seed in range(6):
        vertices = 37 + 3 * np.random.default_rng(seed).standard_normal((dim + 1, dim))
        for objective in (bumpy, optimize.rosen):
            result, ours, theirs = both_paths(objective, vertices, factors, 30 * dim)
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
            moves = {name: count + result.moves[name] for name, count in moves.items()}
    assert all(moves.values()), "every kind of move must have been compared"


@pytest.mark.parametrize("factors", ["standard", "gao-han"])
def test_matches_scipy_in_one_dimension(factors):
    _, ours, theirs = both_paths(well(3.3), np.array([[20.0], [21.7]]), factors, 25)
    np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def after_start(**options):
    """Vertices ranked as listed, with centroid (102, 200) and centroid - worst = (2, -8)."""
    optimizer = ms.Optimizer(
        [0, 0],
        method="nelder-mead",
        factors=ms.Factors(reflection=1.25, expansion=1.6, contraction=0.4, shrink=0.75),
        initial_simplex=[[100, 200], [104, 200], [100, 208]],
        **options,
    )
    optimizer.tell([1, 2, 3])
    return optimizer


@pytest.mark.parametrize(
    ("told", "expected"),
    [
        pytest.param([], [[104.5, 190]], id="reflect"),
        pytest.param([0], [[106, 184]], id="expand"),
        pytest.param([2.5], [[103, 196]], id="contract outside"),
        pytest.param([3], [[101.2, 203.2]], id="contract inside"),
        pytest.param([9, 3], [[103, 200], [100, 206]], id="shrink after inside"),
        pytest.param([2.5, 2.6], [[103, 200], [100, 206]], id="shrink after outside"),
    ],
)
def test_each_move_follows_the_convention(told, expected):
    optimizer = after_start()
    for value in told:
        optimizer.tell([value])
    np.testing.assert_allclose(optimizer.ask(), expected)


def test_an_expansion_must_beat_the_reflection_and_not_just_the_best():
    optimizer = after_start()
    optimizer.tell([0])
    optimizer.tell([0.5])
    assert optimizer.result().moves["expand"] == 0
    assert list(optimizer.result().final_simplex[1]) == [0, 1, 2]


def test_a_weighted_centroid_leans_toward_the_best_vertex():
    # Leads of 2 and 1 over the worst put the weighted centroid at 101.33; half way is 101.67.
    centroid = np.array([(102 + 304 / 3) / 2, 200])
    expected = centroid + 1.25 * (centroid - [100, 208])
    np.testing.assert_allclose(after_start(centroid_weight=0.5).ask(), [expected])


@given(st.integers(1, 6), st.lists(st.sampled_from([0.0, 1.0, 2.0, -3.0, np.inf]), max_size=150))
def test_order_and_sum_hold_for_any_told_values(dim, values):
    vertices = np.random.default_rng(dim).normal(5, 1, (dim + 1, dim))
    simplex = step.new_simplex(vertices, ms.Factors(1.1, 1.5, 0.6, 0.7))
    for value in [0.0] * (dim + 1) + values:
        step.propose(simplex)
        if step.accept(simplex, value):
            ranked = simplex.values[simplex.order]
            assert sorted(simplex.order) == list(range(dim + 1))
            assert (ranked[:-1] <= ranked[1:]).all()
            np.testing.assert_allclose(simplex.total, simplex.vertices.sum(axis=0), atol=1e-9)


@given(st.integers(0, 1000), st.floats(0.1, 4))
def test_measures_agree_with_numpy(seed, limit):
    rng = np.random.default_rng(seed)
    simplex = step.new_simplex(rng.normal(size=(5, 4)), ms.Factors())
    values = rng.normal(size=5)
    for value in values:
        step.accept(simplex, value)
    size = np.abs(simplex.vertices - simplex.vertices[values.argmin()]).max()
    assert measures.deviation_below(simplex, limit) == (values.std(ddof=1) < limit)
    assert measures.size_within(simplex, np.full(4, limit), 0.0) == (size <= limit)
