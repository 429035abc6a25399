"""Runs the two problems of examples/ with the circuit simulator ngspice, as a user would."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from metasimplex.cli.surroundings import prepared
from metasimplex.external.problem_file import read_problem
from metasimplex.journal.format import Query
from metasimplex.run.driving import reply_to
from studies.index import Claim
from studies.reporting import markdown, run_study

EXAMPLES = Path(__file__).parents[1] / "examples"
TARGETS = {"amplifier": 200, "diode": 60}  # calls, to a success
BUDGET, CLOSE = 600, 0.01
TRUTH = {"IS": 2.52e-9, "N": 1.752}  # of the diode's synthetic data
# Finite differences need a step that ngspice's seven printed digits can show.
STEP = 1e-3


def own_run(folder: Path) -> tuple[dict, pd.DataFrame]:
    command = [sys.executable, "-m", "metasimplex", "minimize", "problem.toml", "--json", "--quiet"]
    command += ["--history", "history.csv", "--max-evals", str(BUDGET)]
    printed = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=False).stdout
    return json.loads(printed), pd.read_csv(folder / "history.csv")


class Simulation:
    """A problem file as a function for a peer, on the same scales and with each point run once."""

    def __init__(self, opened) -> None:
        self._opened, variables = opened, opened.run.configuration.variables
        self.is_log, self.seen = variables.is_log, {}
        self.start = self._scaled(variables.start)
        self.bounds = optimize.Bounds(
            *map(self._scaled, (variables.box.lower, variables.box.upper))
        )

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.log(x), x)

    def __call__(self, z: np.ndarray):
        if z.tobytes() not in self.seen:
            x = np.where(self.is_log, np.exp(z), z)
            returned = reply_to(self._opened.call, Query(x, 0, None)).returned
            self.seen[z.tobytes()] = self._opened.run.session.evaluator.observe(returned, x, "")
        return self.seen[z.tobytes()]


def constrained(method: str, **options):
    def solve(simulate: Simulation):
        limit = {"type": "ineq", "fun": lambda z: 1 - simulate(z).outputs[0] / 2e-3}
        return optimize.minimize(
            lambda z: simulate(z).value,
            simulate.start,
            method=method,
            bounds=simulate.bounds,
            constraints=limit,
            options=options,
        )

    return solve


def least_squares(simulate: Simulation):
    def residuals(z):
        return np.asarray(simulate(z).residuals)

    def slopes(z):
        return optimize.approx_fprime(z, residuals, STEP)

    return optimize.least_squares(residuals, simulate.start, slopes, simulate.bounds, x_scale="jac")


PEERS = {
    "amplifier": {
        "COBYQA": constrained("COBYQA", maxfev=BUDGET),
        "SLSQP": constrained("SLSQP", eps=STEP, maxiter=BUDGET // 7),
    },
    "diode": {"least_squares": least_squares},
}


def peer_run(solve, folder: Path) -> tuple[bool, np.ndarray]:
    """Return the verdict, and each call's value, with NaN where the limit is broken."""
    with prepared(read_problem(folder / "problem.toml"), {}) as opened:
        simulate = Simulation(opened)
        success = solve(simulate).success
    calls = simulate.seen.values()
    values = [np.nan if (each.outputs > 2e-3 * (1 + 1e-6)).any() else each.value for each in calls]
    return bool(success), np.array(values)


def runs() -> pd.DataFrame:
    if not shutil.which("ngspice"):
        raise SystemExit("this study needs ngspice; on Debian, apt-get install ngspice")
    banner = subprocess.run(["ngspice", "--version"], capture_output=True, text=True).stdout
    records = []
    for example in TARGETS:
        with tempfile.TemporaryDirectory() as scratch:
            folder = shutil.copytree(EXAMPLES / example, Path(scratch) / example)
            answer, history = own_run(folder)
            values = history.fun.where(history.get("feasible", history.fun.notna())).to_numpy()
            outcomes = {"metasimplex": (answer["success"], values)}
            outcomes |= {name: peer_run(solve, folder) for name, solve in PEERS[example].items()}
        least = min(np.nanmin(values) for _, values in outcomes.values())
        for solver, (success, values) in outcomes.items():
            close = np.flatnonzero(values <= least * (1 + CLOSE))
            records.append(
                {
                    "problem": example,
                    "solver": solver,
                    "within 1%": close[0] + 1 if len(close) else np.nan,
                    "stop": len(values),
                    "success": "yes" if success else "no",
                    "value": np.nanmin(values),
                    "answer": json.dumps([answer["x"], answer.get("x_errors")])
                    * (solver == "metasimplex"),
                    "version": re.search(r"ngspice-\d+", banner)[0],
                }
            )
    return pd.DataFrame(records)


def page(runs: pd.DataFrame) -> list[str | Claim]:
    own = runs[runs.solver == "metasimplex"].set_index("problem")
    x, errors = json.loads(own.answer["diode"])
    fitted = pd.DataFrame({"value": x, "standard error": errors, "true value": TRUTH}, dtype=float)
    has_bars = {"amplifier": True, "diode": bool(fitted["standard error"].notna().all())}
    claims = [
        Claim(
            f"Calls of ngspice to a success: the {name}",
            f"{own.stop[name]}" + ", without a success" * (own.success[name] != "yes"),
            f"at most {most}" + ", with error bars" * (name == "diode"),
            own.success[name] == "yes" and own.stop[name] <= most and has_bars[name],
        )
        for name, most in TARGETS.items()
    ]
    return [
        "# Two circuits with ngspice",
        *claims,
        f"""
        `python -m studies.ngspice`, with {runs.version[0]} and seed 0. Each problem is a
        problem.toml and a template, with no script, run by `metasimplex minimize`.
        [The amplifier](../examples/amplifier) has five parts to size for a frequency response,
        under a limit on its supply current. [The diode](../examples/diode) has three parameters
        to fit to eleven voltages.

        SciPy's solvers get the same simulator, start, bounds and log scales, and {BUDGET} calls.
        Their finite differences take a step of {STEP:g}, since ngspice prints seven digits. The
        table has the calls to a feasible value within 1% of the least that any solver found, and
        the calls to each solver's own stop.
        """,
        markdown(runs.drop(columns=["answer", "version"]), {"within 1%": ".0f", "value": ".6g"}),
        """
        The diode's data are synthetic, so two of its true values are known.
        """,
        markdown(fitted.rename_axis("parameter").reset_index(), dict.fromkeys(fitted, ".4g")),
    ]


if __name__ == "__main__":
    run_study("ngspice", {"runs": runs}, page)
