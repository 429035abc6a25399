"""Clients that share a run, and runs that learn from each other."""

import time

import numpy as np
from scipy.optimize import rosen

import metasimplex as ms
from metasimplex.service import summary
from metasimplex.service.runs import Runs
from metasimplex.service.summary import trace_of

VALLEY = {"variables": {"a": -1.2, "b": 1}}


def test_clients_claim_different_points_and_reach_the_answer_of_minimize(server):
    run = server.post("/runs", VALLEY | {"batch": 6})["id"]
    while not (first := server.post(f"/runs/{run}/claim", {"count": 2}))["done"]:
        second = server.post(f"/runs/{run}/claim", {"count": 9})["points"]
        assert server.post(f"/runs/{run}/claim", {})["points"] == []
        assert (
            len({point["id"] for point in first["points"] + second})
            == len(first["points"] + second)
            <= 6
        )
        for points in filter(None, (second, first["points"])):
            values = {point["id"]: rosen(list(point["x"].values())) for point in points}
            server.post(f"/runs/{run}/tell", {"values": values})
    result, expected = server.get(f"/runs/{run}"), ms.minimize(rosen, [-1.2, 1], batch=6)
    assert (result["fun"], result["rounds"]) == (expected.fun, expected.rounds)


def test_a_claim_that_is_not_told_in_time_is_offered_again(server):
    path = f"/runs/{server.post('/runs', VALLEY)['id']}/claim"
    held, lapsing = (server.post(path, {"seconds": each})["points"] for each in (600, 0.01))
    time.sleep(0.02)
    offered = server.post(path, {"count": 9})["points"]
    assert (lapsing[0] in offered, held[0] in offered) == (True, False)


def test_a_table_is_learned_from_finished_runs_and_outlived_by_a_run(server):
    def well(centre):
        return lambda x: float(np.square([x[0] - centre, 5 * (x[1] - x[0])]).sum())

    ids = [server.post("/runs", VALLEY)["id"] for _ in range(3)]
    cold = [server.finish(run, well(centre)) for run, centre in zip(ids, (50, 52), strict=False)]
    table = server.post("/tables", {"runs": ids})
    assert (table["runs"], f"the run {ids[2]} has no result" in table["note"]) == (2, True)
    run = server.post("/runs", VALLEY | {"prior": table["name"]})["id"]
    server.send("DELETE", f"/jobs/{table['name']}")
    warm = server.finish(run, well(53))
    assert (warm["success"], warm["nfev"] < cold[0]["nfev"]) == (True, True)
    assert server.send("POST", "/runs", VALLEY | {"prior": "../table.json"})[0] == 422
    assert server.send("POST", "/tables", {"runs": ids[2:]})[0] == 409


def test_a_short_reply_to_a_tell_is_asked_for(server):
    created = server.post("/runs", VALLEY | {"batch": 8})
    path, (first, second, *rest) = f"/runs/{created['id']}/tell", created["points"]
    assert server.post(f"{path}?points=0", {"values": {first["id"]: 1}}) == created | {"points": []}
    assert server.post(path, {"values": {second["id"]: 1}})["points"] == rest != []


def test_the_claims_and_tells_of_a_round_do_not_list_it_again(tmp_path, monkeypatch):
    runs, listings = Runs(tmp_path), []
    id = runs.create({"variables": {f"x{axis}": 1 for axis in range(40)}, "batch": 41}, {})
    with runs.using(id) as exchange:
        waiting, untold = exchange.ask()["points"], exchange.run.untold
        monkeypatch.setattr(exchange.run, "untold", lambda most: listings.append(1) or untold(most))
        for _ in range(40):
            (point,) = exchange.claim(1, 60)["points"]
            exchange.tell({point["id"]: 5.0})
            exchange.ask(0)
        assert (listings, exchange.ask()["points"]) == ([], waiting[40:])


def test_the_summary_of_an_open_run_takes_only_its_new_values(tmp_path, monkeypatch):
    runs, traced = Runs(tmp_path), []
    id = runs.create(VALLEY, {})
    with runs.using(id) as exchange:
        for _ in range(30):
            point = exchange.ask()["points"][0]
            exchange.tell({point["id"]: rosen(list(point["x"].values()))})
        runs.summary(id)
        exchange.tell({exchange.ask()["points"][0]["id"]: -1.0})
    monkeypatch.setattr(summary, "trace_of", lambda each: traced.append(each) or trace_of(each))
    (tmp_path / "runs" / id / "journal.jsonl").write_text("not read")
    assert (runs.summary(id).told, runs.summary(id).trace.best.value) == (31, -1)
    assert max(len(each.entries) for each in traced) == 5  # the first three, the best, the new one


def test_twins_in_a_round_are_each_claimed(server):
    problem = {"variables": {"a": {"start": 0, "min": 0, "max": 3, "increment": 1}}, "batch": 8}
    run = server.post("/runs", problem)["id"]
    while not (claimed := server.post(f"/runs/{run}/claim"))["done"]:
        (point,) = claimed["points"]
        server.post(
            f"/runs/{run}/tell?points=0", {"values": {point["id"]: abs(point["x"]["a"] - 2)}}
        )
    expected = ms.minimize(lambda x: abs(x[0] - 2), [0], bounds=[(0, 3)], increments=1, batch=8)
    assert server.get(f"/runs/{run}")["nfev"] == expected.nfev
