"""A simulator that reads an input file and writes its results among other text, as most do."""

import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from metasimplex.external.problem_file import read_problem

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the simulator is a shell script")

ROOT = Path(__file__).parents[2]
SIMULATOR = """
echo "$PWD $(cat beam.in | tr '\\n' ' ')" >> "$(dirname "$0")/calls"
. ./beam.in; . ./materials/steel
{hook}
echo "Beam 1.0, a simulator"
awk -v w=$width -v d=$depth -v best=$best 'BEGIN {{
    printf "cost = %.15e\\n", (w - best)^2 + (d - 4)^2 > "beam.out"
    printf "{{\\"stress\\": %.15e}}\\n", w + d }}'
echo "Done in 3 s"
"""
PROBLEM = """
command = "sh beam.sh"
templates = { "beam.in" = "beam.tpl" }
copy = ["materials"]

[value]
after = "cost ="
file = "beam.out"

[outputs]
stress = { max = 5, key = "stress" }

[variables]
width = { start = 1, min = 0, max = 10 }
depth = { start = 1, min = 0, max = 10 }
"""


@pytest.fixture
def beam(tmp_path):
    folder = tmp_path / "my beam"
    (folder / "materials").mkdir(parents=True)
    (folder / "materials" / "steel").write_text("best=3")
    (folder / "beam.tpl").write_text("width={width}\ndepth={depth:.17e}\n")

    def write(hook="", old="", new=""):
        (folder / "beam.sh").write_text(SIMULATOR.format(hook=hook))
        (folder / "problem.toml").write_text(PROBLEM.replace(old, new))
        return folder / "problem.toml"

    return write


def kept(path):
    return sorted(each.name for each in path.with_suffix(".runs").iterdir())


def calls(path):
    return path.with_name("calls").read_text().splitlines()


def test_each_call_has_its_own_folder_and_the_best_is_kept(command, beam):
    path = beam()
    code, output, _ = command("minimize", path, "--json", "--n-jobs", 2)
    answer = json.loads(output)
    assert (code, answer["active"]) == (0, ["stress"])
    assert answer["x"] == pytest.approx({"width": 2, "depth": 3}, abs=1e-4)
    assert len({line.split(" width")[0] for line in calls(path)}) == answer["nfev"]
    (best,) = path.with_suffix(".runs").iterdir()
    assert f"width={answer['x']['width']!r}".removesuffix(".0") in (best / "beam.in").read_text()
    assert "Done in 3 s" in (best / "command.out").read_text()
    assert not path.with_name("beam.out").exists()


def test_the_last_failures_are_kept_and_both_streams_shown(command, beam):
    path = beam("echo 'singular matrix'; echo 'see the log' >&2; exit 1")
    code, _, errors = command("minimize", path)
    assert (code, kept(path)) == (3, ["failed-4", "failed-5", "failed-6"])
    assert all(
        part in errors for part in ("status 1", "singular matrix", "see the log", "failed-6")
    )


def test_a_result_that_was_left_behind_is_never_read(command, beam):
    path = beam("exit 0", 'sh beam.sh"', 'sh beam.sh beam.out"')
    path.write_text(path.read_text().replace('["materials"]', '["materials", "*.out"]'))
    path.with_name("beam.out").write_text("cost = 1")
    code, output, _ = command("check", path)
    assert (code, "wrote no file beam.out" in output) == (3, True)


def test_a_file_that_the_command_names_is_copied(command, beam):
    path = beam('cat "$1"; echo spoilt > "$1"', 'sh beam.sh"', 'sh beam.sh notes.txt"')
    path.with_name("notes.txt").write_text("as it was\n")
    assert "as it was" in command("check", path)[1]
    assert path.with_name("notes.txt").read_text() == "as it was\n"


def test_a_kill_repeats_only_what_was_in_flight(command, beam, tmp_path):
    path = beam(
        '[ $(wc -l < "$(dirname "$0")/calls") -ge 9 ] && mkdir ../../../once && kill -9 $PPID'
    )
    arguments = ["minimize", path, "--json", "--n-jobs", "2", "--journal", tmp_path / "run.jsonl"]
    killed = subprocess.run([sys.executable, "-m", "metasimplex", *arguments], capture_output=True)
    assert killed.returncode == -signal.SIGKILL
    paid = (tmp_path / "run.jsonl").read_text().count('{"x"')
    answer = json.loads(command(*arguments)[1])
    points = [line.split(" width")[1] for line in calls(path)]
    assert paid >= 7
    assert answer["nfev"] < len(points) <= answer["nfev"] + 2
    assert [name[:4] for name in kept(path)] == ["best"]
    assert answer == json.loads(command("minimize", path, "--json")[1])


def test_check_shows_one_call(command, beam):
    path = beam()
    code, output, _ = command("check", path)
    assert (code, len(calls(path)), kept(path)) == (0, 1, ["check"])
    for part in (
        "beam.in, from beam.tpl",
        "beam.out, written by the call",
        "depth=1.00000000000000000e+00",
        "Beam 1.0, a simulator",
        "value = 13, after 'cost =' in beam.out",
        "stress = 2, under the JSON key 'stress'",
        "The budget of 3000 calls would take",
    ):
        assert part in output.replace("\n", " ")


def test_init_writes_a_problem_that_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (command("init")[0], command("check")[0]) == (0, 0)
    assert "left alone" in command("init")[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "\ndepth = {",
            "\nDepth = {",
            "has {Depth}, so that variable does nothing (did you mean 'de",
        ),
        ('"beam.in" = "beam.tpl"', 'beam.in = "beam.tpl"', "both names in quotes"),
        ('"beam.in" = "beam.tpl"', '"beam.tpl" = "beam.in"', "what you meant"),
        ('"beam.in" =', '"../beam.in" =', "inside the call's own folder"),
        ('"beam.out"', '"/tmp/beam.out"', "inside the call's own folder"),
        ('"beam.out"', '"beam.in"', "written from a template"),
        ('"materials"', '"material"', "no such file"),
        ('"materials"', '"."', "holds the problem"),
        ('after = "cost ="', "pattern = 'cost = .*'", "has 0 groups"),
        ('after = "cost ="', 'after = "a"\nkey = "b"', "keep one"),
        ('after = "cost ="', 'afer = "a"', "did you mean 'after'"),
        ('after = "cost ="', "max_evals = 3", "move it above"),
    ],
)
def test_bad_input_is_named(command, beam, old, new, message):
    code, _, errors = command("check", beam("", old, new))
    assert (code, message in errors) == (2, True), errors


@pytest.mark.parametrize("name", ["beam.tpl", "beam.sh", "materials/steel"])
def test_a_journal_notices_an_edited_input(command, beam, tmp_path, name):
    path, journal = beam(), tmp_path / "run.jsonl"
    arguments = "minimize", path, "--journal", journal, "--max-evals"
    command(*arguments, 3)
    with open(path.parent / name, "a") as file:
        file.write("\n# edited\n")
    for refused in (command(*arguments, 3), command("minimize", path, "--known", journal)):
        assert (refused[0], len(calls(path))) == (2, 3)
        assert f"{name.split('/')[0]} has changed" in refused[2]
        assert "--ignore-changes" in refused[2]
    assert (command(*arguments, 4, "--ignore-changes")[0], command(*arguments, 5)[0]) == (1, 1)
    assert len(calls(path)) == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sh beam", "bash beam", "was 'sh beam.sh', and is now 'bash beam.sh'"),
        ('"cost ="', '"cost"', "[value] has changed"),
        ("max = 5", "max = 6", "the max of stress was 5, and is now 6"),
    ],
)
def test_a_refusal_says_what_differs(command, beam, tmp_path, old, new, message):
    arguments = "--journal", tmp_path / "run.jsonl", "--max-evals", 2
    command("minimize", beam(), *arguments)
    assert message in command("minimize", beam("", old, new), *arguments)[2]


def test_a_moved_limit_reuses_a_journal_or_a_history(command, beam, tmp_path):
    journal, history = tmp_path / "run.jsonl", tmp_path / "run.csv"
    command("minimize", beam(), "--journal", journal, "--history", history)
    table = pd.read_csv(history)
    assert table.feasible.equals(table.stress <= 5 + 1e-6)
    assert (table.seconds > 0).all()
    path = beam("", "max = 5", "max = 6")
    assert "give this one as --known" in command("minimize", path, "--journal", journal)[2]
    one, other = (command("minimize", path, "--json", "--known", at) for at in (journal, history))
    assert json.loads(one[1])["x"] == pytest.approx({"width": 2.5, "depth": 3.5}, abs=1e-4)
    assert (one[0], one[1]) == (0, other[1])


def test_a_file_that_the_command_writes_is_no_input(command, tmp_path):
    (tmp_path / "log").touch()
    (tmp_path / "deck").touch()
    (path := tmp_path / "p.toml").write_text(
        """command = "sh -c 'echo {a} | tee -a $0' log deck"\nvariables.a = 1"""
    )
    arguments = "minimize", path, "--journal", tmp_path / "run.jsonl", "--max-evals"
    assert [command(*arguments, most)[0] for most in (2, 3, 4)] == [1, 1, 1]
    (tmp_path / "deck").write_text("edited")
    assert "problem: deck has changed." in command(*arguments, 5)[2]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_outage_stops_the_run_and_spoils_no_point(command, beam, tmp_path, n_jobs):
    path = beam(
        "cd ../../..; [ -e up ] || [ $(wc -l < calls) -le 7 ] || { echo no licence; exit 1; }; cd -"
    )
    arguments = "minimize", path, "--json", "--n-jobs", n_jobs
    code, output, errors = command(*arguments, "--journal", tmp_path / "run.jsonl")
    assert (code, len(calls(path)) < 20) == (3, True)
    assert "stopped working" in errors
    assert "no licence" in errors
    assert json.loads(output)["fun"] <= 13
    path.with_name("up").touch()
    assert command(*arguments, "--journal", tmp_path / "run.jsonl")[:2] == command(*arguments)[:2]


def test_a_region_of_failures_is_no_outage(command, beam):
    path = beam("[ $width = 1 ] && [ $depth = 1.00000000000000000e+00 ] || exit 1")
    code, output, _ = command("minimize", path, "--json", "--max-evals", 30)
    answer = json.loads(output)
    assert (code, answer["failures"] > 6) == (1, True)
    assert len(calls(path)) - answer["nfev"] <= 4


def test_progress_begins_before_the_first_call(command, beam):
    first, second = command("minimize", beam(), "--max-evals", 3)[2].splitlines()[:2]
    assert first == "0 of 3 evaluations, waiting 0 s for the first call"
    assert re.fullmatch(r"1 of 3 evaluations, at most .* left; best 13 at width=1 depth=1", second)


def test_the_fixture_of_a_journal_with_inputs_opens_whole(command, tmp_path):
    """Never regenerate it."""
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "journal_v3_inputs", tmp_path / "a")
    arguments = "minimize", folder / "problem.toml", "--journal", folder / "run.jsonl"
    assert command(*arguments, "--history", folder / "run.csv")[0] == 0
    table = pd.read_csv(folder / "run.csv")
    assert (len(table), table.seconds.notna().all()) == (5, True)
    assert table.load.tolist() == pytest.approx(2 * table.a, rel=1e-5)
    (folder / "well.tpl").write_text("{a}")
    assert "well.tpl has changed" in command(*arguments)[2]


@pytest.mark.parametrize("name", ["amplifier", "diode"])
def test_the_examples_are_sound_problem_files(name):
    problem = read_problem(ROOT / "examples" / name / "problem.toml")
    assert problem.objective.placeholders == set(problem.description.x0.names)
