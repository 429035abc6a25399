import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import metasimplex as ms
from metasimplex.tuning.costs import LEAST_ERROR
from metasimplex.tuning.families.held_out import HELD_OUT
from metasimplex.tuning.families.instances import nth_instance, random_instance
from metasimplex.tuning.families.noisy_instances import nth_noisy_instance
from metasimplex.tuning.families.shapes import SHAPES
from metasimplex.tuning.profile import Problems, Stream
from metasimplex.tuning.profiles import PROFILES


@pytest.mark.parametrize("shape", range(len(SHAPES + HELD_OUT)), ids=SHAPES + HELD_OUT)
@given(st.integers(1, 7), st.integers(0, 1000))
def test_every_landscape_is_lowest_at_its_minimizer(shape, dim, seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(shape, dim, rng)
    way = (instance.start - instance.minimizer) * rng.normal(size=dim)
    assert instance(instance.minimizer) == 0
    assert all(instance(instance.minimizer + share * way) > 0 for share in (1e-2, 1))


@pytest.mark.parametrize("profile", PROFILES)
def test_a_run_does_not_depend_on_its_batch(profile):
    family, problems = PROFILES[profile], Problems(3, 0, Stream.SCORE)
    whole = family.run({}, problems, range(110, 114))
    assert (whole[2:] == family.run({}, problems, range(112, 114))).all()
    other = family.run({}, problems._replace(stream=Stream.SEARCH), range(110, 114))
    assert (whole != other).any()


def test_equation_5_matches_a_run_of_scipy():
    problems = Problems(4, 0, Stream.SCORE)
    outcomes = PROFILES["parabolic"].run({}, problems, range(3))
    starts = np.random.default_rng(problems.seed_sequence()).uniform(-1, 1, (3, 5, 4))
    for start, outcome in zip(starts, outcomes, strict=True):
        iterations = int(outcome["cost"])
        before, last = (
            optimize.minimize(
                lambda x: x @ x,
                start[0],
                method="Nelder-Mead",
                options={"initial_simplex": start, "maxiter": count, "xatol": 0, "fatol": 0},
            )
            for count in (iterations, iterations + 1)  # SciPy counts the start as one
        )
        values = last.final_simplex[1]
        assert values.std(ddof=1) < 3e-9 <= before.final_simplex[1].std(ddof=1)
        assert outcome["merit"] == pytest.approx(iterations * (1 + values.mean()), rel=1e-12)
        assert outcome["evaluations"] == last.nfev


def test_the_general_scorer_counts_what_users_of_the_plain_method_get():
    problems, found = Problems(4, 0, Stream.SCORE), ms.recommend(4)
    outcomes = PROFILES["general"].run(found.settings, problems, range(48))
    agree = []
    for run in np.flatnonzero(outcomes["shortfall"] == 0):
        instance = nth_instance(problems, range(len(SHAPES)), int(run), 4)
        values = ms.minimize(instance, instance.start, method="nelder-mead").history.fun
        agree.append((values <= 1e-6 * values[1]).idxmax() == outcomes["evaluations"][run])
    # `minimize` also lengthens a step that the objective does not feel, which is rare.
    assert len(agree) > 35
    assert np.mean(agree) > 0.85


@given(st.integers(1, 5), st.integers(0, 500))
def test_a_noisy_problem_is_lowest_at_its_minimizer(dim, run):
    instance = nth_noisy_instance(Problems(dim, 0, Stream.SCORE), run)
    best = instance.terrain.minimizer
    other = best + (instance.start - best) * np.random.default_rng(run).normal(size=dim)
    assert instance.error(best) == 0
    assert instance.error(instance.box.clip(other)) >= 0


@pytest.mark.parametrize("run", range(5))
def test_the_noisy_scorer_measures_what_users_get(run):
    instance, row = nth_noisy_instance(Problems(2, 0, Stream.SCORE), run), ms.recommend(2, "noisy")
    options = {
        "max_evals": instance.budget,
        "common_random_numbers": len(instance.noise.common) > 0,
    }
    bounds = optimize.Bounds(instance.box.lower, instance.box.upper)
    optimizer, calls = ms.Optimizer(instance.start, bounds=bounds, noisy=True, **options), 0
    while not optimizer.done:
        values = instance.sample(optimizer.ask(), np.array(optimizer.streams()), calls)
        optimizer.tell(values)
        calls += len(values)
    (scored,) = PROFILES["noisy"].run(
        row.settings, Problems(2, 0, Stream.SCORE), range(run, run + 1)
    )["cost"]
    assert scored == instance.error(optimizer.result().x) / instance.noise.level + LEAST_ERROR
