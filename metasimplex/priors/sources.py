"""Reads earlier runs from results and journals."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.journal.ending import read_ending
from metasimplex.journal.format import fault
from metasimplex.journal.history import Calls, Setting, numbered
from metasimplex.journal.reading import calls_in, read_journal


class EarlierRun(NamedTuple):
    """A run that has found its answer."""

    label: str  # for messages
    names: list[str]
    is_log: Mask
    x: Array
    points: Array
    rows: Array  # for each point: its value as minimized, and then those of the constraints
    jacobian: Array | None
    metric: Array | None  # the axes of its final check, along which a second difference is 1
    resolution: float  # of f, where the run measured it
    noise: float | None  # the standard deviation of one call; None unless the run was noisy


def read_run(source: Any, label: str) -> EarlierRun | str:
    """Return the run, or the reason why nothing can be learned from it."""
    if isinstance(source, str | os.PathLike):
        return _from_journal(Path(source).expanduser())
    if not (isinstance(source, Mapping) and "x" in source and "success" in source):
        raise TypeError(
            f"{label} must be a result, the path of a journal, or a table made from those, "
            f"not {type(source).__name__}"
        )
    if flaw := _flaw(source, label):
        return flaw
    x, own = np.array(source["x"], dtype=np.float64).ravel(), getattr(source, "__dict__", {})
    # Another optimizer's result tells only where its answer is.
    setting = own.get(
        "_setting", Setting(False, np.zeros(len(x), bool), numbered(len(x), "x"), None)
    )
    calls = own["_calls"]() if "_calls" in own else None
    return _run(label, source if "_setting" in own else {"x": x}, setting, calls)


def _from_journal(path: Path) -> EarlierRun | str:
    name = f"the journal {path}"
    if (contents := read_journal(path, name)) is None or contents.ending is None:
        return f"{name} has no result"
    header, calls = contents.header, calls_in(contents)
    try:
        result = read_ending(contents, len(calls.names))
        is_log = np.broadcast_to(np.array(header.get("log", False), dtype=bool), len(calls.names))
        metric = None
        if "metric" in contents.ending:
            metric = np.array(contents.ending["metric"], np.float64).reshape(len(is_log), -1)
        if not 0 <= (resolution := float(contents.ending.get("resolution", 0))) < math.inf:
            raise ValueError(f"a resolution of {resolution}")
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ValueError(f"the end line of {name} is damaged: {fault(error)}") from None
    if header["problem"]["noisy"]:  # older journals have no error bar in their result
        result.setdefault("standard_error", math.nan)
    if flaw := _flaw(result, name):
        return flaw
    setting = Setting(header["problem"]["maximize"], is_log, calls.names, metric, resolution)
    return _run(name, result, setting, calls)


def _flaw(result: Mapping[str, Any], label: str) -> str:
    """A noisy run is meant to spend its budget, and has an answer without a success."""
    is_spent = "standard_error" in result and result["reason"] == "max_evals"
    if (result["success"] or is_spent) and np.isfinite(result["x"]).all():
        return ""
    return f"{label} ended without a success"


def _run(
    label: str, result: Mapping[str, Any], setting: Setting, calls: Calls | None
) -> EarlierRun:
    x, jacobian, noise = result["x"], result.get("jac"), result.get("standard_error")
    points, rows = np.empty((0, len(x))), np.empty((0, 1))
    if calls:
        values = -calls.values if setting.maximize else calls.values
        points, rows = calls.points, np.column_stack([values, calls.constraints])
    if noise is not None:
        noise = float(np.nan_to_num(noise * math.sqrt(result.get("replications", 0)), posinf=0.0))
    jacobian = jacobian if jacobian is not None and np.isfinite(jacobian).all() else None
    learned = jacobian, setting.metric, setting.resolution, noise
    return EarlierRun(label, setting.names, setting.is_log, x, points, rows, *learned)
