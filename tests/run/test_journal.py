import json
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint, rosen
from scipy.spatial.distance import cdist

import metasimplex as ms
from tests.objectives import Recorder, well

START = [-1.2, 1]
FIXTURES = Path(__file__).parents[1] / "fixtures"


def noisy_well(x, rng):
    return x @ x + rng.normal() * (1 + 0.1 * x[0] ** 2)


def untimed(text):
    return re.sub(rb', "seconds": [^,}]+', b"", text)


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def same(first, second):
    return first.history.equals(second.history) and (first.x.tolist(), first.fun, first.reason) == (
        second.x.tolist(),
        second.fun,
        second.reason,
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize(
    ("objective", "options"),
    [
        (rosen, {}),
        (
            lambda x: math.nan if x[0] > 0.9 else rosen(x),
            {"method": "nelder-mead", "maximize": False},
        ),
        (noisy_well, {"noisy": True}),
        (noisy_well, {"method": "ANSM", "common_random_numbers": False}),
        (lambda x: (rosen(x), x @ x), {"output_bounds": [(None, 1)]}),
    ],
    ids=["auto", "plain", "noisy", "published", "outputs"],
)
@settings(max_examples=4, suppress_health_check=list(HealthCheck))
@given(st.floats(0.05, 1))
def test_a_journal_cut_at_any_byte_gives_the_same_run(objective, options, path, share):
    path.unlink(missing_ok=True)
    whole = ms.minimize(objective, START, max_evals=150, journal=path, **options)
    text = path.read_bytes()
    path.write_bytes(text[: int(share * len(text))])
    assert same(ms.minimize(objective, START, max_evals=150, journal=path, **options), whole)
    assert untimed(path.read_bytes()) == untimed(text)  # so nothing was evaluated twice
    assert same(ms.minimize(objective, START, max_evals=150, **options), whole)


def test_a_value_is_on_disk_before_the_next_point_is_chosen(path):
    counts = []
    ms.minimize(
        lambda x: counts.append(len(lines_of(path)) - 1) or rosen(x),
        START,
        max_evals=30,
        journal=path,
    )
    assert counts == list(range(30))


def test_neither_the_objective_nor_a_constraint_is_called_again(path):
    limit, objective = Recorder(lambda x: x @ x), Recorder(rosen)
    options = {"constraints": NonlinearConstraint(limit, 0, 1), "journal": path}
    first = ms.minimize(rosen, START, **options)
    limit.points.clear()
    assert same(ms.minimize(objective, START, **options), first)
    assert (len(objective.points), len(limit.points) < 5) == (0, True)


def test_a_larger_budget_goes_on(path):
    ms.minimize(rosen, START, max_evals=40, journal=path)
    objective = Recorder(rosen)
    result = ms.minimize(objective, START, journal=path)
    assert same(result, ms.minimize(rosen, START))
    assert len(objective.points) == result.nfev - 40
    assert ms.minimize(objective, START, max_evals=10, journal=path).nfev == 10


def test_a_larger_budget_goes_on_under_noise(path):
    ms.minimize(noisy_well, START, noisy=True, max_evals=1000, journal=path)
    result = ms.minimize(noisy_well, START, noisy=True, max_evals=2000, journal=path)
    text = path.read_bytes()
    assert result.nfev > 1950
    assert len(lines_of(path)) < 2200  # the first run's last part is passed by
    assert same(ms.minimize(noisy_well, START, noisy=True, max_evals=2000, journal=path), result)
    assert path.read_bytes() == text


def test_a_changed_path_keeps_every_record_and_goes_on_from_the_best(path):
    first = ms.minimize(rosen, START, method="nelder-mead", max_evals=90, journal=path)
    objective = Recorder(rosen)
    result = ms.minimize(objective, START, journal=path)
    assert not {x.tobytes() for x in objective.points} & {
        x.tobytes() for x in first.history[["x0", "x1"]].to_numpy()
    }
    assert result.history.head(90).equals(first.history)
    assert (result.success, result.nfev) == (True, 90 + len(objective.points))
    assert same(ms.minimize(lambda x: 1 / 0, START, journal=path), result)


def test_the_records_of_another_path_feed_the_model(tmp_path):
    resumed = afresh = 0
    for index, start in enumerate([START, [-1.5, 2], [2, -1], [-0.5, -0.5]]):
        path = tmp_path / f"{index}.jsonl"
        first = ms.minimize(rosen, start, method="nelder-mead", max_evals=90, journal=path)
        resumed += ms.minimize(rosen, start, journal=path).nfev - 90
        afresh += ms.minimize(rosen, first.x).nfev
    assert resumed < 0.9 * afresh


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_opens_whole_and_keeps_its_format(path, version):
    """Never regenerate the fixtures."""
    shutil.copy(FIXTURES / f"journal_v{version}.jsonl", path)
    recorded = [float(line["fun"]) for line in lines_of(path) if "fun" in line]
    result = ms.minimize(
        lambda x: (rosen(x), x @ x), START, output_bounds=[(None, 1.5)], journal=path
    )
    np.testing.assert_array_equal(result.history.fun[: len(recorded)], recorded)
    assert result.success
    assert any("state" in line or "end" in line for line in lines_of(path)) == (version > 1)


@pytest.mark.parametrize("method", ["auto", "nelder-mead", "lcnm", "complex", "DN-IR"])
def test_a_journal_ends_with_the_result_and_holds_each_simplex(path, method):
    options = {"bounds": (-2, 0.9), "method": method, "max_evals": 120}
    result = ms.minimize(rosen, [-1.2, 0.5], journal=path, **options)
    *lines, last = lines_of(path)
    assert (last["end"]["x"], last["end"]["moves"]) == (result.x.tolist(), result.moves)
    simplexes = [line["state"]["simplex"] for line in lines if "simplex" in line.get("state", {})]
    distances = cdist(np.concatenate(simplexes), result.history[["x0", "x1"]])
    assert len(simplexes) > 5
    assert distances.min(axis=1).max() < 1e-12


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"x0": [0, 0]}, "the start of x0 was -1.2, and is now 0; the start of x1 was 1,"),
        ({"x0": [0, 0, 0]}, "it had 2 variables, and now has 3. Start a new journal$"),
        ({"bounds": (-5, 5)}, "the min of x0 was -inf, and is now -5.* as known="),
        ({"maximize": True}, "maximize was False, and is now True"),
        ({"noisy": True}, "noisy was False"),
        ({"args": (np.array([1.0, 3.0]),)}, "its args were .* Start a new journal$"),
        ({"constraints": {"type": "ineq", "fun": sum}}, "its linear constraints differ"),
    ],
)
def test_a_journal_of_another_problem_is_refused(path, change, named):
    options = {"x0": START, "args": (np.array([1.0, 2.0]),), "journal": path, "max_evals": 5}
    ms.minimize(lambda x, centre: well(*centre)(x), **options)
    text = path.read_bytes()
    with pytest.raises(ValueError, match=f"another problem: {named}"):
        ms.minimize(lambda x, centre: 0.0, **options | change)
    assert path.read_bytes() == text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: b"my notes", "holds something else"),
        (lambda text: b'{"format": "metasimplex-table"}', "holds something else"),
        (lambda text: text.replace(b'"version": 3', b'"version": 4'), "upgrade"),
        (lambda text: text.replace(b'{"x"', b'{x"', 1), "line 2 .* is damaged"),
        (lambda text: text.replace(b'"fun"', b'"fnu"', 1), "line 2 .* is damaged"),
        (lambda text: text.decode().encode("utf-16"), "save it as UTF-8"),
    ],
)
def test_a_file_that_cannot_be_used_is_left_alone(path, spoil, message):
    ms.minimize(rosen, START, max_evals=5, journal=path)
    path.write_bytes(text := spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        ms.minimize(rosen, START, journal=path)
    assert path.read_bytes() == text


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n\r\n"),
        lambda text: text + b"\0" * 500,
    ],
)
def test_an_editor_or_a_power_cut_does_no_harm(path, saved):
    first = ms.minimize(rosen, START, max_evals=20, journal=path)
    path.write_bytes(saved(path.read_bytes()))
    assert same(ms.minimize(lambda x: 1 / 0, START, max_evals=20, journal=path), first)


def test_ask_and_tell_resumes_and_has_one_writer(path):
    with ms.Optimizer(START, journal=path) as first:
        for _ in range(9):
            first.tell(map(rosen, first.ask()))
        with pytest.raises(BlockingIOError, match="in use"):
            ms.Optimizer(START, journal=path)
    second = ms.Optimizer(START, journal=path)
    assert second.ask().tolist() == first.ask().tolist()
    while not second.done:
        second.tell(map(rosen, second.ask()))
    assert same(ms.Optimizer(START, journal=path).result(), ms.minimize(rosen, START))


SCRIPT = """
import resource, signal, sys, time, metasimplex as ms
from scipy.optimize import rosen

def slow(x, rng):
    with open(sys.argv[1] + ".calls", "a") as calls:
        calls.write(".")
    time.sleep(0.002)
    return rosen(x) + rng.normal() * x[0]

ms.minimize(lambda x, rng: x @ x + rng.normal() * x[0], [1, 1], noisy=True, max_evals=30)
if len(sys.argv) > 2:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
print(flush=True)
result = ms.minimize(slow, [-1.2, 1], noisy=True, max_evals=300, journal=sys.argv[1])
print(result.x.tolist(), result.fun, result.nfev)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals and limits")
def test_real_kills_and_a_full_disk(path):
    command, rng = [sys.executable, "-c", SCRIPT, str(path)], np.random.default_rng(0)
    full = subprocess.run([*command, "limited"], capture_output=True, text=True)
    assert "What it holds is intact" in full.stderr
    for _ in range(3):
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            time.sleep(rng.uniform(0.03, 0.15))
            os.kill(process.pid, signal.SIGKILL)
    answer = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    whole = ms.minimize(
        lambda x, rng: rosen(x) + rng.normal() * x[0], START, noisy=True, max_evals=300
    )
    assert answer == f"{whole.x.tolist()} {whole.fun} {whole.nfev}"
    assert whole.nfev < Path(f"{path}.calls").stat().st_size <= whole.nfev + 4


@pytest.mark.parametrize(
    "wrap", [lambda n: [1.0, n], lambda n: {"c": (n,)}, "{}.csv".format, lambda n: [n] * 9000]
)
def test_other_data_inside_the_arguments_is_another_problem(wrap, tmp_path):
    def run(number):
        options = {"journal": tmp_path / "run.jsonl", "max_evals": 3}
        return ms.minimize(lambda x, data: x[0] ** 2, [1], (wrap(number),), **options).fun

    assert run(2) == run(2)
    with pytest.raises(ValueError, match="another problem: its args"):
        run(3)


@pytest.mark.parametrize("paired", [True, False])
def test_a_spent_noisy_run_keeps_its_answer_on_another_path(tmp_path, paired):
    calls = []

    def gain(x, rng):
        calls.append(x)
        return rng.normal() * (2 + x[0]) - x @ x  # noise that cancelled would end the run early

    options = {"noisy": True, "maximize": True, "common_random_numbers": paired, "max_evals": 300}
    options["journal"] = tmp_path / "run.jsonl"
    first = ms.minimize(gain, [3, 3], **options)
    without_its_end = options["journal"].read_text().splitlines(True)[:-1]  # as in version 1
    options["journal"].write_text("".join(without_its_end))
    for _ in range(2):
        again = ms.minimize(gain, [3, 3], step=0.7, **options)
        assert (len(calls), again.x.tolist()) == (300, first.x.tolist())
        assert again.interval == pytest.approx(first.interval, abs=0 if paired else 0.3)
        assert "the journal's answer" in again.message
