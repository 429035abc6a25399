"""Families of similar problems, as users meet them. None is tuned on.

Each makes a member from a generator and a spread: the share by which its parameters vary.
"""

import numpy as np
from scipy.optimize import NonlinearConstraint

from studies.nist import regressions
from studies.simulations import SIMULATIONS

QUEUE_PRICES = np.array([0.5, 1.5, 3.0])  # those of the simulation
QUEUE_FATOL = 0.3  # about half the noise of one call


def varied(values, spread: float, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(values, float) * np.exp(spread * rng.standard_normal(np.shape(values)))


def residual_bootstrap(rng, spread):
    """NIST's Chwirut2, with its residuals drawn again. The data set the spread."""
    fit = regressions()["Chwirut2"]
    errors = fit.residuals(fit.certified)
    change = errors - rng.choice(errors, len(errors))
    return {"fun": lambda b: fit.residuals(b) - change, "x0": fit.starts[1], "residuals": True}


def case_bootstrap(rng, spread):
    """NIST's Kirby2, with its rows drawn again. Only the sum of squares is shown."""
    fit = regressions()["Kirby2"]
    rows = rng.integers(len(fit.y), size=len(fit.y))
    return {"fun": lambda b: np.square(fit.residuals(b)[rows]).sum(), "x0": fit.starts[1]}


def spectral_line(rng, spread):
    """The Poisson deviance of a Gaussian line on a background."""
    channels = np.linspace(0.0, 40.0, 81)

    def rates(x):
        return x[0] * np.exp(-0.5 * ((channels - x[1]) / x[2]) ** 2) + x[3]

    counts = rng.poisson(rates(varied([900, 20, 4, 60], spread, rng))).clip(1)

    def deviance(x):
        return 2 * np.sum(rates(x) - counts + counts * np.log(counts / rates(x)))

    return {"fun": deviance, "x0": np.array([500.0, 17, 6, 30]), "bounds": (1e-3, None)}


def drug_levels(rng, spread):
    """A dose that is absorbed and then cleared in two phases, fitted on a log scale."""
    hours = np.geomspace(0.1, 48, 24)

    def levels(x):
        return x[:2] @ (np.exp(-np.outer(x[2:4], hours)) - np.exp(-x[4] * hours))

    data = varied(levels(varied([12, 3, 0.7, 0.05, 6], spread, rng)), 0.005, rng)
    start = np.array([8, 2, 0.5, 0.03, 9])
    return {"fun": lambda x: levels(x) / data - 1, "x0": start, "residuals": True, "log": True}


def cantilever(rng, spread):
    """The lightest beam of five segments whose tip sags no more than a limit, as loads change."""
    loads = varied([61, 37, 19, 7, 1], spread, rng)
    sag = NonlinearConstraint(lambda x: loads @ x**-3.0, -np.inf, 1)
    return {"fun": np.sum, "x0": np.full(5, 8.0), "bounds": (0.5, 20), "constraints": sag}


def controller(rng, spread):
    """The gains of a PID controller, for a plant of three lags that drift from day to day."""
    gain, *lags = varied([1.5, 2.0, 0.7, 0.2], spread, rng)
    s = 1j * np.geomspace(1e-2, 1e2, 120)
    plant = gain / np.prod(1 + np.outer(lags, s), axis=0)

    def cost(x):
        control = x[0] + x[1] / s + x[2] * s / (1 + 0.1 * s)
        sensitivity = 1 / (1 + control * plant)
        return np.sum(
            np.abs(sensitivity) ** 2 / np.abs(s)
            + 0.02 * np.abs(control * sensitivity) ** 2
            + np.abs(sensitivity) ** 6
        )

    return {"fun": cost, "x0": np.array([0.5, 0.2, 0.2]), "bounds": (0, None)}


def classifier(rng, spread):
    """A logistic regression of twelve weights, refitted as its labels' chances drift."""
    fixed = np.random.default_rng(12)
    features = fixed.standard_normal((200, 12)) @ (
        np.eye(12) + 0.3 * fixed.standard_normal((12, 12))
    )
    chances = 1 / (1 + np.exp(-features @ varied(fixed.uniform(-0.6, 0.6, 12), spread, rng)))

    def loss(x):
        return np.sum(np.logaddexp(0, features @ x) - chances * (features @ x))

    return {"fun": loss, "x0": np.zeros(12)}


def queue(rng, spread):
    """The simulated tandem queue, as the prices of its servers change."""
    model, change = SIMULATIONS["queue"], varied(QUEUE_PRICES, spread, rng) - QUEUE_PRICES
    own = np.random.default_rng(rng.integers(2**32))

    def cost(x):
        return model(x, own) + change @ x

    cost.mean = lambda x: model.mean(x) + change @ x
    options = {"noisy": True, "fatol": QUEUE_FATOL, "bounds": (model.lowest, None)}
    return {"fun": cost, "x0": np.array([3.0, 3, 3]), **options}


def unrelated(member: dict, seed: int):
    """Return a family with the member's variables, but other answers and another shape."""
    fixed, start = np.random.default_rng([seed, 99]), member["x0"]
    sizes = np.where(start == 0, 1.0, np.abs(start))
    centre = start + sizes * fixed.uniform(-0.15, 0.15, len(start))
    count = len(member["fun"](start)) if member.get("residuals") else len(start)
    mixing = fixed.standard_normal((count, len(start))) * 3 ** fixed.standard_normal(len(start))
    kept = {name: member[name] for name in ("x0", "residuals", "log") if name in member}

    def make(rng, spread):
        answer = centre + spread * sizes * rng.standard_normal(len(start))

        def residuals(x):
            return np.sinh(mixing @ ((x - answer) / sizes) / 3)

        return kept | {
            "fun": residuals if "residuals" in kept else lambda x: np.square(residuals(x)).sum()
        }

    return make


FAMILIES = {
    "bootstrap of residuals": residual_bootstrap,
    "bootstrap of cases": case_bootstrap,
    "spectral line": spectral_line,
    "drug levels": drug_levels,
    "cantilever": cantilever,
    "controller": controller,
    "classifier": classifier,
    "noisy queue": queue,
}
