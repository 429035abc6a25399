"""Runs the libraries that tables ship for. `tables/libraries.py` has the calls that users paste."""

import os
import re
import shutil
import subprocess
import zipfile
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.tables.setting import Setting
from metasimplex.tuning.solvers.function import Function
from metasimplex.tuning.solvers.program import Program
from metasimplex.tuning.solvers.solver import Foreign
from metasimplex.tuning.space import Space

DRIVERS = Path(__file__).with_name("drivers")
DEBIAN_JAR = "/usr/share/java/commons-math3.jar"


class Recipe(NamedTuple):
    """How a shipped table is made, unless the user says otherwise. All are guards on its time."""

    dims: tuple[int, ...]  # that are searched; those between are interpolated, and then measured
    budget: int
    runs: int


RECIPES = {
    "r-optim": Recipe((2, 3, 5, 7, 10, 14, 20), 81, 18),
    "commons-math": Recipe((2, 3, 5, 7, 10, 14, 20), 97, 18),
    "pymoo": Recipe((2, 3, 5, 10, 20), 41, 18),
    "scipy": Recipe((2, 3, 5, 10, 20), 57, 18),
}


def space_of(name: str, dim: int) -> Space:
    """The starts are each library's defaults. The ranges are guards, around all that can work."""
    if name == "r-optim":
        ranges = {"alpha": (1.0, 0.7, 1.6), "beta": (0.5, 0.05, 0.8), "gamma": (2.0, 1.05, 3.0)}
    elif name == "commons-math":
        ranges = {"rho": (1.0, 0.7, 1.4), "khi": (2.0, 1.05, 3.0)}
        ranges |= {"gamma": (0.5, 0.2, 0.95), "sigma": (0.5, 0.2, 0.95)}
    elif name == "pymoo":  # whose defaults are Gao and Han's
        ranges = {"alpha": (1.0, 0.7, 1.4), "beta": (1 + 2 / dim, 1.0, 3.0)}
        ranges |= {"gamma": (0.75 - 1 / (2 * dim), 0.2, 0.95), "delta": (1 - 1 / dim, 0.0, 1.0)}
    else:
        return Space(
            {
                "adaptive": Setting(False, choices=(False, True)),
                "nonzdelt": Setting(0.05, 0.02, 3.0, log=True),
                "zdelt": Setting(0.00025, 0.00025, 3.0, log=True),
            }
        )
    return Space({key: Setting(*each) for key, each in ranges.items()})


def solver_of(name: str, timeout: float | None = None) -> Foreign:
    about: dict[str, Any] = {"name": name, "timeout": timeout, "never_stop": {"own_stop": False}}
    if name == "r-optim":
        words = _program("Rscript", "R (Debian's r-base-core)"), "--vanilla"
        asked = [*words, "-e", "cat(format(getRversion()))"]
        version = subprocess.run(asked, capture_output=True, text=True, check=False).stdout
        return Program(
            **about, language="R", version=version, words=(*words, "optim.R"), folder=DRIVERS
        )
    if name == "commons-math":
        java, jar = _program("java", "a JDK (Debian's default-jdk-headless)"), commons_math_jar()
        command = java, "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", jar, "Driver.java"
        about["version"] = _version_in(jar)
        return Program(**about, language="Java", words=command, folder=DRIVERS)
    try:
        about |= {"version": metadata.version(name), "language": "Python", "extras": ("max_evals",)}
    except metadata.PackageNotFoundError:
        raise ValueError(f"tuning {name} needs it installed: pip install {name}") from None
    return Function(**about, function=_pymoo if name == "pymoo" else _scipy)


def commons_math_jar() -> str:
    for path in [*os.environ.get("CLASSPATH", "").split(os.pathsep), DEBIAN_JAR]:
        if Path(path).name.startswith("commons-math3") and os.path.isfile(path):
            return os.path.abspath(path)
    raise FileNotFoundError(
        "tuning commons-math needs its jar: install Debian's libcommons-math3-java, or put "
        "commons-math3.jar on CLASSPATH"
    )


def _version_in(jar: str) -> str | None:
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(jar) as archive:
        text = archive.read("META-INF/maven/org.apache.commons/commons-math3/pom.properties")
        if match := re.search(r"version=(\S+)", text.decode(errors="replace")):
            return match[1]
    return None


def _program(name: str, package: str) -> str:
    if not (found := shutil.which(name)):
        raise FileNotFoundError(
            f"tuning this solver needs {name} on the search path: install {package}"
        )
    return found


def _pymoo(
    fun: Callable[[Array], float],
    x0: Array,
    max_evals: int,
    own_stop: bool = True,
    **factors: float,
) -> Any:
    from pymoo.algorithms.soo.nonconvex.nelder import NelderMead
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    ordered = tuple(factors[name] for name in ("alpha", "beta", "gamma", "delta"))
    algorithm = NelderMead(x0=x0, func_params=lambda _: ordered)
    stop = None if own_stop else ("n_eval", max_evals)
    return minimize(FunctionalProblem(len(x0), fun), algorithm, stop).X


def _scipy(
    fun: Callable[[Array], float],
    x0: Array,
    max_evals: int,
    adaptive: bool,
    nonzdelt: float,
    zdelt: float,
    own_stop: bool = True,
) -> Any:
    from scipy.optimize import minimize

    simplex = np.vstack([x0, x0 + np.diag(np.where(x0 == 0, zdelt, nonzdelt * x0))])
    options = {"adaptive": adaptive, "initial_simplex": simplex, "maxfev": max_evals}
    tolerances = {} if own_stop else {"xatol": 0, "fatol": 0}
    return minimize(fun, x0, method="Nelder-Mead", options=options | tolerances)
