from collections import Counter

import numpy as np
import pytest
from scipy import optimize

import metasimplex as ms
from metasimplex.methods.published.recipes import RECIPES
from tests.objectives import Recorder

PUBLISHED = """BM RV-EV SS-RS SS-IS SS-IR LC-RS LC-IS LC-IR DN-RS DN-IR RS9 ANRS9 NMSM NMSMN ANSM
ANSMN NMSM+RS9 NMSMN+RS9 ANSM+RS9 ANSMN+RS9"""


def batches(method, value, count, x0=(0.0, 0.0), **options):
    """Return the first batches that a method asks for."""
    optimizer, asked = ms.Optimizer(x0, method=method, step=1, max_evals=10**5, **options), []
    while len(asked) < count and not optimizer.done:
        asked.append(optimizer.ask())
        optimizer.tell([value(x) for x in asked[-1]])
    return asked


def scripted(values):
    told = iter(values)
    return lambda x: next(told)


def pure_noise(seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: rng.normal()


def test_every_published_name_is_there():
    assert set(RECIPES) == set(PUBLISHED.split())


@pytest.mark.parametrize("method", RECIPES)
def test_each_method_descends_within_its_bounds_and_budget(method):
    rng, points = np.random.default_rng(0), []

    def objective(x, size=50_000):
        points.append(x)
        return (x[0] + 1) ** 2 + (x[1] - 1) ** 2 + rng.normal() * (500 / size) ** 0.5

    bounds = [(0, 9), (-9, 9)]
    result = ms.minimize(
        objective, [6, 6], method=method.lower(), bounds=bounds, step=2, max_evals=900
    )
    assert result.nfev == len(points) <= 900
    assert np.min(points, axis=0)[0] == 0
    truth = (result.x[0] + 1) ** 2 + (result.x[1] - 1) ** 2
    assert truth < 3
    assert abs(result.fun - truth) < 4 * result.standard_error
    assert not result.success  # none of them checks its answer


def test_without_noise_the_benchmark_visits_scipys_points():
    theirs, vertices = Recorder(optimize.rosen), np.array([[-1.2, 1], [-1, 1], [-1.2, 1.3]])
    options = {"initial_simplex": vertices, "maxfev": 60}
    optimize.minimize(theirs, vertices[0], method="Nelder-Mead", options=options)
    ours = Recorder(optimize.rosen)
    ms.minimize(
        ours, vertices[0], method="BM", initial_simplex=vertices, sampling={"replications": 1}
    )
    np.testing.assert_allclose(ours.points[:60], theirs.points[:60], atol=1e-12)


def test_the_benchmark_keeps_the_reflection_shrinks_by_a_tenth_and_renews_the_best():
    # Three vertices, a reflection between the two worst, and a contraction worse than that.
    values = scripted([1, 2, 5, 4, 4.5, 0, 0, 0])
    options = {"sampling": {"replications": 1}, "initial_simplex": "axis"}
    first, reflected, _, shrunk, again = batches("BM", values, 5, **options)
    np.testing.assert_allclose(shrunk, [0.9 * first[1], 0.9 * reflected[0]])
    assert again.tolist() == [first[0].tolist()]


@pytest.mark.parametrize(("method", "kept"), [("BM", 1), ("RS9", 2)])
def test_only_tippayawannakorn_keeps_an_expansion_that_loses_to_the_reflection(method, kept):
    options = {"sampling": {"replications": 1}, "initial_simplex": "axis"}
    asked = batches(method, scripted([3, 4, 5, 1, 2, 0]), 4, **options)
    np.testing.assert_allclose(asked[3][0], asked[0][0] + asked[kept][0] - asked[0][1])


def test_replications_grow_as_the_floor_of_the_factor_up_to_the_limit():
    asked = batches("DN-IR", pure_noise(), 80)
    trials = [len(batch) for batch in asked if len(np.unique(batch, axis=0)) == 1]
    assert sorted(set(trials) | {5}) == [5, 7, 10, 15, 22, 33, 49, 50]
    assert len(asked[1]) == 3 * 2  # the vertices are topped up, not replaced


def test_the_size_grows_and_reaches_the_objective():
    sizes, noise = [], pure_noise()
    ms.minimize(
        lambda x, size: sizes.append(size) or noise(x),
        [1, 1],
        method="SS-IS",
        sampling={"size": 100, "growth": 2},
    )
    assert sorted(set(sizes)) == [100, 200, 400, 800, 1000]
    with pytest.raises(TypeError, match="parameter named size"):
        ms.minimize(noise, [1, 1], method="LC-IS")


def test_a_restart_has_the_first_simplex_size():
    asked = batches("DN-RS", pure_noise(), 30)
    edges = [np.linalg.norm(batch[5] - batch[0]) for batch in asked if len(batch) == 15]
    assert len(edges) > 3
    np.testing.assert_allclose(edges, 1)


def test_memory_gives_a_visited_point_one_more_replication():
    def counts(method):
        asked = batches(method, pure_noise(), 200)
        return Counter(count for batch in asked for count in Counter(map(bytes, batch)).values())

    assert counts("RS9").keys() == {6}
    assert counts("NMSM+RS9")[1] > 10


def test_a_neighbourhood_swaps_a_new_point_for_a_better_old_one():
    # The reflection of (0, 1) is (1, -1), which has the best vertex within 2.1 of it.
    values = scripted([1] * 6 + [2] * 6 + [3] * 6 + [9] * 7)
    asked = batches("NMSMN", values, 3, sampling={"neighbourhood": 2.1})
    assert asked[2].tolist() == [[0, 0]]


def test_replication_k_has_one_stream_at_every_point():
    draws = {}

    def objective(x, rng):
        draws.setdefault(x.tobytes(), []).append(noise := rng.normal())
        return x @ x + noise * (1 + x[0])

    result = ms.minimize(objective, [3, 2], method="DN-IR", max_evals=400)
    fresh = draws.pop(result.x.tobytes())[-result.replications :]
    longest = max(draws.values(), key=len)
    assert all(
        each == longest[: len(each)] for each in draws.values() if len(set(each)) == len(each)
    )
    assert not set(fresh) & set(longest)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "DN-IS"}, "unknown method 'DN-IS'"),
        ({"method": "BM", "sampling": {"growth": 2}}, "BM has no sampling control 'growth'"),
        ({"method": "DN-IR", "sampling": {"levle": 0.1}}, "did you mean 'level'"),
        ({"method": "DN-IR", "sampling": {"level": 5}}, "between 0 and 1"),
        ({"method": "DN-IR", "sampling": {"growth": 1}}, "above 1"),
        ({"method": "DN-IR", "sampling": {"replications": 1}}, "at least 2 replications"),
        ({"sampling": {"replications": 3}}, "needs noisy=True"),
        ({"noisy": "no"}, "True or False"),
        ({"noisy": True, "centroid_weight": 0.2}, "centroid_weight cannot be used"),
        ({"noisy": True, "max_evals": np.inf}, "must be finite"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ms.Optimizer([1, 2], **options)
