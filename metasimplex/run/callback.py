"""SciPy's two forms of callback."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from metasimplex.core.signatures import signature_of

Callback = Callable[..., Any]


def taking_result(callback: Callback) -> Callable[[OptimizeResult], Any]:
    """Return the callback as a function of the result so far.

    One whose only parameter is `intermediate_result` gets that result, and any other gets x.
    """
    try:
        wants_result = set(signature_of(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-ins have no signature
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)
