import json
import os
import subprocess
import sys
from base64 import b64encode
from itertools import cycle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from metasimplex.service import limits, schemas
from metasimplex.service.server import serve

ONE = {"variables": {"a": 1}}
TOKEN = "a-token-for-the-tests"


@pytest.mark.parametrize(
    ("path", "body", "status", "named"),
    [
        ("/recommend?dim=0", None, 422, "dim"),
        ("/recommend?dim=2&profile=genral", None, 422, "did you mean 'general'"),
        ("/recommend?dim=2&table=../lock", None, 404, "no table"),
        ("/runs/..", None, 404, "no run"),
        ("/runs", ONE | {"command": "true"}, 422, "'command'"),
        ("/runs", ONE | {"objective": "model.py:cost"}, 422, "'objective'"),
        ("/runs", ONE | {"factors": "tests/fixtures/table_v1.json"}, 422, "factors"),
        ("/runs", ONE | {"max_eval": 3}, 422, "did you mean 'max_evals'"),
        ("/runs", ONE | {"max_evals": 10**6}, 422, "max_evals"),
        ("/runs", ONE | {"constraints": ["abs(a) <= 1"]}, 422, "linear"),
        ("/runs", ONE | {"constraints": ["a >= 2", "a <= 1"]}, 422, "a >= 2"),
        ("/runs", ONE | {"constraints": ["0 <= a <= 1 <= 2"]}, 422, "two comparisons"),
        ("/runs", ONE | {"constraints": ["1e-320 * a >= 1"]}, 422, "rescale"),
        ("/runs", ONE | {"method": "x[5]"}, 422, "x[5]"),
        ("/runs", ONE | {"method": "\ud800"}, 422, "method"),
        ("/runs", {"variables": {"a": {"start": "1"}}}, 422, "variables.a.start"),
        ("/runs", {"variables": {"a": float("nan")}}, 422, "variables.a.start"),
        ("/runs", {"variables": {f"x{index}": 1 for index in range(201)}}, 422, "at most 200"),
        ("/runs", "{'variables': 1}", 422, "not JSON"),
        ("/runs", "[" * 100_000, 400, "nested too deeply"),
        ("/runs", b'"\xe9"', 400, "utf-8"),
        ("/jobs", {"dims": [2], "problems": "fits.py:make"}, 422, "'problems'"),
        ("/jobs", {"dims": [101]}, 422, "dims.0"),
        ("/jobs", {"dims": [2], "sampler": "tpe"}, 422, "sampler"),
    ],
    ids=lambda value: ascii(value)[-25:],
)
def test_bad_input_is_named(server, path, body, status, named):
    before = set(server.data.glob("*/*"))
    reply = server.send("GET" if body is None else "POST", path, body)
    assert reply.status == status
    assert named in reply.body["detail"]
    assert set(server.data.glob("*/*")) == before


@pytest.mark.parametrize(
    ("model", "body"),
    [
        (schemas.Tell, {"values": {"p": ["x"] * 200_000}}),
        (schemas.Tell, {"values": dict.fromkeys(map(str, range(50_000)), "x")}),
        (schemas.Problem, ONE | {"outputs": dict.fromkeys(map(str, range(50_000)), "x")}),
        (schemas.Tuning, {"dims": ["x"] * 200_000}),
        (schemas.Learning, {"runs": [0] * 200_000}),
    ],
    ids=["list", "values", "outputs", "dims", "runs"],
)
def test_many_wrong_entries_are_not_each_described(model, body):
    with pytest.raises(ValidationError) as refusal:
        model.model_validate(body)
    assert refusal.value.error_count() <= limits.MAX_RUNS + 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_body_as_windows_saves_it(server, encoding):
    body = json.dumps({"Variables": {"größe": {"Start": 2}}}, ensure_ascii=False).encode(encoding)
    assert server.post("/runs", body)["points"][0]["x"] == {"größe": 2}


def test_a_long_body_is_refused(server):
    assert server.send("POST", "/runs", b"", **{"Content-Length": "2000000"}).status == 413
    in_chunks = iter([b" " * limits.MAX_BODY_BYTES, b" "])
    assert server.send("POST", "/runs", in_chunks).status == 413


def test_web_pages_are_refused(server):
    def status(**headers):
        return server.send("GET", "/recommend?dim=2", **headers).status

    assert [status(Host=host) for host in ("localhost:1", "[::1]:1", "127.0.0.1")] == [200] * 3
    assert [status(Host=host) for host in ("site.invalid", "127.0.0.1.invalid", "")] == [403] * 3
    assert [status(Origin=each) for each in (server.url, "http://site.invalid", "null")] == [
        200,
        403,
        403,
    ]


def test_a_token_is_checked_and_runs_are_bounded(own_server):
    server, allowed = own_server(token=TOKEN), {"Authorization": f"Bearer {TOKEN}"}
    for headers in {}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": "Bearer é"}:
        assert server.send("GET", "/openapi.json", **headers).status == 401
    # A browser gives the token as a password, and can then only read.
    right, wrong = (f"Basic {b64encode(f'me:{each}'.encode()).decode()}" for each in (TOKEN, "x"))
    statuses = [server.send("GET", "/", Authorization=each).status for each in (right, wrong, "")]
    assert statuses == [200, 401, 401]
    assert server.send("POST", "/runs", ONE, Authorization=right).status == 401
    replies = [server.send("POST", "/runs", ONE, **allowed) for _ in range(limits.MAX_RUNS + 1)]
    assert [reply.status for reply in replies] == [201] * limits.MAX_RUNS + [429]


def test_it_does_not_start_unsafely(server, tmp_path, monkeypatch):
    with pytest.raises(BlockingIOError, match="in use"):
        serve("127.0.0.1", 0, server.data, None)
    with pytest.raises(OSError, match="cannot listen"):
        serve("127.0.0.1", int(server.url.rpartition(":")[2]), tmp_path, None)
    monkeypatch.delattr("socket.create_server")  # so that a broken check opens nothing
    with pytest.raises(ValueError, match="set a bearer token"):
        serve("0.0.0.0", 0, tmp_path, None)
    with pytest.raises(ValueError, match="at least 16"):
        serve("0.0.0.0", 0, tmp_path, "short")


NUMBERS = st.sampled_from([0, 1, -1, 0.5, 3, 1e-300, 1e15, 1e30, 1e308, -1e308]) | st.floats()
PROBLEMS = st.fixed_dictionaries(
    {
        "variables": st.dictionaries(
            st.sampled_from("abc"),
            st.fixed_dictionaries(
                {"start": NUMBERS}, optional={"increment": st.sampled_from([0.5, 1e-300, 1e30])}
            )
            | st.dictionaries(st.sampled_from(["start", "min", "max", "step"]), NUMBERS),
            min_size=1,
        )
    },
    optional={
        "method": st.sampled_from(["nelder-mead", "complex", "lcnm", "DN-IR", "SS-IS"]),
        "noisy": st.booleans(),
        "constraints": st.sampled_from([["a <= 1"], ["a == 1"], ["1e90 * a >= 1e-300"]]),
        "max_evals": st.sampled_from([1, 7, 50]),
    },
)


@settings(max_examples=150)
@given(PROBLEMS, st.lists(NUMBERS | st.none(), min_size=1, max_size=5))
def test_extreme_numbers_are_taken_or_refused(server, problem, values):
    reply, values = server.send("POST", "/runs", problem), cycle(values)
    assert reply.status in (201, 422), reply
    if reply.status == 201:
        path, pending = f"/runs/{reply.body['id']}", reply.body
        for _ in range(8):
            told = {point["id"]: next(values) for point in pending["points"]}
            pending = server.post(f"{path}/tell", {"values": told})
        assert server.get(path)["told"] >= server.get(path)["nfev"] > 0
        server.send("DELETE", path)


def test_generated_requests_keep_to_the_schema(own_server, tmp_path):
    server = own_server()
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
    # A request can fit the schema and still be wrong, as with a min above its max.
    options = "--seed 0 --max-examples 6 --exclude-checks positive_data_acceptance"
    options += " --request-timeout 120"  # the first report has to import Matplotlib
    run = subprocess.run(
        [*command, *options.split(), "--generation-database", "none"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        env=os.environ | {"COLUMNS": "120"},
    )
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr
