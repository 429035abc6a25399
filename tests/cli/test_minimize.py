import csv
import io
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import metasimplex as ms

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the simulators are shell scripts")

VARIABLES = """
[variables]
radius = { start = 20, min = 1, max = 25.4 }
angle = { start = 60, min = 0, max = 90 }
"""
WELL = """awk -v r="$1" -v a="$2" 'BEGIN { printf "%.17e\\n", (r - 30)^2 + (a - 45)^2 }' | tr e D"""
FIRST_STEP = "6[1-9]*|[78]*"  # matches the angle of the third call, whatever step the table has


@pytest.fixture
def write(tmp_path):
    """Write a problem and its simulator into a folder that the command is not run from."""
    folder = tmp_path / "my study"
    folder.mkdir()

    def write(
        script=WELL,
        head='command = "sh sim.sh {radius} {angle}"',
        variables=VARIABLES,
        encoding="utf-8",
    ):
        (folder / "sim.sh").write_text(script + "\n")
        (folder / "problem.toml").write_text(head + "\n" + variables, encoding)
        return folder / "problem.toml"

    return write


def answer_of(command, *arguments):
    code, output, _ = command("minimize", *arguments, "--json")
    return code, json.loads(output)


def test_a_command_is_minimized(command, write, tmp_path):
    code, answer = answer_of(command, write(), "--history", tmp_path / "history.csv")
    assert (code, answer["success"], answer["active"]) == (0, True, ["radius"])
    assert answer["x"] == pytest.approx({"radius": 25.4, "angle": 45})
    with open(tmp_path / "history.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == answer["nfev"]
    assert list(rows[0]) == ["evaluation", "radius", "angle", "fun", "error", "seconds"]
    assert min(float(row["fun"]) for row in rows) == answer["fun"]
    code, output, _ = command("minimize", write(), "--max-evals", 5)
    assert code == 1
    assert "5 evaluations." in output


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_problem_file_as_windows_saves_it(command, write, encoding):
    path = write(
        head='Command = "sh sim.sh {radius} {angle}"\r\nMax-Evals = 3\r', encoding=encoding
    )
    assert answer_of(command, path)[1]["nfev"] == 3


def test_a_command_copied_from_a_page(command, write):
    path = write(head='command = "sh\N{NO-BREAK SPACE}sim.sh {radius} {angle}"\nmax_evals = 3')
    assert answer_of(command, path)[1]["failures"] == 0


def test_tables_are_found_beside_the_file(command, write):
    head = 'command = "sh sim.sh {radius} {angle}"\nmax_evals = 9'
    expected, path = (
        answer_of(command, write(head=head)),
        write(head=head + '\nfactors = "a.json"\nmodel = "b.json"'),
    )
    ms.Table.load("general").save(path.with_name("a.json"))
    assert "b.json" in command("minimize", path)[2]
    ms.Table.load("model").save(path.with_name("b.json"))
    assert answer_of(command, path) == expected


def test_constraints_increments_outputs_and_maximize(command, write):
    script = """case $2 in *.*) exit 1;; esac
    awk -v r="$1" -v a="$2" 'BEGIN { printf "%.17g %.17g\\n", r + 2 * a, r * r }'"""
    head = """command = ["sh", "sim.sh", "{radius}", "{angle}"]
    maximize = true
    constraints = ["radius + angle <= 97"]"""
    variables = (
        VARIABLES.replace("max = 90", "max = 88, increment = 5") + "[outputs]\narea = { max = 100 }"
    )
    code, answer = answer_of(command, write(script, head, variables))
    assert (code, answer["failures"], answer["active"]) == (0, 0, ["area"])
    assert answer["x"] | answer["outputs"] == pytest.approx(
        {"radius": 10, "angle": 85, "area": 100}
    )


def test_a_seed_makes_it_noisy_and_is_shared_between_points(command, write):
    script = """echo $3 >> seeds
    awk -v r="$1" -v a="$2" -v s="$3" 'BEGIN { srand(s)
        print (r - 9)^2 + (a - 45)^2 + rand() * r }'"""
    path = write(script, 'command = "sh sim.sh {radius} {angle} {seed}"\nmax_evals = 200')
    _, answer = answer_of(command, path, "--n-jobs", 3)
    seeds = path.with_name("seeds").read_text().split()
    assert answer["x"] == pytest.approx({"radius": 8.75, "angle": 45}, abs=0.5)
    assert answer["interval"][0] < answer["fun"] < answer["interval"][1]
    assert 30 < len(set(seeds)) < len(seeds) / 2
    assert answer_of(command, path)[1] == answer


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_python_objective_may_print_and_raise(command, write, n_jobs):
    path = write(head='objective = "model.py:cost"')
    path.with_name("model.py").write_text(
        "def cost(x):\n    print('meshing')\n    assert x[1] < 70\n"
        "    return (x[0] - 3) ** 2 + (x[1] - 50) ** 2\n"
    )
    code, answer = answer_of(command, path, "--n-jobs", n_jobs)
    assert (code, answer["failures"] > 0) == (0, True)
    assert answer["x"] == pytest.approx({"radius": 3, "angle": 50})


def test_a_crash_is_a_bad_point_and_keeps_its_errors(command, write, tmp_path):
    path = write(f'case $2 in {FIRST_STEP}) echo "mesh failed" >&2; kill -SEGV $$;; esac; {WELL}')
    code, answer = answer_of(command, path, "--journal", tmp_path / "run.jsonl")
    errors = [
        json.loads(line).get("error") for line in (tmp_path / "run.jsonl").read_text().splitlines()
    ]
    assert (code, answer["failures"]) == (0, len(errors := list(filter(None, errors))))
    assert "signal 11" in errors[0]
    assert errors[0].endswith("mesh failed")


def test_only_failures_stop_the_run_and_a_mended_simulator_gets_another_try(
    command, write, tmp_path
):
    journal = "--journal", tmp_path / "run.jsonl"
    code, _, errors = command("minimize", write("echo 'no licence' >&2; echo Done"), *journal)
    assert code == 3
    assert "the first 6 evaluations all failed" in errors
    assert "'Done' is not a number\nno licence" in errors
    assert answer_of(command, write(), *journal) == answer_of(command, write())


def is_gone(pid):
    for _ in range(200):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


HANG = "(sleep 60 & echo $! >> pids); setsid sleep 60 & echo $! >> pids; wait"


def test_a_time_limit_ends_the_whole_tree(command, write):
    path = write(
        f"case $2 in {FIRST_STEP}) {HANG};; esac; {WELL}",
        'command = "sh sim.sh {radius} {angle}"\ntimeout = 1\nmax_evals = 3',
    )
    code, _, errors = command("minimize", path)
    assert (code, "past the time limit of 1 s" in errors) == (1, True)
    assert [is_gone(int(pid)) for pid in path.with_name("pids").read_text().split()] == [True, True]


@pytest.mark.parametrize(("sent", "n_jobs"), [(signal.SIGINT, "2"), (signal.SIGTERM, "1")])
def test_an_interruption_ends_the_simulators_and_gives_the_best_so_far(write, sent, n_jobs):
    path = write(f"case $2 in {FIRST_STEP}) {HANG};; esac; {WELL}")
    arguments = [
        sys.executable,
        "-m",
        "metasimplex",
        "minimize",
        path,
        "--json",
        "--n-jobs",
        n_jobs,
    ]
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        pids = path.with_name("pids")
        while not pids.exists() or len(pids.read_text().split()) < 2:
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(0.2)
        os.kill(process.pid, sent)
        answer = json.loads(process.communicate(timeout=30)[0])
    assert (process.returncode, answer["reason"], answer["nfev"]) == (130, "interrupted", 2)
    assert all(is_gone(int(pid)) for pid in pids.read_text().split())


def test_a_kill_repeats_only_what_was_in_flight(command, write, tmp_path):
    path = write(f"echo >> calls; [ $(wc -l < calls) = 8 ] && kill -KILL $PPID; {WELL}")
    arguments = ["minimize", path, "--journal", tmp_path / "run.jsonl"]
    assert (
        subprocess.run([sys.executable, "-m", "metasimplex", *arguments]).returncode
        == -signal.SIGKILL
    )
    _, answer = answer_of(command, *arguments[1:])
    assert len(path.with_name("calls").read_text()) == answer["nfev"] + 1
    assert answer == answer_of(command, write())[1]
    other = write(head='command = "sh sim.sh {angle} {radius}"')
    assert "another problem: its objective" in command("minimize", other, *arguments[2:])[2]


@pytest.mark.parametrize(
    ("head", "variables", "message"),
    [
        (
            'command = "sh sim.sh {radius} {angle}"\nmax_eval = 3',
            VARIABLES,
            "did you mean 'max_evals'",
        ),
        ('command = "sh sim.sh {raduis} {angle}"', VARIABLES, "did you mean 'radius'"),
        ('command = "sh sim.sh {radius}"', VARIABLES, "never uses the variable angle"),
        ('command = "sh sim.sh {radius} {angle} > out"', VARIABLES, "without a shell"),
        ('command = "simulate {radius} {angle}"', VARIABLES, "'simulate' was not found"),
        ('command = "./sim.sh {radius} {angle}"', VARIABLES, "is not executable"),
        ('command = "C:\\sim {radius} {angle}"', VARIABLES, "single quotes"),
        ('objective = "model.py:cost"', VARIABLES, "there is no file"),
        ("", VARIABLES, "give either command"),
        ('command = "sh {a}"', "[variables]\na = { start = 1, mx = 2 }", "did you mean 'max'"),
        (
            'command = "sh {a}"',
            "[variables]\na = { start = 3, max = 2 }",
            "outside its min and max",
        ),
        ('command = "sh {a}"', "[variables]\na = 1\nmax_evals = 9", "move it above"),
        ('command = "sh {a}"', '[variables]\n"=a()" = 1', "cannot name"),
        (
            'command = "sh {a}"\nconstraints = ["a >= 3"]',
            "[variables]\na = { min = 0, max = 2 }",
            "the upper bound of a, a >= 3",
        ),
        ('command = "sh {a}"\nfactors = 3', "[variables]\na = 1", "factors must be"),
        ("deep = " + "[" * 5000 + "]" * 5000, "", "nested too deeply"),
    ],
    ids=lambda text: text[-20:],
)
def test_bad_input_is_named(command, write, head, variables, message):
    code, output, errors = command("minimize", write(head=head, variables=variables))
    assert (code, output) == (2, "")
    assert message in errors


def test_no_file_is_written_over_another(command, write):
    assert "different files" in command("minimize", write(), "--history", write())[2]


def test_a_python_objective_is_loaded_in_its_folder_and_may_return_none(command, write):
    path = write(head='objective = "model.py:cost"')
    path.with_name("best").write_text("3")
    path.with_name("model.py").write_text(
        "from pathlib import Path\nbest = float(Path('best').read_text())\n"
        "cost = lambda x: None if x[1] > 70 else (x[0] - best) ** 2 + (x[1] - 50) ** 2\n"
    )
    assert answer_of(command, path)[1]["x"] == pytest.approx({"radius": 3, "angle": 50})


def test_a_crash_leaves_no_process_behind(command, write):
    path = write("sleep 60 & echo $! >> pids; exit 1")
    assert command("minimize", path)[0] == 3
    assert all(is_gone(int(pid)) for pid in path.with_name("pids").read_text().split())


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_temporary_folder_spoils_no_point(command, write, tmp_path, monkeypatch):
    journal = "--journal", tmp_path / "run.jsonl"
    command("minimize", write(), *journal, "--max-evals", 4)
    with monkeypatch.context() as patch:
        patch.setattr("tempfile.TemporaryFile", lambda **_: io.FileIO("/dev/full", "r+"))
        assert "cannot keep the command's output" in command("minimize", write(), *journal)[2]
    assert answer_of(command, write(), *journal) == answer_of(command, write())
