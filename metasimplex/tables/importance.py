"""Which settings mattered, from the candidates that a search has scored.

The ranks of their figures of merit are fitted by a sum of one parabola for each number, and one
level for each choice. A setting mattered if the fit is clearly worse without it: the partial
F test (Draper and Smith, 1998, section 6.2), with Bonferroni's correction.
"""

import numpy as np
from scipy.special import fdtrc

from metasimplex.core.arrays import Array
from metasimplex.tables.history import History
from metasimplex.tables.setting import Value

LEVEL = 0.05  # published: the usual level of a test
LEAST_SHARE = 0.03  # guard: of the variance; less is of no use to anyone, however clear
LEAST_FREEDOM = 5  # guard: the candidates that must be left over, to show the noise


def settings_that_mattered(history: History) -> list[str] | None:
    """Return their names, the strongest first, or None if there are too few candidates to tell."""
    blocks = {name: _columns(values) for name, values in history.settings.items()}
    ranks = _ranks(history.fom)
    if len(ranks) < 1 + sum(each.shape[1] for each in blocks.values()) + LEAST_FREEDOM:
        return None
    squares, rank = _fit(ranks, list(blocks.values()))
    gains = {}
    for name in blocks:
        without, fewer = _fit(ranks, [each for other, each in blocks.items() if other != name])
        if fewer < rank and without - squares > LEAST_SHARE * len(ranks) * ranks.var() > 0:
            ratio = (without - squares) / (rank - fewer) * (len(ranks) - rank) / (squares + 1e-300)
            if fdtrc(rank - fewer, len(ranks) - rank, ratio) < LEVEL / len(blocks):
                gains[name] = without
    return sorted(gains, key=gains.__getitem__, reverse=True)


def _columns(values: tuple[Value, ...]) -> Array:
    if any(isinstance(each, str | bool | None) for each in values):
        levels = list(dict.fromkeys(values))[1:]
        return np.array([[each == level for level in levels] for each in values], dtype=np.float64)
    ranks = _ranks(values)  # which serve on any scale
    return np.column_stack([ranks, ranks**2])


def _ranks(values: tuple[Value, ...]) -> Array:
    numbers = np.array(values, dtype=np.float64)
    return np.asarray(np.sign(numbers[:, np.newaxis] - numbers).sum(axis=1) / max(1, len(numbers)))


def _fit(response: Array, blocks: list[Array]) -> tuple[float, int]:
    """Return the sum of the squared residuals, and the number of independent columns."""
    design = np.column_stack([np.ones(len(response)), *blocks])
    weights, _, rank, _ = np.linalg.lstsq(design, response)
    return float(np.square(response - design @ weights).sum()), int(rank)
