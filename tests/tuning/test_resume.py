import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import cmaes
import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

import metasimplex as ms
from metasimplex.tuning import optuna_search, storage
from metasimplex.tuning.race import Race

SMALL = {"dims": [2, 3], "budget": 24, "runs": 40, "n_jobs": 1}
SEARCHES = ["koshel", "optuna"]


@pytest.fixture
def scored(monkeypatch):
    calls, run = [], Race.run
    monkeypatch.setattr(Race, "run", lambda *each: calls.append(each[1]) or run(*each))
    return calls


def studies_in(path):
    """Read the file with Optuna's own backend, as its dashboard does."""
    store = optuna.storages.JournalStorage(JournalFileBackend(str(path)))
    names = optuna.get_all_study_names(store)
    return [optuna.load_study(study_name=name, storage=store) for name in names]


@pytest.mark.parametrize("search", SEARCHES)
def test_a_file_cut_anywhere_gives_the_same_table_and_trials(search, tmp_path):
    path, expected = tmp_path / "study.log", ms.tune(search=search, **SMALL)
    assert ms.tune(search=search, storage=path, **SMALL) == expected
    trials = [[trial.params for trial in study.trials] for study in studies_in(path)]
    for share in (0.8, 0.5, 0.2, 0.001):
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        assert ms.tune(search=search, storage=path, **SMALL | {"n_jobs": 2}) == expected
        assert [[trial.params for trial in study.trials] for study in studies_in(path)] == trials


@pytest.mark.parametrize("name", ["study.log", "study.db"])
def test_the_budget_is_a_total_and_no_trial_is_repeated(name, tmp_path, scored):
    options = SMALL | {"search": "optuna", "dims": 2}
    expected, first = ms.tune(**options | {"budget": 48}), scored[:48]
    ms.tune(storage=tmp_path / name, **options)
    scored.clear()
    assert ms.tune(storage=tmp_path / name, **options | {"budget": 48}) == expected
    assert scored[:24] == first[24:]
    scored.clear()
    assert ms.tune(storage=tmp_path / name, **options | {"budget": 48}) == expected
    assert scored == []


def test_other_options_get_a_study_of_their_own(tmp_path):
    for options in ({}, {"seed": 1}, {"runs": 41}, {"contractions": 2}):
        assert ms.tune(storage=tmp_path / "study.log", **SMALL | options) == ms.tune(
            **SMALL | options
        )
    assert len(studies_in(tmp_path / "study.log")) == 8


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
@pytest.mark.parametrize("search", SEARCHES)
def test_real_kills(search, tmp_path):
    command_line = sys.executable, "-m", "metasimplex", "tune"
    out, path = tmp_path / "table.json", tmp_path / "table.study.log"
    options = ["--dims", "6", "--budget", "96", "--runs", "400", "--search", search, "--out", out]
    for size in np.sort(np.random.default_rng(0).integers(1000, 20_000, 2)):
        with subprocess.Popen([*command_line, *options]) as process:
            while process.poll() is None and not (path.exists() and path.stat().st_size > size):
                time.sleep(0.001)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    table = ms.tune(dims=6, budget=96, runs=400, search=search, storage=path)
    assert table == ms.tune(dims=6, budget=96, runs=400, search=search)
    assert {trial.state.name for trial in studies_in(path)[0].trials} == {"COMPLETE", "PRUNED"}


def test_a_locked_database_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "SECONDS_FOR_A_LOCK", 0.05)
    with closing(sqlite3.connect(tmp_path / "study.db")) as other:
        other.execute("begin exclusive")
        with pytest.raises(OSError, match="database is locked"):
            ms.tune(storage=f"sqlite:///{tmp_path}/study.db", **SMALL)


def test_a_file_in_use_or_of_another_kind_is_left_alone(tmp_path):
    with storage.open_storage(tmp_path / "study.log"), pytest.raises(OSError, match="in use"):
        ms.tune(storage=tmp_path / "study.log", **SMALL)
    (tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(ValueError, match="holds something else"):
        ms.tune(storage=tmp_path / "notes.txt", **SMALL)
    assert (tmp_path / "notes.txt").read_text() == "my notes"


def test_version_1_opens(tmp_path, scored):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "study_v1.log", tmp_path)
    options = {"dims": 2, "search": "optuna", "sampler": "random", "budget": 10, "runs": 40}
    table = ms.tune(storage=path, **options)
    assert scored == []
    assert table == ms.tune(**options)


def test_a_version_1_search_by_cma_es_goes_on_along_its_own_path(tmp_path, scored):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "study_v1_cmaes.log", tmp_path)
    options = {"dims": 2, "search": "optuna", "sampler": "cmaes", "runs": 20, "storage": path}
    ms.tune(budget=32, **options)
    assert len(scored) == 8
    older, newer = studies_in(path)
    assert (len(older.trials), len(newer.trials)) == (24, 32)


def test_cma_es_scores_no_candidate_that_it_then_ignores(monkeypatch, scored):
    told, tell = [], cmaes.CMA.tell
    monkeypatch.setattr(cmaes.CMA, "tell", lambda own, each: told.extend(each) or tell(own, each))
    ms.tune(search="optuna", sampler="cmaes", **SMALL | {"dims": 2, "budget": 17})
    assert (len(scored), len({point.tobytes() for point, _ in told})) == (17, 16)


def test_a_finished_study_is_read_without_a_search(tmp_path, monkeypatch):
    options = SMALL | {"search": "optuna", "storage": tmp_path / "study.log"}
    expected = ms.tune("general", **options)
    monkeypatch.delattr(optuna_search, "search")
    assert ms.tune("general", **options) == expected
    steps = [trial.params["first_step"] for trial in studies_in(options["storage"])[1].trials]
    assert tuple(steps) == expected.history[0].settings["first_step"]


def test_version_2_opens_and_goes_on(tmp_path, scored):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "study_v2.log", tmp_path)
    options = {"dims": 2, "search": "optuna", "sampler": "random", "runs": 40}
    tables = [ms.tune(storage=path, budget=budget, **options) for budget in (10, 12)]
    assert len(scored) == 2
    assert tables == [ms.tune(budget=budget, **options) for budget in (10, 12)]
