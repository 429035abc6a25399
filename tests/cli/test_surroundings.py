"""A user's files, and what the operating system does around them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import metasimplex as ms

POOLED = """
import multiprocessing, os, numba

@numba.njit(cache=True)
def square(x):
    return x * x

def part(x):
    return abs(x - 2)

def cost(x):
    print("from Python")
    os.system("echo from a shell")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return square(pool.apply_async(part, [float(x[0])]).get(30))

if __name__ == "__main__":
    print(square(3.0))
"""


def python(*arguments, folder):
    environment = os.environ | {"PYTHONPATH": str(Path(ms.__path__[0]).parent)}
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8", variables="variables.a = 1"):
        (tmp_path / "p.toml").write_text(f"max_evals = 2\n{text}\n{variables}", encoding)
        return tmp_path / "p.toml"

    return write


def test_an_objective_may_spawn_compile_and_print_in_workers(write, tmp_path):
    (tmp_path / "model.py").write_text(POOLED)
    path = write('objective = "model.py:cost"\nn_jobs = 2\nmethod = "nelder-mead"')
    done = python("-m", "metasimplex", "minimize", path, "--json", folder=tmp_path.parent)
    assert json.loads(done.stdout)["failures"] == 0, done.stderr
    assert "from a shell" in done.stderr
    assert list(tmp_path.rglob("*.nbi"))
    assert python("model.py", folder=tmp_path).stdout == "9.0\n"


def test_a_file_that_shares_a_modules_name_hides_nothing(command, write, tmp_path):
    (tmp_path / "wave.py").write_text(POOLED.replace("import m", "import wave, m") + "wave.open")
    output = command("minimize", write('objective = "wave.py:cost"'), "--json", "--max-evals", 1)[1]
    assert json.loads(output)["fun"] == 1
    assert not list(tmp_path.rglob("*.nbi"))  # which `python wave.py` could not load


def test_a_long_dotted_key_is_refused_at_once(command, write):
    for part in (".a", ' . "a"', ".'a'"):
        assert "over 32 parts" in command("check", write("a" + part * 100_000 + " = 1"))[2]


def test_a_code_page_is_fine_in_a_comment_and_not_guessed_elsewhere(command, write):
    assert command("check", write('command = "echo {a}"  # in µm', "cp1252"))[0] == 0
    for text in ('command = "echo µ={a}"', "variables.µ = 1"):
        assert "line 2 is not valid text" in command("check", write(text, "cp1252"))[2]


def test_a_windows_path_in_double_quotes_gets_a_hint(command, write, tmp_path):
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "new.py").touch()
    for name in ("run", "fit", "new"):
        errors = command("check", write(f'command = "python tools\\{name}.py {{a}}"'))[2]
        assert f"tools\\{name}.py" in errors
        assert "single quotes" in errors
    assert command("check", write('command = ["python", "-c", "a={a}\\nprint(a)"]'))[0] == 0


def test_the_stores_python_is_passed_over(command, write, monkeypatch):
    stub = r"C:\Users\a\AppData\Local\Microsoft\WindowsApps\python3.exe"
    monkeypatch.setattr(shutil, "which", lambda name: stub if name == "python3" else None)
    assert command("check", write('command = "python3 -c print({a})"'))[0] == 0


def test_a_history_that_is_open_elsewhere_is_saved_beside(command, write, tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(target).name == "h.csv":
            raise PermissionError(13, "Access is denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    path = write('command = "echo {evaluation}"', variables="variables.evaluation = 1")
    assert "h (2).csv" in command("minimize", path, "--history", tmp_path / "h.csv")[2]
    assert (tmp_path / "h (2).csv").read_text().startswith("evaluation_,evaluation,fun")


def test_the_command_runs_without_standard_streams(command, write, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert command("minimize", write('command = "echo {a}"'))[0] == 1
    sys.stderr.close()
