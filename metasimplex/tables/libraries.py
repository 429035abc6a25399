"""The other libraries that tables ship for: what their settings mean, and the call to paste.

Each call minimizes `fun` from `x0`, keeps the library's own stop, and leaves its `result`.
"""

from collections.abc import Callable
from typing import NamedTuple

from metasimplex.tables.setting import Settings

# Guard: the limit of a pasted call, per N + 1. The tables count a miss at 300, and a library's
# own stop comes later than their target.
CALLS_PER_VERTEX = 1000


class Library(NamedTuple):
    """A Nelder-Mead that people already use."""

    title: str
    language: str
    meanings: dict[str, str]  # of its settings
    template: str

    def code(self, settings: Settings, dim: int) -> str:
        return self.template.format(**settings, dim=dim, limit=CALLS_PER_VERTEX * (dim + 1))


LIBRARIES = {
    "r-optim": Library(
        "R's optim",
        "R",
        {
            "alpha": "how far a reflection goes",
            "beta": "how far a contraction moves towards the centroid, and what a shrink keeps",
            "gamma": "how much farther an expansion goes",
        },
        'result <- optim(x0, fun, method = "Nelder-Mead",\n'
        "                control = list(alpha = {alpha}, beta = {beta}, gamma = {gamma},"
        " maxit = {limit}))",
    ),
    "commons-math": Library(
        "Apache Commons Math's NelderMeadSimplex",
        "Java",
        {
            "rho": "how far a reflection goes",
            "khi": "how much farther an expansion goes",
            "gamma": "what a contraction keeps",
            "sigma": "what a shrink keeps",
        },
        "PointValuePair result = new SimplexOptimizer(1e-10, 1e-30).optimize(\n"
        "    new MaxEval({limit}), new ObjectiveFunction(fun), GoalType.MINIMIZE,\n"
        "    new InitialGuess(x0), new NelderMeadSimplex({dim}, {rho}, {khi}, {gamma}, {sigma}));",
    ),
    "pymoo": Library(
        "pymoo's NelderMead",
        "Python",
        {
            "alpha": "how far a reflection goes",
            "beta": "how much farther an expansion goes",
            "gamma": "what a contraction keeps",
            "delta": "what a shrink keeps",
        },
        "import numpy as np\n"
        "from pymoo.algorithms.soo.nonconvex.nelder import NelderMead\n"
        "from pymoo.optimize import minimize\n"
        "from pymoo.problems.functional import FunctionalProblem\n\n"
        "factors = {alpha}, {beta}, {gamma}, {delta}\n"
        "algorithm = NelderMead(x0=np.array(x0, float), func_params=lambda _: factors)\n"
        "result = minimize(FunctionalProblem({dim}, fun), algorithm)",
    ),
    "scipy": Library(
        "SciPy's Nelder-Mead",
        "Python",
        {
            "adaptive": "whether it takes Gao and Han's factors instead of the standard ones",
            "nonzdelt": "the first simplex's step, as a share of each variable's start",
            "zdelt": "its step for a variable that starts at 0",
        },
        "import numpy as np\n"
        "from scipy.optimize import minimize\n\n"
        "steps = np.where(np.equal(x0, 0), {zdelt}, np.multiply(x0, {nonzdelt}))\n"
        "simplex = np.vstack([x0, np.add(x0, np.diag(steps))])\n"
        'options = {{"adaptive": {adaptive}, "initial_simplex": simplex, "maxfev": {limit}}}\n'
        'result = minimize(fun, x0, method="Nelder-Mead", options=options)',
    ),
}


def code_for(solver: str, language: str) -> Callable[[Settings, int], str]:
    """Return what writes the call of a solver. Only a Python function's own name is known."""
    if solver in LIBRARIES:
        return LIBRARIES[solver].code
    if language != "Python":
        return lambda settings, _: " ".join(f"{name}={each}" for name, each in settings.items())
    return lambda settings, _: f"{solver}(fun, x0, **{settings!r})"
