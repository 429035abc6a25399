"""Pools earlier runs into a prior, with no call of the objective."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.threads import one_thread
from metasimplex.journal.history import places_by_name
from metasimplex.priors.curvature import hessians_at, inverse_of, pooled_hessian, secant_hessians
from metasimplex.priors.sources import EarlierRun, read_run
from metasimplex.problem.resolution import quantum
from metasimplex.problem.termination import DEFAULTS, ROUNDING
from metasimplex.tables.prior import MAX_PRIOR_NUMBERS, Prior

# Guards.
MAX_RUNS = 1000
MAX_VARIABLES = 200  # as for the model; a covariance takes the square of this
MOST_FITTED = 16  # the latest runs; the Hessians of more would change their mean little
MOST_DISAGREEMENT = 0.3  # of the Jacobians; beyond it, the runs have other rows of data


class _Curvature(NamedTuple):
    """What one run shows around its answer."""

    hessians: Array | None
    descent: float
    resolution: float


def learn(sources: Iterable[Any], name: str) -> tuple[Prior | None, list[str]]:
    """Return the prior if any run had an answer, and the reason for each that was left out."""
    read = []
    for index, source in enumerate(sources):
        if index == MAX_RUNS:
            raise ValueError(f"{name} takes at most {MAX_RUNS} runs")
        is_read = isinstance(source, EarlierRun)
        read.append(source if is_read else read_run(source, f"{name}[{index}]"))
    runs = [each for each in read if isinstance(each, EarlierRun)]
    with one_thread(), np.errstate(all="ignore"):
        return _pooled(runs) if runs else None, [each for each in read if isinstance(each, str)]


def _pooled(runs: Sequence[EarlierRun]) -> Prior:
    names = next((run.names for run in runs if run.names[0] != "x0"), runs[0].names)
    if len(names) > MAX_VARIABLES:
        raise ValueError(f"a prior takes up to {MAX_VARIABLES} variables, not {len(names)}")
    runs = [_in_order(run, names) for run in runs]
    is_log = np.all([run.is_log for run in runs], axis=0)
    answers = np.array([coordinates(run.x, is_log) for run in runs])
    mean, latest = answers.mean(axis=0), runs[-MOST_FITTED:]
    spread = (answers - mean).T @ (answers - mean) / max(1, len(runs) - 1)
    learned = [_curvature(run, is_log) for run in latest]
    jacobians = [
        run.jacobian * np.where(is_log, run.x, 1) for run in latest if run.jacobian is not None
    ]
    jacobian, bends = _residual_models(jacobians, answers[-MOST_FITTED:] - mean)
    # The mean of equal answers must be that answer, since it may be a bound.
    centre = np.where(is_log, np.exp(mean), mean).clip(
        *np.sort([run.x for run in runs], 0)[[0, -1]]
    )
    return Prior(
        runs=len(runs),
        names=list(names),
        log=is_log.tolist(),
        centre=centre.tolist(),
        covariance=np.nan_to_num(spread).tolist() if len(runs) > 1 else [],
        hessians=_mean_hessians(learned, jacobians),
        jacobian=jacobian.tolist(),
        residual_hessians=bends.tolist(),
        descent=float(np.median([curvature.descent for curvature in learned])),
        resolution=float(np.median([curvature.resolution for curvature in learned])),
        noise=float(np.median([run.noise or 0.0 for run in runs])),
    )


def coordinates(points: Array, is_log: Mask) -> Array:
    return np.log(points, out=np.array(points), where=is_log)


def _in_order(run: EarlierRun, names: list[str]) -> EarlierRun:
    axes = places_by_name("variables", names, run.names, run.label, "the other runs have")
    return run._replace(
        is_log=run.is_log[axes],
        x=run.x[axes],
        points=run.points.reshape(-1, len(axes))[:, axes],
        jacobian=None if run.jacobian is None else run.jacobian[:, axes],
        metric=None if run.metric is None else run.metric[axes],
    )


def _curvature(run: EarlierRun, is_log: Mask) -> _Curvature:
    sizes = np.where(is_log, run.x, 1.0)[:, np.newaxis]
    metric = None if run.metric is None else run.metric / sizes
    if not (has_value := np.isfinite(run.rows).all(axis=1)).any():  # it kept no history
        inverse = None if metric is None else inverse_of(metric)
        hessians = None if inverse is None else (inverse.T @ inverse)[np.newaxis]
        return _Curvature(hessians, 0.0, run.resolution)
    answer, rows = coordinates(run.x, is_log), run.rows[has_value]
    offsets = coordinates(run.points[has_value], is_log) - answer
    first = np.abs(offsets[: 2 * len(answer) + 1]).max(axis=0)
    scales = np.where(is_log, 1.0, np.maximum(np.abs(answer), first) + 1e-300)
    there = np.abs(offsets / scales).max(axis=1)
    changes = rows - rows[there == there.min()].mean(axis=0)
    value, descent = abs(rows[there.argmin(), 0]), float(abs(changes[0, 0]))
    digits = quantum(rows[-2 * DEFAULTS.remembered :, 0].tolist())
    digits *= ROUNDING * (1e3 * value + descent) < digits <= DEFAULTS.coarsest * (value + descent)
    digits, hessians = max(digits, run.resolution), None
    if run.jacobian is None or rows.shape[1] > 1:
        error = max(run.noise or 0.0, digits, 100 * ROUNDING * value)
        hessians = hessians_at(
            offsets / scales,
            changes,
            error,
            None if metric is None else metric / scales[:, np.newaxis],
        )
    hessians = None if hessians is None else hessians / scales / scales[:, np.newaxis]
    return _Curvature(hessians, descent, digits)


def _mean_hessians(learned: list[_Curvature], jacobians: list[Array]) -> list[Any]:
    found = [curvature.hessians for curvature in learned if curvature.hessians is not None]
    found = found or [2 * (each.T @ each)[np.newaxis] for each in jacobians]  # Gauss-Newton
    if not (found := [each for each in found if np.isfinite(each).all()]):
        return []
    count = min(map(len, found)) if found[0].size <= MAX_PRIOR_NUMBERS else 1
    return [pooled_hessian(np.array([each[k] for each in found])).tolist() for k in range(count)]


def _residual_models(jacobians: list[Array], offsets: Array) -> tuple[Array, Array]:
    """Return the Jacobian at the centre and the residuals' Hessians, or empty arrays."""
    nothing = np.empty(0)
    if len(jacobians) < len(offsets) or len({each.shape for each in jacobians}) > 1:
        return nothing, nothing
    if (mean := np.mean(jacobians, axis=0)).size > MAX_PRIOR_NUMBERS:
        return nothing, nothing
    changes, sizes = jacobians - mean, np.linalg.norm(mean, axis=0)
    if (np.linalg.norm(changes, axis=1).mean(axis=0) > MOST_DISAGREEMENT * sizes).any():
        return nothing, nothing
    if len(offsets) == 1 or mean.size * len(sizes) > MAX_PRIOR_NUMBERS or not sizes.all():
        return mean, nothing
    hessians = secant_hessians((offsets - offsets.mean(axis=0)) * sizes, changes / sizes)
    hessians *= np.outer(sizes, sizes)
    return mean - hessians @ offsets.mean(axis=0), hessians
