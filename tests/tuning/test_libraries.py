"""The advice for other libraries. Each pasted call is run in the library itself."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import metasimplex as ms
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tuning.foreign import foreign_profile, read_solver
from metasimplex.tuning.meter import Meter
from metasimplex.tuning.problem import Problem
from metasimplex.tuning.solvers.libraries import commons_math_jar

EXAMPLES = Path(__file__).parents[2] / "examples" / "tuning"
DIMS = (2, 6, 11)
R = """
calls <- 0
fun <- function(x) {{ calls <<- calls + 1; sum(seq_along(x) * (x - 3)^2) }}
x0 <- seq_len({dim}) / 4
{code}
cat(calls, result$value, "\\n")
"""
JAVA = """
{{
    int[] calls = {{0}};
    MultivariateFunction fun = x -> {{
        calls[0]++;
        double sum = 0;
        for (int i = 0; i < x.length; i++) sum += (i + 1) * ((x[i] - 3) * (x[i] - 3));
        return sum;
    }};
    double[] x0 = new double[{dim}];
    java.util.Arrays.setAll(x0, i -> (i + 1) / 4.0);
    {code}
    System.out.println(calls[0] + " " + result.getValue());
}}
"""
IMPORTS = "analysis", "optim", "optim.nonlinear.scalar", "optim.nonlinear.scalar.noderiv"


def has_commons_math():
    try:
        return bool(shutil.which("javac") and commons_math_jar())
    except FileNotFoundError:
        return False


needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
needs_java = pytest.mark.skipif(not has_commons_math(), reason="no JDK with Commons Math")
NAMES = [
    pytest.param("r-optim", marks=needs_r),
    pytest.param("commons-math", marks=needs_java),
    "pymoo",
    "scipy",
]


def bowl(x):
    return sum((axis + 1) * (value - 3) ** 2 for axis, value in enumerate(x))


def pasted(name, folder):
    """Return the calls and the value of the advice's own call, for each of DIMS."""
    codes = {dim: ms.recommend(dim, solver=name).code for dim in DIMS}
    if LIBRARIES[name].language == "Python":
        return [in_python(code, dim) for dim, code in codes.items()]
    template = R if name == "r-optim" else JAVA
    text = "".join(template.format(dim=dim, code=code) for dim, code in codes.items())
    if name == "r-optim":
        words, path = ["Rscript", "--vanilla"], folder / "pasted.R"
    else:
        words, path = ["java", "-cp", commons_math_jar()], folder / "Pasted.java"
        imports = "".join(f"import org.apache.commons.math3.{each}.*;\n" for each in IMPORTS)
        text = f"{imports}class Pasted {{ public static void main(String[] a) {{ {text} }} }}"
    path.write_text(text)
    lines = subprocess.check_output([*words, path], text=True).splitlines()
    return [tuple(map(float, line.split())) for line in lines]


def in_python(code, dim):
    values = []
    names = {"fun": lambda x: values.append(bowl(x)) or values[-1], "x0": start(dim).tolist()}
    exec(code, names)
    return len(values), bowl(names["result"].X if "pymoo" in code else names["result"].x)


def start(dim):
    return np.arange(1, dim + 1) / 4


@pytest.mark.parametrize("name", NAMES)
def test_the_pasted_call_solves_and_is_the_run_that_was_tuned(name, tmp_path):
    profile = foreign_profile(read_solver(name, None, None), None, "stop", None)
    with profile.solver.running():
        for dim, (calls, value) in zip(DIMS, pasted(name, tmp_path), strict=True):
            assert value < 1e-6 * bowl(start(dim))
            meter = Meter(Problem(bowl, start(dim), 1000 * (dim + 1), 1.0), 10**6, patience=60)
            settings = ms.recommend(dim, solver=name).settings
            answer = profile.solver.solve(meter, settings, np.random.default_rng(0), profile.cost)
            assert answer.spent == pytest.approx(calls, rel=0.1)  # R sums in long doubles


@pytest.mark.parametrize("name", [NAMES[0], "scipy"])
def test_a_shipped_row_is_made_again_by_its_command(name, command, tmp_path):
    options = "--dims", 2, "--n-jobs", 1, "--out", tmp_path / "table.json"
    assert command("tune", "--solver", name, *options)[0] == 0
    again, shipped = ms.Table.load(tmp_path / "table.json"), ms.Table.load(name)
    assert (again.search, again.protocol) == (shipped.search, shipped.protocol)
    assert again.rows[0].fom.value == pytest.approx(shipped.rows[0].fom.value, abs=0.1)


@pytest.mark.parametrize("name", LIBRARIES)
def test_every_n_up_to_20_is_measured_and_none_past_it(name):
    for dim in range(2, 21):
        advice = ms.recommend(dim, solver=name)
        assert (advice.source, list(advice.settings)) == (
            "measured",
            list(LIBRARIES[name].meanings),
        )
        assert advice.interval[0] <= advice.gain <= advice.interval[1]
        assert advice.version
    beyond = ms.recommend(50, solver=name)
    assert (beyond.gain, "unmeasured" in str(beyond)) == (None, True)


def test_the_command_gives_advice_without_any_library(command):
    script = (
        "import sys\nfrom metasimplex.cli.main import main\n"
        "sys.modules.update(numpy=None, scipy=None, pymoo=None)\n"
        "sys.argv[1:] = 'recommend 10 --solver R_Optim --json'.split()\nmain()"
    )
    found = json.loads(subprocess.check_output([sys.executable, "-c", script], env={"PATH": ""}))
    advice = ms.recommend(10, solver="r-optim")
    assert (found["settings"], found["code"]) == (advice.settings, advice.code)
    assert advice.code in command("recommend", 10, "--solver", "r-optim")[1]
    assert all(f"{name} " in command("solvers")[1] for name in LIBRARIES)
    assert "did you mean 'pymoo'" in command("recommend", 10, "--solver", "pymo")[2]


def test_plain_factors_say_whose_they_are(command):
    found = ms.recommend(10)
    assert found.settings == found.as_dict() | found.controls
    assert (len(str(found).splitlines()) <= 10, "SciPy's convention" in str(found)) == (True, True)
    assert "--solver" in command("recommend", 10)[1]
    with pytest.raises(ValueError, match="solver of this table"):
        ms.recommend(10, table="pymoo", solver="scipy")


@needs_r
def test_the_example_of_a_driver_in_r_is_tuned():
    table = ms.tune(solver=EXAMPLES / "solver.toml", dims=2, budget=10, runs=3, n_jobs=1)
    (row,) = table.rows
    assert (table.solver["name"], row.failure_rate, "failed" in row.note) == (
        "R's L-BFGS-B",
        0,
        False,
    )


@pytest.mark.parametrize("name", ["differential_evolution", "cma_under_noise"])
def test_the_examples_in_python_run_without_a_failure(name):
    table = runpy.run_path(str(EXAMPLES / f"{name}.py"))["tuned"](
        dims=2, budget=10, runs=2, n_jobs=1
    )
    assert len(table.history[0].fom) == 10  # one that has failed would be left out
