import json
import os
import re
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

import metasimplex as ms

ROOT = Path(__file__).parents[2]
VALLEY = {"variables": {"a": -1.2, "b": 1}, "max_evals": 80}


def answer(result):
    return list(result["x"].values()), result["fun"], result["nfev"]


def expected(*arguments, **options):
    result = ms.minimize(*arguments, **options)
    return result.x.tolist(), result.fun, result.nfev


@pytest.mark.skipif(not all(map(shutil.which, ("curl", "jq"))), reason="needs curl and jq")
def test_the_manuals_script_gets_the_answer_of_minimize(server):
    (script,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "service.md").read_text(), re.S)
    output = subprocess.check_output(["sh", "-c", script], env=os.environ | {"URL": server.url})

    def cost(x):
        across, along = x[1] - x[0] * x[0], 1 - x[0]
        return 100 * (across * across) + along * along

    bounds = [(None, None), (None, 2)]
    assert answer(json.loads(output)) == expected(cost, [-1.2, 1], bounds=bounds, fatol=1e-6)
    assert json.loads(output)["success"]


def test_constraints_outputs_and_failures(server):
    def simulate(x):
        return None if x[0] > 1.4 else [x[0] + 2 * x[1], x[1] ** 2]

    problem = {"variables": {"a": 1, "b": 0.5}, "constraints": ["a + b <= 2"], "maximize": True}
    run = server.post("/runs", problem | {"outputs": {"heat": {"max": 1}}})["id"]
    result = server.finish(run, simulate)
    assert (result["success"], result["active"]) == (True, ["a + b <= 2", "heat"])
    assert answer(result) == expected(
        lambda x: simulate(x) or [np.nan] * 2,
        [1, 0.5],
        constraints=LinearConstraint([1, 1], ub=2),
        output_bounds=[(None, 1)],
        maximize=True,
    )


def test_noisy_values_told_backwards_and_one_by_one(server):
    def simulate(x, stream):
        return x[0] ** 2 + (2 + x[0]) * np.random.default_rng(stream).normal()

    options = {"noisy": True, "common_random_numbers": True, "max_evals": 120}
    pending = server.post("/runs", {"variables": {"a": 3}} | options)
    while not pending["done"]:
        point = pending["points"][-1]
        values = {point["id"]: simulate([point["x"]["a"]], point["stream"])}
        pending = server.post(f"/runs/{pending['id']}/tell", {"values": values})
    optimizer = ms.Optimizer([3], **options)
    while not optimizer.done:
        optimizer.tell(map(simulate, optimizer.ask(), optimizer.streams()))
    assert server.get(f"/runs/{pending['id']}")["interval"] == list(optimizer.result().interval)


def test_repeats_are_harmless_and_conflicts_change_nothing(server):
    pending = server.post("/runs", VALLEY)
    path, (first, second, _) = f"/runs/{pending['id']}", pending["points"]
    assert server.get(f"{path}/ask") == pending
    after = server.post(f"{path}/tell", {"values": {second["id"]: 5}})
    assert after["points"] == pending["points"][::2]
    assert server.post(f"{path}/tell", {"values": {second["id"]: 5.0}}) == after
    foreign = server.post("/runs", VALLEY)["points"][2]["id"]
    for id, value, status in (second["id"], 6, 409), (foreign, 1, 409), (second["id"], [5, 1], 422):
        reply = server.send("POST", f"{path}/tell", {"values": {first["id"]: 1, id: value}})
        assert (reply.status, id in reply.body["detail"]) == (status, True)
    assert (server.get(f"{path}/ask"), server.get(path)["told"]) == (after, 1)
    assert {"id": pending["id"], "variables": ["a", "b"]} in server.get("/runs")
    assert [server.send("DELETE", path).status for _ in range(2)] == [204, 404]
    assert not (server.data / path[1:]).exists()


def test_several_clients_on_one_run(server):
    run = server.post("/runs", VALLEY)["id"]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: answer(server.finish(run, rosen)), range(4)))
    assert results == [expected(rosen, [-1.2, 1], max_evals=80)] * 4
    assert (server.data / "runs" / run / "journal.jsonl").read_text().count('\n{"x"') == 80


def test_every_acknowledged_tell_outlives_a_kill(own_server):
    server, acknowledged = own_server(), set()
    run = server.post("/runs", VALLEY | {"method": "nelder-mead", "max_evals": 200})["id"]
    failing = server.post("/runs", VALLEY)
    values = {failing["points"][2]["id"]: None}
    failing = server.post(f"/runs/{failing['id']}/tell", {"values": values})

    def tell_until_killed():
        with suppress(OSError, HTTPException):
            while points := server.get(f"/runs/{run}/ask")["points"]:
                values = {points[-1]["id"]: rosen(list(points[-1]["x"].values()))}
                server.post(f"/runs/{run}/tell", {"values": values})
                acknowledged.update(values)

    for count in (1, 40):
        with ThreadPoolExecutor(1) as pool:
            client = pool.submit(tell_until_killed)
            while len(acknowledged) < count and not client.done():
                time.sleep(0.001)
            server.kill()
        server.start()
        assert count <= len(acknowledged) <= server.get(f"/runs/{run}")["told"] < 200
        assert not acknowledged & {each["id"] for each in server.get(f"/runs/{run}/ask")["points"]}
    assert server.get(f"/runs/{failing['id']}/ask") == failing
    options = {"method": "nelder-mead", "max_evals": 200}
    assert answer(server.finish(run, rosen)) == expected(rosen, [-1.2, 1], **options)


def test_a_version_1_folder_opens(server):
    shutil.copytree(ROOT / "tests" / "fixtures" / "service_v1", server.data, dirs_exist_ok=True)
    result = server.get(f"/runs/{'0' * 20}")
    assert (result["told"], result["fun"]) == (2, 3.5)
    assert server.get(f"/jobs/{'0' * 20}")["state"] == "cancelled"


def test_a_damaged_run_is_named_and_can_be_deleted(server):
    run = server.post("/runs", VALLEY)["id"]
    (server.data / "runs" / run / "run.json").write_text("{")
    assert {"id": run, "variables": []} in server.get("/runs")
    assert server.send("DELETE", f"/runs/{run}").status == 204


def test_a_fit_on_a_log_scale_survives_a_restart(own_server):
    def simulate(x):
        return None if x[0] > 3 else [x[0] - 1, x[0] + x[1] - 2, x[1] - 2, x[0] * x[1]]

    server, outputs = own_server(), {"area": {"max": 9}}
    problem = {"variables": {"a": {"start": 2, "log": True}, "b": 1}, "residuals": True}
    created = server.post("/runs", problem | {"outputs": outputs})
    run, (first, second, *_) = f"/runs/{created['id']}", created["points"]
    uneven = {"values": {first["id"]: [1, 2, 3], second["id"]: [1, 2]}}
    assert server.send("POST", f"{run}/tell", uneven).status == 422
    for _ in range(2):
        server.post(f"{run}/tell", {"values": {first["id"]: simulate([2, 1])}})
    assert server.send("POST", f"{run}/tell", {"values": {first["id"]: [1, 1, 1, 2]}}).status == 409
    result = server.finish(created["id"], simulate)
    assert result["residuals"] == pytest.approx([-1 / 3, 1 / 3, -1 / 3], rel=1e-4)
    assert result["x_errors"] == pytest.approx({"a": 2**0.5 / 3, "b": 2**0.5 / 3}, rel=1e-4)
    server.restart()
    assert server.get(run) == result
