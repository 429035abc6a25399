"""A fit under noise: minimizes |E r(x)|^2, the squares of the mean residuals.

The mean of |r|^2 also holds the noise's variance, which would draw the answer to where that is
small. First the trust-region method descends on single calls, while its gains stand out from the
noise. Then Gauss-Newton steps are taken on the means of ever more replications, and averaged, as
in stochastic approximation (Polyak and Juditsky, 1992).
"""

import math
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search, concatenated
from metasimplex.core.relay import relay, watched, within
from metasimplex.core.settings import guard
from metasimplex.core.solution import Gap, Solution
from metasimplex.core.stop import Stop
from metasimplex.core.threads import one_thread
from metasimplex.methods.local import open_local_search
from metasimplex.methods.noisy.mean_residuals import MeanResiduals, measure
from metasimplex.methods.noisy.projection import projected
from metasimplex.methods.noisy.step import linearized_step
from metasimplex.methods.settings import Settings
from metasimplex.methods.trust_region.loop import TrustRegion
from metasimplex.problem.half_spaces import (
    constraint_multipliers,
    half_spaces_within,
    joined,
    linearized,
)
from metasimplex.problem.task import Strategy, Task


@dataclass(frozen=True)
class NoisyFitSettings:
    """Lengths are in units of the differences' steps."""

    descent_share: float = guard(0.5, "of the budget, so that some is left to average")
    retries: int = guard(2, "of a failed call; a point that fails three times is to be avoided")
    spare_rounds: int = guard(4, "enough for two whole ones, if a tenth of the calls fail")
    finer: float = guard(3.0, "one repeat gives the noise only to about this factor")
    growth: float = guard(1.4, "of the replications, so that early steps fade from the mean")
    radius: float = guard(2.0, "the residuals are known to be nearly linear only so far")
    resizing: float = guard(2.0, "of a step at once, or twice if it is far too long or short")
    most_error: float = guard(0.04, "of a slope, by truncation, however large the noise")
    clear: float = guard(4.0, "times its noise variance, for a square to count as measured")
    most_extent: float = guard(0.5, "in scales; a step with no effect grows no further")


SETTINGS = NoisyFitSettings()
_Region = tuple[Array, Array]  # a centre, and steps from it in columns


def search(scalar: Strategy, has_model: bool, task: Task, progress: Progress) -> Search[Solution]:
    """`scalar` is the method's search for a noisy number, which serves where slopes cannot."""
    has_risk = task.nonlinear and not np.isnan(task.nonlinear.risks).all()
    if has_model and task.model_controls is not None and not (task.grid or has_risk):
        return within(one_thread, _Fit(task, progress).run(scalar))
    task = replace(task, residuals=False).with_start(known=None).with_budget(task.noise.budget // 2)
    return relay(scalar(task, progress), _product_of_two)


def _product_of_two(request: Request) -> Search[Evaluation]:
    """For independent replications, the mean of r1 . r2 is |E r|^2, whatever their variance."""
    count = len(request.points)
    streams = np.zeros(count, np.int64) if request.streams is None else np.asarray(request.streams)
    both = yield Request(
        np.tile(request.points, (2, 1)), np.append(2 * streams, 2 * streams + 1), request.size
    )
    first, second = both[:count], both[count:]
    products = np.vecdot(first.residuals, second.residuals)
    values = np.where(first.values + second.values < math.inf, products, math.inf)
    return Evaluation(values, first.constraints, np.empty((count, 0)))


class _Fit:
    """The two stages, which share a count of the calls and of the streams."""

    def __init__(self, task: Task, progress: Progress) -> None:
        self._task, self._progress = task, progress
        self._left, self._streams = task.noise.budget, count(1)

    def run(self, otherwise: Strategy) -> Search[Solution]:
        task = self._task
        if found := (yield from watched(relay(self._descend(), self._retry), self._spend)):
            return (yield from watched(self._average(*found), self._spend))
        return (yield from otherwise(task.with_budget(self._left), self._progress))

    def _spend(self, points: Array, evaluation: Evaluation) -> None:
        self._left -= len(points)

    def _retry(self, request: Request) -> Search[Evaluation]:
        """Repeat failed calls, or the descent would take a chance failure for a wall.

        Under pairing, a call on another stream could not be compared with the rest.
        """
        evaluation, rows = (yield request), np.arange(len(request.points))
        for _ in range(0 if self._task.noise.paired else SETTINGS.retries):
            failed = np.flatnonzero(~np.isfinite(evaluation.values))
            if not len(failed):
                break
            again = yield Request(request.points[failed], [next(self._streams) for _ in failed])
            latest = rows.copy()
            latest[failed] = len(rows) + np.arange(len(failed))
            evaluation = concatenated([evaluation, again])[latest]
        return evaluation

    def _descend(self) -> Search[_Region | None]:
        """Return the best point and steps along the model's axes, or None if no noise shows."""
        task, settings = self._task, Settings.from_row(self._task.model_controls or {})
        # Under pairing, known values are on other streams, and cannot be compared with new ones.
        own = task.with_start(known=None) if task.noise.paired else task
        local = yield from open_local_search(own, self._progress, settings)
        state, termination = local.state, local.state.termination
        if state.best_residuals is None:
            return None
        self._progress.follow(lambda: state.samples.best)
        region, noise = (
            TrustRegion(state, local.basis, settings.trust_region, settings.batch),
            math.inf,
        )
        if local.is_resumed:
            region.learn_from_samples()
        centres, ends, scatter = dict[bytes, _Region](), list[tuple[float, _Region]](), 0.0

        def is_over() -> bool:
            """The models would follow the noise, once it rivals a change over the radius."""
            point, slopes = state.samples.best.point, region.models.residuals.gradients
            centres.setdefault(point.tobytes(), (point, region.radius * region.basis))
            change = region.radius * np.linalg.norm(slopes) / math.sqrt(slopes.shape[1])
            return self._left <= SETTINGS.descent_share * task.noise.budget or 0 < change < scatter

        region.is_refuted = is_over
        while True:
            is_over()
            # The lowest value may be luck, so the last centres are ranked by their repeats.
            latest, residuals = list(centres.values())[-task.batch :], state.best_residuals
            again = yield Request(
                np.array([point for point, _ in latest]), [next(self._streams)] * len(latest)
            )
            ends += zip(again.values.tolist(), latest, strict=True)
            earlier, noise = noise, _noise_of_the_sum(residuals, again.residuals[-1])
            if noise == 0 and earlier == math.inf:
                return None
            if (
                noise > earlier / SETTINGS.finer
                or self._left <= SETTINGS.descent_share * task.noise.budget
            ):
                break
            termination.noise = noise if noise < math.inf else 0.0
            scatter = float(np.nan_to_num(np.linalg.norm(residuals - again.residuals[-1])))
            yield from region.descend()
        least = min(value for value, _ in ends)  # a later one stands unless it is clearly higher
        return next(end for value, end in reversed(ends) if value <= SETTINGS.finer * least)

    def _average(self, centre: Array, basis: Array) -> Search[Solution]:
        task, progress, dim = self._task, self._progress, len(centre)
        wanted, weight, last, found = max(2.0, task.batch / (3 * dim)), 0.0, centre, None
        moves: list[tuple[float, Array]] = []  # the latest steps that ended inside the radius
        while (affordable := self._left // (3 * dim)) >= 2:
            rounds = affordable if affordable < 2 * wanted else int(wanted)
            basis = self._limited(basis, centre)
            spare = min(SETTINGS.spare_rounds, affordable - rounds)
            means = yield from measure(task, centre, basis, rounds, spare, self._streams)
            progress.count("model")
            if means is None:  # a point always fails
                centre, basis, weight = last, basis / SETTINGS.resizing, 0.0
                continue
            step, gain = self._step(means, centre, basis)
            if math.hypot(*step) < 0.99 * SETTINGS.radius:
                wanted, weight = wanted * SETTINGS.growth, weight / SETTINGS.growth + rounds
                moves = [*moves[-1:], (gain, basis @ step)]
            else:  # it is still on its way, and a mean would hold it back
                weight, moves = rounds, []
                wanted *= 1.0 if _is_clear(means) else SETTINGS.growth  # or it would only wander
            last, centre = centre, task.box.clip(centre + rounds / weight * basis @ step)
            centre = task.box.clip(centre + basis @ projected(task, centre, basis))
            jacobian = (
                np.linalg.solve(basis.T, means.slopes).T.astype(float) if _is_clear(means) else None
            )
            progress.hold(Solution(centre, float(means.centre @ means.centre), jacobian=jacobian))
            found = _gap(means, moves)
            is_wanted = task.xatol is not None or task.fatol is not None
            if is_wanted and found.is_within(task.xatol, task.fatol):
                break
            basis = basis * _resizing(means)
        return progress.ended(Stop.MAX_EVALS, found)

    def _limited(self, basis: Array, centre: Array) -> Array:
        scale = self._task.box.scale_at(centre, self._task.start.steps)
        extents = np.abs(basis / scale[:, np.newaxis]).max(axis=0)
        return np.asarray(basis / np.maximum(1.0, extents / SETTINGS.most_extent))

    def _step(self, means: MeanResiduals, centre: Array, basis: Array) -> tuple[Array, float]:
        """Return the Gauss-Newton step and its gain. Large residuals add their own curvature."""
        nonlinear, (levels, slopes, bends) = self._task.nonlinear, means.constraints
        gradient, curving = 2 * means.slopes @ means.centre, 2 * means.bends @ means.centre
        limits = half_spaces_within(self._task.box, centre, basis, SETTINGS.radius)
        if nonlinear:
            gradients, is_equality = np.vstack([gradient, slopes.T]), nonlinear.is_equality
            curving += bends @ constraint_multipliers(gradients, levels, is_equality, limits, 1.0)
            limits = joined(limits, linearized(levels, slopes.T, is_equality)[0])
        hessian = 2 * means.slopes @ means.slopes.T + np.diag(curving.clip(0))
        step = np.add(*linearized_step(gradient, hessian, 0.0, limits, SETTINGS.radius))
        return step, abs(float(step @ (gradient + 0.5 * hessian @ step)))


def _gap(means: MeanResiduals, moves: list[tuple[float, Array]]) -> Gap:
    """The last two steps bound what is left, if every direction has a measured slope."""
    if not _is_clear(means) or len(moves) < 2:
        return Gap()
    gains, steps = zip(*moves, strict=True)
    # An error e in a slope moves the answer by about e times one residual.
    bias = np.square(means.truncation(SETTINGS.clear)).sum() * np.square(means.centre).mean()
    distances = math.sqrt(SETTINGS.clear) * np.abs(steps).max(axis=0)
    return Gap(min(gains) / 2, SETTINGS.clear * (max(gains) + float(bias)), distances)


def _is_clear(means: MeanResiduals) -> bool:
    """Return whether the slope stands out from its noise in every direction."""
    least = np.linalg.eigvalsh(means.slopes @ means.slopes.T)[0]
    return bool(least > SETTINGS.clear * means.slope_noise.max())


def _noise_of_the_sum(first: Array, second: Array) -> float:
    """Return the standard deviation of |r|^2, from two replications of independent residuals."""
    variances, means = np.square(first - second) / 2, (first + second) / 2
    noise = math.sqrt(variances @ (4 * np.square(means) + 2 * variances))
    return noise if noise < math.inf else math.inf


def _resizing(means: MeanResiduals) -> Array:
    """Keep each step's truncation below its noise, as Kiefer and Wolfowitz (1952) do.

    Within that, lengthen the steps that change r by less than r or its noise.
    """
    slopes, total = np.square(means.slopes).sum(axis=1), means.centre @ means.centre
    noise = np.sqrt(means.slope_noise / slopes + means.centre_noise / total)
    # A few replications give the noise only roughly, so a bend must be very clear to cut a step.
    excess = means.truncation(SETTINGS.clear**2) / np.fmin(noise, SETTINGS.most_error)
    is_short = slopes < total + SETTINGS.clear**2 * means.slope_noise
    may_grow = is_short & ~(SETTINGS.resizing**2 * excess > 1)
    is_lost = slopes < SETTINGS.clear * means.slope_noise
    powers = np.where(excess > 1, -1.0 - (excess > SETTINGS.resizing**4), may_grow * (1 + is_lost))
    return np.asarray(SETTINGS.resizing**powers)
