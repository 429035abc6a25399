"""The forms without a browser: what they take, whom they refuse, and what a correction keeps."""

import csv
import re
from base64 import b64encode
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.service.pages.forms import Form

TOKEN = "a-token-for-the-tests"
BENCH = {"goal": "minimize", "noise": "exact"}
BENCH |= {"name-1": "size", "min-1": "0", "max-1": "10", "increment-1": "0.1"}
BENCH |= {"name-2": "flow rate", "min-2": "-1", "max-2": "1"}


def begin(server, request, **fields):
    reply = server.submit("/ui/runs/new", BENCH | {"_nonce": request.node.name} | fields)
    return reply.headers["Location"].rpartition("/")[2]


def history(server, run):
    rows = csv.reader(server.get(f"/runs/{run}/history").splitlines()[1:])
    return [tuple(map(float, row[1:4])) for row in rows]


def bowl(x):
    return (x[0] - 7.3) ** 2 + 20 * (x[1] - 0.25) ** 2


@pytest.mark.parametrize(
    ("text", "number"),
    [("1,5", 1.5), (" \N{MINUS SIGN},5 ", -0.5), ("2,5E-3", 0.0025), ("+7.", 7), ("1,234", 1.234)],
)
def test_numbers_as_people_type_them(text, number):
    assert Form({"value": text}).number("value") == number


@pytest.mark.parametrize("text", ["", "1.234,5", "1 234", "1_0", "nan", "inf", "1e999", "5%", "-"])
def test_what_is_no_number_is_not_guessed(text):
    form = Form({"value": text})
    assert (form.number("value", is_required=True), list(form.errors)) == (None, ["value"])


@pytest.mark.parametrize(
    ("field", "text"),
    [
        ("name-2", "size"),
        ("name-1", " "),
        ("name", "n" * 101),
        ("max-1", "0"),
        ("increment-1", "0"),
        ("increment-1", "11"),
        ("increment-1", "1e-300"),
        ("start-1", "12"),
        ("budget", "3"),
    ],
)
def test_a_refused_form_marks_its_field_and_keeps_its_text(server, field, text):
    before, reply = server.get("/runs"), server.submit("/ui/runs/new", BENCH | {field: text})
    marked = re.findall(r'name="([^"]*)" aria-invalid.*? value="([^"]*)"', reply.body)
    assert (reply.status, marked, server.get("/runs")) == (422, [(field, text)], before)


def test_a_form_that_is_sent_twice_makes_one_run(server, request):
    assert begin(server, request) == begin(server, request) != begin(server, request, _nonce="2")


@pytest.mark.parametrize("is_ended", [False, True])
def test_a_correction_keeps_the_rest_and_the_run_finds_the_true_best(server, request, is_ended):
    run, calls = begin(server, request, budget="200"), []

    def mistyped(x):
        calls.append(x)
        return -50 if len(calls) == 2 else bowl(x)

    while len(calls) < (200 if is_ended else 8) and (
        points := server.get(f"/runs/{run}/ask")["points"]
    ):
        value = mistyped(list(points[0]["x"].values()))
        server.post(f"/runs/{run}/tell", {"values": {points[0]["id"]: value}})
    before = history(server, run)
    assert server.get(f"/runs/{run}")["fun"] == -50
    assert server.submit(f"/ui/runs/{run}/values/2", {"value": repr(bowl(calls[1]))}).status == 303
    assert history(server, run) == [(*row[:2], bowl(row)) for row in before]
    assert server.get(f"/runs/{run}")["fun"] == min(map(bowl, before))
    asked = {tuple(each["x"].values()) for each in server.get(f"/runs/{run}/ask")["points"]}
    assert not asked & {row[:2] for row in before}
    assert server.finish(run, bowl)["x"] == pytest.approx({"size": 7.3, "flow rate": 0.25})


@pytest.mark.parametrize("noise", ["exact", "noisy"])
def test_a_spent_run_is_corrected_and_then_goes_on(server, request, noise):
    run = begin(server, request, budget="8", noise=noise)
    server.finish(run, bowl)
    server.submit(f"/ui/runs/{run}/values/1", {"value": "failed"})
    assert "Go on for up to 10 more" in server.get(f"/ui/runs/{run}")
    before = history(server, run)
    for _ in range(2):
        server.submit(f"/ui/runs/{run}/extend", {"_budget": "18"})
    result = server.finish(run, bowl)
    assert (8 < result["told"] <= 18, result["failures"]) == (True, 1)
    assert history(server, run)[1:8] == before[1:]


def test_only_a_run_by_hand_takes_values_from_a_page(server):
    created = server.post("/runs", {"variables": {"a": 1}})
    server.post(f"/runs/{created['id']}/tell", {"values": {created["points"][0]["id"]: 1}})
    assert server.submit(f"/ui/runs/{created['id']}/values/1", {"value": "2"}).status == 409
    assert server.get(f"/runs/{created['id']}")["fun"] == 1


@pytest.mark.parametrize("subject", ["solver.toml smooth", "/bin/sh general", "scipy ../x", "own"])
def test_a_job_takes_only_what_is_built_in(server, subject):
    before, (solver, _, profile) = server.get("/jobs"), subject.rpartition(" ")
    assert server.submit("/ui/jobs/new", {"subject": subject, "dims": "2"}).status == 422
    options = {"dims": [2], "solver": solver or None, "profile": profile}
    assert (server.send("POST", "/jobs", options).status, server.get("/jobs")) == (422, before)


def test_a_form_from_another_site_is_refused(server):
    before = server.get("/runs")
    for headers in {"Origin": "http://site.invalid"}, {"Sec-Fetch-Site": "same-site"}:
        assert server.submit("/ui/runs/new", BENCH, **headers).status == 403
    for key in {}, {"_key": "guessed"}:
        assert server.send("POST", "/ui/runs/new", urlencode(BENCH | key)).status == 403
    assert server.send("POST", "/ui/runs/new", "a=1&" * 200_000).status == 400
    assert server.get("/runs") == before


def test_with_a_token_only_a_sign_in_sends_forms(own_server):
    server = own_server(token=TOKEN)
    password = {"Authorization": f"Basic {b64encode(f'me:{TOKEN}'.encode()).decode()}"}
    refused = server.submit("/ui/runs/new", BENCH, **password)
    assert (refused.status, "flow rate" in refused.body) == (401, True)
    assert (
        server.submit("/ui/sign-in", {"token": TOKEN}, Origin="http://site.invalid").status == 403
    )
    reply = server.submit("/ui/sign-in", {"token": TOKEN, "_next": "//site.invalid"})
    cookie, *flags = reply.headers["Set-Cookie"].split("; ")
    assert (reply.headers["Location"], TOKEN in cookie) == ("../", False)
    assert {"HttpOnly", "SameSite=lax"} < set(flags)
    public_key = re.search('"_key" value="(.*?)"', server.get("/ui/sign-in"))[1]
    assert server.submit("/ui/runs/new", BENCH | {"_key": public_key}, Cookie=cookie).status == 403
    assert server.send("POST", "/runs", {"variables": {"a": 1}}, Cookie=cookie).status == 401
    server.restart()
    assert server.submit("/ui/runs/new", BENCH, Cookie=cookie).status == 303
    assert server.submit("/ui/sign-out", {}, Cookie=cookie).status == 303
    assert server.send("GET", "/", Cookie=cookie).status == 401


TYPED = st.sampled_from(["", "0", "1", "-1", "0,5", "3", "1e-300", "1e-9", "1e15", "1e30", "-1e30"])


@given(st.tuples(TYPED, TYPED), TYPED, st.sampled_from(["exact", "noisy"]), st.tuples(TYPED, TYPED))
def test_extreme_numbers_in_a_form_are_taken_or_refused(server, ends, increment, noise, values):
    low, high = sorted(ends, key=lambda text: float(text.replace(",", ".") or 2))
    typed = {"min-1": low, "max-1": high, "increment-1": increment, "noise": noise}
    reply = server.submit("/ui/runs/new", BENCH | typed | {"_nonce": str(values)})
    assert reply.status in (303, 422)
    if reply.status == 303:
        run = reply.headers["Location"].rpartition("/")[2]
        page = server.get(f"/ui/runs/{run}")
        (point, *_), shown = (
            server.get(f"/runs/{run}/ask")["points"],
            re.findall("<dd>(.*?)<", page),
        )
        assert list(map(float, shown)) == pytest.approx(list(point["x"].values()), rel=1e-9, abs=0)
        for address, value in zip(("", "/values/1"), values, strict=True):
            fields = {"value": value or "failed", "_point": point["id"]}
            assert server.submit(f"/ui/runs/{run}{address}", fields).status == 303
        server.send("DELETE", f"/runs/{run}")


def test_a_button_stands_for_a_value_or_a_failure(server, request):
    run = begin(server, request)
    for fields in {"_pressed": "89.8"}, {"_pressed": "failed"}, {"value": " Failed "}:
        point = server.get(f"/runs/{run}/ask")["points"][0]["id"]
        server.submit(f"/ui/runs/{run}", fields | {"_point": point})
    assert [repr(row[2]) for row in history(server, run)] == ["89.8", "nan", "nan"]
