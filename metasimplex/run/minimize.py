"""Minimizes a Python function."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metasimplex.core.stop import Stop
from metasimplex.files.access import PathLike
from metasimplex.journal.identity import Identity
from metasimplex.run.callback import Callback
from metasimplex.run.calling import Call, Objective, read_call
from metasimplex.run.configuration import configure
from metasimplex.run.driving import Watch, drive
from metasimplex.run.options import Options, check_names, read_seed
from metasimplex.run.replay import Run
from metasimplex.run.result import Result
from metasimplex.run.returned import describe
from metasimplex.run.session import Session
from metasimplex.tables.recommend import FactorSource
from metasimplex.workers.pools import read_n_jobs


def minimize(
    fun: Objective,
    x0: ArrayLike,
    args: Any = (),
    method: str = "auto",
    factors: FactorSource = None,
    bounds: Any = None,
    constraints: Any = (),
    step: ArrayLike | None = None,
    initial_simplex: ArrayLike | str | None = None,
    max_evals: float | None = None,
    noisy: bool = False,
    seed: int | None = None,
    callback: Callback | None = None,
    journal: PathLike | None = None,
    n_jobs: int = 1,
    *,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Minimize `fun(x, *args)` from `x0`, without derivatives.

    >>> minimize(lambda x: (x[0] - 3) ** 2, 0, bounds=(0, 2)).x
    array([2.])

    `fun` gets its own float64 copy of x and returns one number; NaN or infinity marks a
    point to avoid. If it has a parameter named `rng`, that gets a NumPy generator, and each
    replication has the same stream at every point unless `common_random_numbers=False`.
    `n_jobs` evaluates that many points at once, and `scheduler` does so on a Dask cluster.
    The other arguments are those of `Optimizer`, whose `xatol`, `fatol`, `maximize` and
    further options may be given too. With `residuals=True`, `fun` returns a vector whose sum
    of squares is minimized, and the result has `x_errors`.

    Returns:
        A `scipy.optimize.OptimizeResult` with the best point evaluated (`x`, `fun`),
        `success`, `status`, `reason`, `message`, `nfev`, `nit`, `factors`, `moves` and
        `history`. With `noisy=True`, `fun` is the mean of fresh replications at `x`, and has
        a `standard_error` and a 95% `interval`. Ctrl-C returns the best point so far.
    """
    check_names("minimize", options)
    call = read_call(fun, args, read_seed(seed))
    run = open_run(
        call,
        x0,
        method=method,
        factors=factors,
        bounds=bounds,
        constraints=constraints,
        step=step,
        initial_simplex=initial_simplex,
        max_evals=max_evals,
        noisy=noisy,
        seed=seed,
        callback=callback,
        journal=journal,
        **options,
    )
    return finish(run, call, n_jobs, scheduler)


def open_run(call: Call, x0: Any, identity: Identity | None = None, **options: Any) -> Run:
    """Begin a run, with common random numbers if the objective can take them.

    `identity` tells this objective from others in a journal. By default its arguments do.
    """
    if options.get("common_random_numbers") is None:
        options["common_random_numbers"] = call.takes_rng
    elif options["common_random_numbers"] is True and not call.takes_rng:
        raise TypeError(f"common_random_numbers needs {call.name} to have a parameter named rng")
    if identity is None and any(options.get(name) is not None for name in ("journal", "known")):
        identity = Identity({"args": call.plain_arguments()})
    return Run(configure(Options(x0, **options)), identity)


def finish(
    run: Run, call: Call, n_jobs: int, scheduler: str | None, watch: Watch | None = None
) -> Result:
    """Return the result of running to the end, or to Ctrl-C."""
    try:
        run_to_end(run, call, n_jobs, scheduler, watch)
    except KeyboardInterrupt:
        run.session.stop = Stop.INTERRUPTED
    return run.session.result()


def run_to_end(
    run: Run, call: Call, n_jobs: int, scheduler: str | None, watch: Watch | None = None
) -> None:
    try:
        drive(run, call, read_n_jobs(n_jobs), scheduler, watch)
    except BaseException as error:
        _note_best(error, run.session)
        raise
    finally:
        run.close()


def _note_best(error: BaseException, session: Session) -> None:
    """Put the best point in the traceback, so that hours of work are not lost with it."""
    evaluator, best = session.evaluator, session.reporter.best(session.stop)
    if np.isfinite(best.value):
        error.add_note(
            f"The best of {evaluator.count} evaluations before this was "
            f"{evaluator.sign * best.value!r}, at x = {describe(best.point)}."
        )
