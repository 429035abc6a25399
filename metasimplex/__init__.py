"""A Nelder-Mead optimizer whose control factors are tuned for each dimension.

>>> import metasimplex as ms
>>> result = ms.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [0, 0])
>>> result.x.round(4)
array([1., 2.])
"""

from importlib import import_module
from typing import TYPE_CHECKING

from metasimplex.version import __version__

if TYPE_CHECKING:
    from metasimplex.report.figures import figures
    from metasimplex.run.minimize import minimize
    from metasimplex.run.optimizer import Optimizer
    from metasimplex.run.scipy_adapter import scipy_method
    from metasimplex.tables.advice import recommend
    from metasimplex.tables.factors import Factors
    from metasimplex.tables.table import Table
    from metasimplex.tuning.score import score
    from metasimplex.tuning.tune import tune

__all__ = [
    "Factors",
    "Optimizer",
    "Table",
    "__version__",
    "figures",
    "minimize",
    "recommend",
    "scipy_method",
    "score",
    "tune",
]

# Names load on first use, so that asking for factors does not import NumPy or Numba.
_MODULES = {
    "Factors": "tables.factors",
    "Optimizer": "run.optimizer",
    "Table": "tables.table",
    "figures": "report.figures",
    "minimize": "run.minimize",
    "recommend": "tables.advice",
    "scipy_method": "run.scipy_adapter",
    "score": "tuning.score",
    "tune": "tuning.tune",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'metasimplex' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"metasimplex.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
