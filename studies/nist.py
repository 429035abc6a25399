"""The 27 nonlinear regressions of NIST's Statistical Reference Datasets (StRD).

data/nist.json has NIST's numbers. Each model takes the parameters b, counted from 0, and x.
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from numpy.polynomial.polynomial import polyval

from metasimplex.core.arrays import Array


def bennett(b: Array, x: Array) -> Array:
    return b[0] * (b[1] + x) ** (-1 / b[2])


def saturation(b: Array, x: Array) -> Array:
    return b[0] * (1 - exp(-b[1] * x))


def chwirut(b: Array, x: Array) -> Array:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def power(b: Array, x: Array) -> Array:
    return b[0] * x ** b[1]


def enso(b: Array, x: Array) -> Array:
    cycles = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in cycles)


def eckerle(b: Array, x: Array) -> Array:
    return b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2)


def gauss(b: Array, x: Array) -> Array:
    peaks = (height * exp(-(((x - at) / width) ** 2)) for height, at, width in (b[2:5], b[5:8]))
    return b[0] * exp(-b[1] * x) + sum(peaks)


def rational(b: Array, x: Array) -> Array:
    """Two polynomials of the same degree, of which the lower one begins with 1."""
    count = (len(b) + 1) // 2
    return polyval(x, b[:count]) / polyval(x, [1, *b[count:]])


def lanczos(b: Array, x: Array) -> Array:
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


def mgh09(b: Array, x: Array) -> Array:
    return b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3])


def mgh10(b: Array, x: Array) -> Array:
    return b[0] * exp(b[1] / (x + b[2]))


def mgh17(b: Array, x: Array) -> Array:
    return b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4])


def misra_b(b: Array, x: Array) -> Array:
    return b[0] * (1 - (1 + b[1] * x / 2) ** -2)


def misra_c(b: Array, x: Array) -> Array:
    return b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5)


def misra_d(b: Array, x: Array) -> Array:
    return b[0] * b[1] * x / (1 + b[1] * x)


def nelson(b: Array, x: Array) -> Array:
    """A model of log y."""
    return b[0] - b[1] * x[0] * exp(-b[2] * x[1])


def logistic(b: Array, x: Array) -> Array:
    return b[0] / (1 + exp(b[1] - b[2] * x))


def richards(b: Array, x: Array) -> Array:
    return b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3])


def roszman(b: Array, x: Array) -> Array:
    return b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi


MODELS = {
    "Bennett5": bennett,
    "BoxBOD": saturation,
    "Chwirut1": chwirut,
    "Chwirut2": chwirut,
    "DanWood": power,
    "ENSO": enso,
    "Eckerle4": eckerle,
    "Gauss1": gauss,
    "Gauss2": gauss,
    "Gauss3": gauss,
    "Hahn1": rational,
    "Kirby2": rational,
    "Lanczos1": lanczos,
    "Lanczos2": lanczos,
    "Lanczos3": lanczos,
    "MGH09": mgh09,
    "MGH10": mgh10,
    "MGH17": mgh17,
    "Misra1a": saturation,
    "Misra1b": misra_b,
    "Misra1c": misra_c,
    "Misra1d": misra_d,
    "Nelson": nelson,
    "Rat42": logistic,
    "Rat43": richards,
    "Roszman1": roszman,
    "Thurber": rational,
}


class Regression(NamedTuple):
    """A data set with its model, its two starts, and NIST's certified results."""

    model: Callable[[Array, Array], Array]
    x: Array
    y: Array
    starts: Array  # the far one, then the near one
    certified: Array
    deviations: Array
    sum_of_squares: float
    difficulty: str

    def residuals(self, b: Array) -> Array:
        with np.errstate(all="ignore"):  # a search may try parameters that overflow the model
            return self.model(b, self.x) - self.y


@cache
def regressions() -> dict[str, Regression]:
    stored = json.loads((Path(__file__).parent / "data" / "nist.json").read_text())["sets"]
    read = {}
    for name, fields in stored.items():
        arrays = {key: np.array(each) for key, each in fields.items() if isinstance(each, list)}
        if MODELS[name] is nelson:
            arrays["y"] = np.log(arrays["y"])
        read[name] = Regression(MODELS[name], **(fields | arrays))
    return read
