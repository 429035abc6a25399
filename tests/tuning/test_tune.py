import pytest

import metasimplex as ms
from metasimplex.tuning import koshel, selection
from metasimplex.tuning.execution import execute
from metasimplex.tuning.families.parabolic import Parabolic
from metasimplex.tuning.profile import Problems, Stream
from metasimplex.tuning.race import Race, Trial
from metasimplex.tuning.settings import Pace, SearchResult, search_settings

SEARCHES = [
    {"search": "koshel"},
    {"search": "koshel", "contractions": 2},
    {"search": "optuna"},
    {"search": "optuna", "sampler": "cmaes"},
    {"search": "optuna", "sampler": "random"},
]
COLLAPSING = ms.Factors(0.75, 1.06, 0.68, 0.5).as_dict()


def race(dim, runs):
    family, problems = Parabolic(), Problems(dim, 0, Stream.SEARCH)
    return Race(family, problems, family.run({}, problems, range(runs)))


@pytest.mark.parametrize("search", SEARCHES)
def test_each_search_finds_the_papers_optimum(search):
    (row,) = ms.tune(dims=[2], runs=300, budget=120, **search).rows
    assert row.tuned
    assert row.fom.value == pytest.approx(0.787, abs=0.025)
    assert row.factors.contraction == pytest.approx(0.337, abs=0.05)
    assert (row.factors.shrink == row.factors.contraction) == ("contractions" not in search)


@pytest.mark.parametrize("search", SEARCHES)
def test_a_row_depends_on_the_seed_and_not_on_workers_or_other_rows(search):
    options = {"runs": 40, "budget": 32, **search}
    one = ms.tune(dims=[2, 3], n_jobs=1, **options)
    assert one == ms.tune(dims=[3, 2], n_jobs=3, **options)
    assert one.rows[1] == ms.tune(dims=3, **options).rows[0]
    assert one.rows != ms.tune(dims=[2, 3], seed=1, **options).rows


def test_the_model_profile_tunes_in_worker_processes_and_its_table_is_usable(tmp_path):
    options = {"profile": "model", "dims": 2, "search": "optuna", "budget": 10, "runs": 2}
    table = ms.tune(n_jobs=2, **options)
    assert table == ms.tune(n_jobs=1, **options)
    table.save(tmp_path / "model.json")
    first_step = ms.Optimizer([1.0], model=tmp_path / "model.json").ask()[1, 0] - 1
    assert first_step == pytest.approx(table.rows[0].controls["first_step"])


def test_a_hopeless_candidate_is_given_up_and_a_good_one_is_not():
    contest = race(10, 500)
    assert not contest.run(COLLAPSING, cutoff=0.9).complete
    assert not contest.run(ms.Factors(contraction=0.9).as_dict(), cutoff=0.9).complete
    assert contest.run(ms.recommend(10, "parabolic").as_dict(), cutoff=0.8).complete


def test_collapse_never_wins_on_its_fom():
    contest = race(12, 30)
    trials = [
        contest.run(each, 99) for each in (COLLAPSING, ms.Factors(1, 1.4, 0.6, 0.6).as_dict())
    ]
    assert trials[0].fom < trials[1].fom
    finalists = selection.finalists_of(
        contest.profile.space(12), contest.profile.rules, SearchResult(trials, [])
    )
    winner = execute(
        selection.play_off(contest.profile, finalists, contest.problems, 120), 1, "threads"
    )
    assert winner == trials[1].candidate


@pytest.mark.parametrize(
    ("winner", "reason"),
    [
        (COLLAPSING, "failed on"),
        (ms.Factors(contraction=0.9).as_dict(), "not clearly faster"),
        (None, "no candidate"),
    ],
)
def test_a_row_that_does_not_beat_the_standard_keeps_it_and_says_so(winner, reason):
    plan = selection.validate(
        Parabolic(), winner, Problems(10, 0, Stream.VALIDATION), 50, "no candidate"
    )
    row = execute(plan, 1, "threads").row
    assert (row.factors, row.tuned, row.fom.value) == (ms.Factors(), False, 1)
    assert reason in row.note


def test_false_and_slow_percentages():
    def end(fom, is_sound):
        return Trial(COLLAPSING, fom, fom, fom, is_sound, complete=True)

    ends = [end(0.4, False), end(1.3, False), end(1.1, "threads"), end(0.9, True), end(0.8, True)]
    assert selection.start_percentages(ends) == (40, 20)


def test_koshels_search_stops_by_size_and_goes_on_for_the_extra_iterations(monkeypatch):
    def trials_used():
        contest = race(2, 20)
        settings = search_settings(contest.profile, "koshel", None, 1, 5000, 1, None, False)
        return len(execute(koshel.search(contest, settings, Pace()), 1, "threads").trials)

    usual = trials_used()
    monkeypatch.setattr(koshel, "EXTRA_ITERATIONS", koshel.EXTRA_ITERATIONS + 20)
    assert usual + 20 <= trials_used() < 1000


def test_the_papers_protocol_meets_false_starts_and_still_recommends_sound_factors():
    table = ms.tune(dims=3, paper=True, runs=50)
    assert table.search["starts"] == 25
    assert table.rows[0].false_percent > 0
    assert table.rows[0].failure_rate <= 0.01


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dims": []}, "empty"),
        ({"dims": [2, 0]}, "at least 1"),
        ({"dims": "2-5"}, "range"),
        ({"dims": range(1, 10**12)}, "at most 1000"),
        ({"search": "grid"}, "koshel, optuna"),
        ({"sampler": "tpe"}, "applies to the optuna search"),
        ({"search": "optuna", "sampler": "cma"}, "did you mean 'cmaes'"),
        ({"search": "optuna", "paper": True}, "koshel search"),
        ({"profile": "general", "paper": True}, "parabolic profile"),
        ({"contractions": 3}, "contractions"),
        ({"budget": 20, "starts": 5}, "too small"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ms.tune(**options)
