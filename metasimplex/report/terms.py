"""What the words on a page mean, and the words for what a table stores."""

from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.setting import Value
from metasimplex.tables.table import Table

PROFILES = {
    "general": "Our simplex, on varied problems",
    "parabolic": "Our simplex, on Koshel's parabolic wells",
    "noisy-simplex": "Our simplex, under noise",
    "noisy": "Our default method, under noise",
    "model": "Our default method, on varied problems",
    "fits": "Our default method, on fits",
    "batch": "Our default method, in batches",
    "trust": "Our default method, with a prior",
    "prior": "A prior from finished runs",
}
SETTINGS = {
    "reflection": "how far the worst point is mirrored through the others",
    "expansion": "how much farther the simplex goes when that pays",
    "contraction": "the share of the step that is kept when it does not",
    "shrink": "the share of its size that the simplex keeps when nothing else helps",
    "first_step": "the size of the first simplex, as a share of each variable's start",
    "replications": "how often a point is measured at first",
    "growth": "the factor by which that number rises once noise hides the differences",
    "level": "the significance level of the test for those differences",
}
KEYS = {
    "problem": "problems",
    "fom": "FOM",
    "stop_below_value_deviation": "a run stops when its values deviate by",
    "early_stop": "it stopped early if",
    "failure": "a run fails if",
    "collapsed_size": "a simplex has collapsed at a size of",
    "iteration_cap": "most iterations",
    "baseline": "compared with",
    "saves": "the saving is in",
    "cost": "a run is counted",
    "spreads": "spreads of the earlier answers",
    "speed_up": "speed-up",
    "runs": "problems for each candidate",
    "starts": "starts of the search",
    "contractions": "the shrink is",
    "paper": "protocol",
    "name": "solver",
    "version": "version of the solver",
    "release": "release of metasimplex",
}
VALUES: dict[tuple[str, Value], str] = {
    ("method", "koshel"): "Koshel's simplex over the settings",
    ("method", "optuna"): "Optuna",
    ("sampler", "tpe"): "TPE",
    ("sampler", "cmaes"): "CMA-ES",
    ("contractions", 1): "tied to the contraction",
    ("contractions", 2): "tuned apart from the contraction",
    ("paper", True): "that of Koshel's paper",
    ("cost", "target"): "until it reaches the target",
    ("cost", "stop"): "until it stops by itself",
    ("cost", "error"): "by its error at the budget",
}

OF_A_TABLE = {
    "N": "The number of variables.",
    "saving": "The share of the cost that this row saves against those settings, on problems that "
    "it was not tuned on, with the 95% margin.",
    "FOM": "The figure of merit, which the search minimizes: a run's cost, relative to that with "
    "the untuned settings. Below 1 is better.",
    "failed": "The share of those problems that a run with this row did not solve.",
}
WITH_FACTORS = {"Gao-Han": "A published formula for factors that depend on N."}
OF_KOSHELS_SEARCH = {
    "False %": "The share of the search's starts that ended on factors which fail to solve the "
    "problems, however quick they seem.",
    "Slow %": "The share that ended on factors which work, but with a FOM above 1.",
}
OF_A_RUN = {
    "evaluation": "One call of the objective, at one point.",
    "success": "The search has converged, and its final check found no better point nearby. A "
    "better one may still lie farther away.",
    "simplex": "The N + 1 points that the Nelder-Mead method moves downhill, for N variables.",
}
WITH_LIMITS = {
    "feasible": "A point that keeps to every limit. The answer is the best feasible point.",
    "binds": "The answer lies on that limit, so that loosening it is likely to improve the value.",
}
UNDER_NOISE = {
    "replication": "One of several noisy calls at the same point.",
    "95% interval": "Where the true mean at the answer lies, in 19 runs out of 20.",
}
OF_A_FIT = {
    "residual": "A simulated value less the measured one, with any weight. The value is the sum of "
    "their squares.",
    "standard error": "How far a parameter would typically move with a new set of measurements.",
}


def name_of(setting: str, table: Table) -> str:
    """Another solver's setting keeps the name by which it is passed."""
    return setting if table.solver else setting.replace("_", " ")


def meaning_of(setting: str, table: Table) -> str:
    if not table.solver:
        return SETTINGS.get(setting, "")
    library = LIBRARIES.get(str(table.solver["name"]))
    return library.meanings.get(setting, "") if library else ""
