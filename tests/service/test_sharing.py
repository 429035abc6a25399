"""Clients that share a run, and runs that learn from each other."""

import time

import numpy as np
from scipy.optimize import rosen

import metasimplex as ms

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
