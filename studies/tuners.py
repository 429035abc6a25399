"""Our searches and their peers, each with the same number of runs of a solver."""

import math
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import optuna

from metasimplex.tuning.execution import execute
from metasimplex.tuning.ledger import Ledger, Limits
from metasimplex.tuning.optuna_search import quiet
from metasimplex.tuning.profile import Problems, Stream
from metasimplex.tuning.progress import Display
from metasimplex.tuning.race import Race
from metasimplex.tuning.settings import search_settings
from metasimplex.tuning.study import Study, baseline, searched, winner_of

IRACE = Path(__file__).with_name("drivers") / "irace.R"
PROBLEMS_PER_TRIAL = 9  # of plain Optuna and random search: one of each landscape


def ours(search: str, profile, problems: Problems, runs: int) -> tuple[dict, int]:
    """Search and play off. Validation only tests the winner, as a peer's test set would."""
    settings = search_settings(
        profile, search, None, 1, runs, 1 if search == "koshel" else None, None, False
    )
    study = Study("", problems, settings, Ledger(Limits(runs=runs)), Display(1, None, False))

    def plan():
        standard, sizes = yield from baseline(study, profile)
        race = Race(profile.knowing(standard), problems, standard)
        return (yield from winner_of(study, race, sizes, (yield from searched(study, race, sizes))))

    return execute(plan(), 1, profile.preference) or {}, study.ledger.runs


def log_cost(profile, settings: dict, problems: Problems, runs: range) -> float:
    """Peers get the cost that our searches get, in which a miss is graded by how far it got."""
    return float(np.log(profile.run(settings, problems, runs)["cost"]).mean())


def plain_optuna(sampler, profile, problems: Problems, runs: int) -> tuple[dict, int]:
    space = profile.space(problems.dim)

    def objective(trial):
        settings = {
            name: (trial.suggest_int if each.is_whole else trial.suggest_float)(
                name, *map(int if each.is_whole else float, (each.low, each.high)), log=each.log
            )
            for name, each in space.settings.items()
        }
        return log_cost(profile, settings, problems, range(PROBLEMS_PER_TRIAL))

    with quiet():
        study = optuna.create_study(sampler=sampler(seed=problems.seed))
        study.enqueue_trial(space.defaults)
        study.optimize(objective, runs // PROBLEMS_PER_TRIAL)
    return study.best_params, len(study.trials) * PROBLEMS_PER_TRIAL


def irace(profile, problems: Problems, runs: int) -> tuple[dict, int]:
    """Its defaults: the elitist race with Friedman's test, and as many problems as it wants."""
    space, made = profile.space(problems.dim), 0
    lines = [
        f'{name} "" {"ri"[each.is_whole]}{",log" * each.log} ({each.low:g}, {each.high:g})'
        for name, each in space.settings.items()
    ]
    first = " ".join(space.defaults), " ".join(map(str, space.defaults.values()))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "space").write_text("\n".join(lines) + "\n")
        Path(folder, "defaults").write_text("\n".join(first) + "\n")
        words = ["Rscript", "--vanilla", IRACE, "space", "defaults", str(runs), str(problems.seed)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(words, cwd=folder, **pipes) as process:
            for verb, run, *values in (
                line.split() for line in process.stdout if line[:4] in ("run ", "best")
            ):
                pairs = zip(space.settings.items(), map(float, values), strict=True)
                settings = {
                    name: round(value) if each.is_whole else value for (name, each), value in pairs
                }
                if verb == "best":
                    return settings, made
                made += 1
                cost = log_cost(profile, settings, problems, range(int(run), int(run) + 1))
                print(cost, file=process.stdin, flush=True)
    raise RuntimeError("irace ended without a winner")


def cost_of(profile, settings: dict, dim: int, seed: int, runs: int) -> float:
    outcomes = profile.run(settings, Problems(dim, seed, Stream.SCORE), range(runs))
    return math.exp(np.log(outcomes["evaluations"]).mean()) / (dim + 1)
