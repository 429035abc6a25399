import csv
import io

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
    assert all(
        part in page for part in (f"runs/{run}/report", "ended: max_evals", "tables/general")
    )
    assert "<script" not in page
    rows = list(csv.DictReader(io.StringIO(server.get(f"/runs/{run}/history"))))
    assert len(rows) == 6
    assert {row["feasible"] for row in rows} == {"True", "False"}
    assert min(float(row["fun"]) for row in rows if row["feasible"] == "True") == result["fun"]
    assert "<td>load</td>" in server.get(f"/runs/{run}/report")
    assert server.send("GET", f"/runs/{'f' * 20}/report").status == 404
    assert server.send("GET", "/", Host="example.org").status == 403
