import csv
import json
from dataclasses import asdict
from functools import partial
from types import SimpleNamespace

import psutil
import pytest
from scipy.optimize import rosen

import metasimplex as ms
from metasimplex.service import limits
from metasimplex.service.jobs import Jobs

LONG = {"dims": [60], "budget": 2000}


def test_queries_answer_as_the_library_does(server, tmp_path):
    expected = json.loads(json.dumps(asdict(ms.recommend(10, "parabolic"))))
    assert server.get("/recommend?dim=10&profile=parabolic") == expected
    assert {"general", "parabolic", "noisy"} < {each["name"] for each in server.get("/tables")}
    (tmp_path / "table.json").write_text(json.dumps(server.get("/tables/general")))
    assert (table := ms.Table.load(tmp_path / "table.json")) == ms.Table.load("general")
    rows = csv.DictReader(server.get("/tables/general?format=csv").splitlines())
    assert [float(row["shrink"]) for row in rows] == [row.factors.shrink for row in table.rows]


def test_a_job_resumes_after_a_kill_and_its_table_is_used(own_server):
    server, options = own_server(), {"dims": [2, 7], "search": "optuna", "budget": 64, "runs": 200}
    job = server.post("/jobs", options)["id"]
    assert server.send("GET", f"/tables/{job}").status == 409
    assert server.wait_for(job, lambda state: state["progress"] > 0.1)["state"] == "running"
    workers = psutil.Process(server.process.pid).children()
    server.kill()
    kept = (study := server.data / "jobs" / job / "study.log").read_bytes()
    server.start()
    assert server.wait_for(job, lambda state: state["state"] in ("done", "failed"))["table"] == job
    assert [each.is_running() and each.status() != "zombie" for each in workers] == [False]
    assert study.read_bytes().startswith(kept[: kept.rindex(b"\n")])
    table = ms.tune(**options)
    assert server.get(f"/recommend?dim=7&table={job}")["shrink"] == table.rows[1].factors.shrink
    assert server.get("/tables")[-1] == {"name": job, "profile": "parabolic", "dims": [2, 7]}

    options = {"method": "nelder-mead", "max_evals": 30}
    run = server.post("/runs", {"variables": {"a": -1.2, "b": 1}, "factors": job} | options)["id"]
    assert server.send("DELETE", f"/jobs/{job}").status == 204
    assert (
        server.finish(run, rosen)["fun"]
        == ms.minimize(rosen, [-1.2, 1], factors=table, **options).fun
    )


def test_a_key_of_problem_files_gets_no_advice_about_them(server):
    reply = server.send("POST", "/jobs", {"dims": [2], "max_evals": 4})
    assert reply.status == 422
    assert "max_evals" in str(reply.body)
    assert "move it" not in str(reply.body)


def test_the_queue_is_bounded_and_jobs_can_be_cancelled(server):
    jobs = [server.post("/jobs", LONG)["id"] for _ in range(limits.MAX_UNFINISHED_JOBS)]
    assert server.send("POST", "/jobs", LONG).status == 429
    server.wait_for(jobs[0], lambda state: state["state"] == "running")
    assert server.get(f"/jobs/{jobs[1]}")["state"] == "queued"
    assert {server.post(f"/jobs/{job}/cancel")["state"] for job in reversed(jobs)} == {"cancelled"}
    assert psutil.Process(server.process.pid).children() == []


def test_a_job_whose_process_dies_has_failed(server):
    job = server.post("/jobs", LONG)["id"]
    server.wait_for(job, lambda state: state["state"] == "running")
    psutil.Process(server.process.pid).children()[0].kill()
    assert "ended with status" in server.wait_for(job, lambda state: state["error"])["error"]
    assert server.post(f"/jobs/{job}/cancel")["state"] == "cancelled"


def test_the_time_left_follows_the_recent_pace(tmp_path, monkeypatch):
    jobs, clock = Jobs(tmp_path), SimpleNamespace()
    monkeypatch.setattr("metasimplex.service.jobs.time", clock)
    left = []
    for seconds, share in (0, 0.0), (1, 0.5), (200, 0.6), (400, 0.7):  # it resumed at a half
        clock.monotonic = partial(float, seconds)
        jobs._advance(share)
        left.append(jobs.seconds_left())
    assert left == [None, None, pytest.approx(796), pytest.approx(600)]
