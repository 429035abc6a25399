import csv
import io
import random
import re
import secrets
import shutil
from pathlib import Path

import pytest

from studies.serving import BROWSER

FIXTURES = Path(__file__).parents[1] / "fixtures"
PROBLEM = {
    "variables": {"a": {"start": 0, "max": 1}, "b": 0},
    "outputs": {"load": {"max": 2}},
    "max_evals": 6,
}


def test_the_front_page_leads_to_each_runs_history_and_report(server):
    run = server.post("/runs", PROBLEM)["id"]
    assert "No value has been told" in server.get(f"/runs/{run}/report")
    assert "0 of at most 6" in server.get("/")
    result = server.finish(run, lambda x: [(x[0] - 3) ** 2 + (x[1] - 3) ** 2, sum(x) + 1.9])
    page = server.get("/")
    assert all(part in page for part in (f"runs/{run}/report", "Budget used up", "tables/general"))
    rows = list(csv.DictReader(io.StringIO(server.get(f"/runs/{run}/history"))))
    assert len(rows) == 6
    assert {row["feasible"] for row in rows} == {"True", "False"}
    assert min(float(row["fun"]) for row in rows if row["feasible"] == "True") == result["fun"]
    report = server.get(f"/runs/{run}/report")  # as a program gets it: whole, and standing alone
    assert (">load</td>" in report, "<img" in report, "<script" in report) == (True, True, False)
    assert server.send("GET", f"/runs/{'f' * 20}/report").status == 404
    assert server.send("GET", "/", Host="example.org").status == 403


def shown(server, path):
    """Return the words of a page, once it has all its text."""
    for _ in range(200):
        if not re.search("being made|brought up", page := server.send("GET", path, **BROWSER).body):
            break
    return " ".join(re.sub("<[^>]*>", " ", re.search("<main.*</main>", page, re.S)[0]).split())


def bests(server, run):
    """Return the best value in the list, on the run's page, and in its report."""
    row = re.search(f'id="run-{run}".*?"Best value">(.*?)<', server.get("/"), re.S)
    card = re.search('class="figure[^>]*>(.*?)<', server.get(f"/ui/runs/{run}"))
    report = re.search(
        r"value(?: so far)? (none within the limits|\S+)", shown(server, f"/runs/{run}/report")
    )
    return {row[1], card[1], report[1]}


@pytest.mark.parametrize("sign", [1, -1])
def test_best_is_the_same_everywhere_and_keeps_to_the_limits(server, sign):
    created = server.post("/runs", PROBLEM | {"maximize": sign < 0})
    run, (first, second, third) = created["id"], created["points"]
    server.post(f"/runs/{run}/tell", {"values": {third["id"]: [sign * -9, 5]}})
    assert bests(server, run) == {"none within the limits"}
    assert "broken by 3" in shown(server, f"/runs/{run}/report")
    assert server.get(f"/runs/{run}")["maxcv"] == 3
    server.post(f"/runs/{run}/tell", {"values": {second["id"]: [sign * 4, 1]}})
    result = server.get(f"/runs/{run}")
    assert (result["x"], result["fun"], result["outputs"]) == (second["x"], sign * 4, {"load": 1})
    assert (result["nfev"], result["told"], result["maxcv"]) == (0, 2, 0)
    server.post(f"/runs/{run}/tell", {"values": {first["id"]: [sign * 6, 1]}})
    assert bests(server, run) == {str(sign * 4)}


def test_a_run_that_ends_outside_its_limits_or_with_no_value_has_no_best(server):
    for told, words in ([1, 5], "none within the limits"), (None, "none"):
        run = server.post("/runs", PROBLEM)["id"]
        server.finish(run, lambda _, told=told: told)
        assert re.search(f'id="run-{run}".*?"Best value">(.*?)<', server.get("/"), re.S)[1] == words


def test_under_noise_the_best_is_the_estimate_of_the_search(server):
    pending, noise = server.post("/runs", {"variables": {"a": 3}, "noisy": True}), random.Random(0)
    for _ in range(8):
        values = {each["id"]: each["x"]["a"] ** 2 + noise.gauss(0, 1) for each in pending["points"]}
        pending = server.post(f"/runs/{pending['id']}/tell", {"values": values})
    assert bests(server, pending["id"]) == {f"{server.get('/runs/' + pending['id'])['fun']:.6g}"}


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/nothing/here", 404),
        (f"/runs/{'f' * 20}", 404),
        ("/recommend?dim=x", 422),
        ("/runs/a/tell", 405),
    ],
)
def test_an_error_is_a_page_for_a_browser_and_json_for_a_program(server, path, status):
    page = server.send("GET", path, **BROWSER)
    assert (page.status, "Go to the front page" in page.body) == (status, True)
    for accepted in "*/*", "application/json, text/html", "text/html, image/gif, image/jpeg, */*":
        reply = server.send("GET", path, Accept=accepted)
        assert (reply.status, list(reply.body)) == (status, ["detail"])


def test_a_page_that_has_not_changed_is_not_sent_again(server):
    version = server.send("GET", "/").headers["ETag"]
    assert server.send("GET", "/", **{"If-None-Match": version}).status == 304
    server.post("/runs", PROBLEM)
    assert server.send("GET", "/", **{"If-None-Match": version}).status == 200


@pytest.mark.parametrize("folder", ["service_v1", "release_3cd34f5/service", "service_v2"])
def test_stored_runs_and_jobs_have_their_pages(server, folder):
    shutil.copytree(FIXTURES / folder, server.data, dirs_exist_ok=True)
    for stored in (FIXTURES / folder).glob("*/*"):
        page = shown(server, f"/ui/{stored.parent.name}/{stored.name}")
        if stored.parent.name == "jobs":
            assert "Cancelled" in page
        else:
            assert f"{server.get(f'/runs/{stored.name}')['fun']:.10g} From" in page
    if folder == "service_v2":
        assert "Oven" in shown(server, "/")
        assert "corrected from 1.1" in shown(server, f"/ui/runs/{'0' * 19}2")


@pytest.mark.parametrize(
    ("file", "text"), [("run.json", '{"version": 1}'), ("journal.jsonl", "x\ny\n")]
)
def test_a_damaged_run_has_a_page_that_can_delete_it(server, file, text):
    run = secrets.token_hex(10)
    shutil.copytree(FIXTURES / "service_v1" / "runs" / ("0" * 20), server.data / "runs" / run)
    (server.data / "runs" / run / file).write_text(text)
    assert re.search(f'id="run-{run}".*?"badge[^>]*>(.*?)<', server.get("/"), re.S)[1] == "Damaged"
    assert "Delete for good" in shown(server, f"/ui/runs/{run}")
    assert server.submit(f"/ui/runs/{run}/delete", {}).status == 303
    assert run not in server.get("/")
