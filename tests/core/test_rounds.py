import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, values_at
from metasimplex.core.relay import drive
from metasimplex.core.rounds import in_rounds, side_by_side, speculating

REQUESTS = st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=6), max_size=5)


def asking(requests):
    told = []
    for request in requests:
        told.append((yield from values_at(np.array(request, float)[:, np.newaxis])).tolist())
    return told


def run(search):
    sizes = []

    def square(request):
        sizes.append(len(request.points))
        return Evaluation.of(request.points[:, 0] ** 2)

    return drive(search, square), sizes


def squares(requests):
    return [[each**2 for each in request] for request in requests]


@given(REQUESTS, st.integers(2, 5))
def test_rounds_keep_to_their_size_and_are_counted(requests, batch):
    progress = Progress()
    told, sizes = run(in_rounds(asking(requests), batch, progress))
    assert told == squares(requests)
    assert max(sizes, default=0) <= batch
    assert progress.rounds == len(sizes) == sum(-(-len(each) // batch) for each in requests)


@given(st.lists(REQUESTS, max_size=4))
def test_searches_side_by_side_take_as_long_as_the_longest(searches):
    told, sizes = run(side_by_side([asking(each) for each in searches]))
    assert told == [squares(each) for each in searches]
    assert len(sizes) == max(map(len, searches), default=0)


@given(REQUESTS, st.lists(st.integers(0, 9), max_size=9), st.integers(2, 8))
def test_guesses_change_no_value_and_cost_no_round(requests, guesses, batch):
    told, sizes = run(speculating(asking(requests), np.array(guesses, float)[:, np.newaxis], batch))
    assert told == squares(requests)
    assert sum(-(-size // batch) for size in sizes) <= sum(
        -(-len(each) // batch) for each in requests
    )


def test_a_right_guess_saves_its_round():
    assert run(speculating(asking([[1], [2], [3]]), np.array([[2.0], [7.0]]), 2))[1] == [2, 1]
