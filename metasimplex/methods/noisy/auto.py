"""The default under noise: a trust-region search on a Gaussian process.

Each iteration fits the surrogates, moves the centre to their minimum, and samples where that
minimum would be pinned down best. docs/noise.md has the method in full.
"""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search
from metasimplex.core.relay import within
from metasimplex.core.rounds import side_by_side
from metasimplex.core.settings import from_row
from metasimplex.core.solution import Gap, Solution
from metasimplex.core.stop import Stop
from metasimplex.core.threads import one_thread
from metasimplex.methods.noisy import simplex
from metasimplex.methods.noisy.design import next_basis, next_places
from metasimplex.methods.noisy.gap import assess
from metasimplex.methods.noisy.initial_design import first_region, repeat
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.noise_free import finish_exactly, look_for_rare_events
from metasimplex.methods.noisy.profiles import Profiles
from metasimplex.methods.noisy.projection import within_kept
from metasimplex.methods.noisy.region import Region
from metasimplex.methods.noisy.settings import SurrogateSettings
from metasimplex.methods.noisy.step import (
    LocalModel,
    Step,
    best_on_the_grid,
    cautious_place,
    local_model,
    onto_the_bounds,
    take_step,
)
from metasimplex.methods.noisy.valleys import calls_for_cross_terms, has_known_cross_terms
from metasimplex.problem.grid import Grid
from metasimplex.problem.task import Task


def search(task: Task, progress: Progress) -> Search[Solution]:
    if task.model_controls is None:
        return simplex.search(task, progress)
    return within(one_thread, _search(task, progress))


def _search(task: Task, progress: Progress) -> Search[Solution]:
    settings = from_row(SurrogateSettings, task.noise.controls)
    models = Models(task, settings)
    region = yield from first_region(task, progress, models, settings)
    if region is None:
        return progress.ended(Stop.NO_FINITE_VALUE)
    try:
        return (yield from _Iterations(task, progress, models, region, settings).run())
    except (FloatingPointError, np.linalg.LinAlgError):  # values or points have overflowed
        return progress.ended(Stop.STALLED)


class _Iterations:
    """The loop. Under noise, its path does not depend on the budget until the last batches."""

    def __init__(
        self,
        task: Task,
        progress: Progress,
        models: Models,
        region: Region,
        settings: SurrogateSettings,
    ) -> None:
        self._task, self._progress, self._settings = task, progress, settings
        self._models, self._region = models, region
        self._answers: list[tuple[int, Array]] = []  # each after so many calls
        self._test_calls, self._tested_at = calls_for_cross_terms(task.dim), 0
        self._is_bowl = not self._test_calls  # the cross terms are known

    def run(self) -> Search[Solution]:
        task, models, region, settings = self._task, self._models, self._region, self._settings
        has_tolerance = task.xatol is not None or task.fatol is not None
        while True:
            models.fit(region)
            step = take_step(task, models, region, settings)
            profiles = self._settle(step.end)
            count, replications = self._batch(step)
            is_met = has_tolerance and self._assess(profiles).is_within(task.xatol, task.fatol)
            if self._is_time_to_test(profiles, is_met, count * replications):
                self._is_bowl = yield from has_known_cross_terms(task, models, region, profiles)
                self._tested_at = models.calls
                continue
            if is_met and self._is_bowl:
                return self._progress.ended(Stop.MAX_EVALS, self._assess(profiles))
            if count <= task.noise.paired:
                profiles = yield from self._last_step(step, profiles)
                found = self._assess(profiles)
                is_flat = found.limit == math.inf and region.is_widest
                if not self._is_bowl:
                    found = found._replace(limit=math.inf)
                return self._progress.ended(Stop.FLAT if is_flat else Stop.MAX_EVALS, found)
            yield from self._sample(step, profiles, count, replications)
            self._progress.count("model")
            is_settled = math.hypot(*step.end.place) < settings.standoff
            is_due = is_settled or 4 * models.calls > task.noise.budget
            if is_due and not (models.has_seen_noise or task.grid):
                has_looked = yield from look_for_rare_events(task, models, region)
                if models.has_seen_noise:  # so a region that has shrunk was misled
                    self._region = region = Region(task, region.centre, region.steps, settings)
                elif has_looked:
                    return (yield from finish_exactly(task, self._progress, region))

    def _is_time_to_test(self, profiles: Profiles, is_met: bool, planned: int) -> bool:
        """The cross terms are tested only before a success: at a tolerance, or at the budget."""
        left, cost = self._task.noise.budget - self._models.calls, self._test_calls
        if not 0 < cost <= left or 2 * self._tested_at > self._models.calls:
            return False
        return is_met or (left - planned < cost and self._assess(profiles).limit < math.inf)

    def _settle(self, local: LocalModel, grid: Grid | None = None) -> Profiles:
        """Make this place the answer, and return the profiles through it."""
        models, point = self._models, self._region.points(local.place)
        profiles = Profiles(models, self._region, local, grid)
        self._answers.append((models.calls, point := self._task.nearest(point[np.newaxis])[0]))
        usable = models.samples[models.samples.has_value]
        # Under pairing the fit has no level, so the latest samples lend it theirs.
        is_latest = usable.blocks == usable.blocks[-1]
        level = np.median((usable.means - usable.fitted)[is_latest, 0]) * self._task.noise.paired
        rough = float(profiles.value + level)
        self._progress.hold(Solution(point, rough))
        lowest = usable[np.argsort(usable.fitted[:, 0], kind="stable")[: len(point) + 1]]
        self._progress.simplex = lambda: (lowest.points.__getitem__, lowest.fitted[:, 0] + level)
        return profiles

    def _batch(self, step: Step) -> tuple[int, int]:
        """Return how many points to sample next, and how many times each."""
        task, settings, calls = self._task, self._settings, self._models.calls
        dim, sampling = task.dim, task.noise.sampling
        # Where the levels are free, one point of each batch only sets that of its streams.
        has_free_levels = self._models.objective.has_free_levels
        least = round(2 + settings.batch * dim) + has_free_levels * (1 + dim // 2)
        wanted = max(least * sampling.replications, int(settings.batch_share * calls))
        if task.batch > 1:  # whole rounds
            wanted = task.batch * math.ceil(
                max(wanted / task.batch - 0.5, 0.75 * least / task.batch)
            )
        left = task.noise.budget - calls - 2 * self._comparisons(step)
        wanted = max(0, left) if left < 1.5 * wanted else wanted
        capacity = self._models.capacity
        most = max(least, capacity // settings.batches_held, min(task.batch, capacity // 4))
        replications = max(sampling.replications, math.ceil(wanted / most))
        return wanted // replications, replications

    def _sample(self, step: Step, profiles: Profiles, count: int, repeats: int) -> Search[None]:
        task, models, region, settings = self._task, self._models, self._region, self._settings
        places = next_places(models, region, profiles, (count, repeats), task.rng, settings)
        points = within_kept(task, region.points(places), region.basis)
        ranks = np.argsort(models.objective.mean(places[1:]))
        models.make_room(count, step.end.place)
        change = region.move(step.end.place, next_basis(models, profiles, step, repeats, settings))
        for surrogate in models.surrogates:
            surrogate.change_basis(change)
        is_due = not self._progress.iterations % settings.replicate_every
        if (
            is_due
            and repeats == 1
            and task.batch > 1
            and count > 2 * (kept := 1 + task.noise.paired)
        ):
            # The repeat takes the place of the last points, and so needs no round of its own.
            both = [models.sample(points[:-kept]), models.sample(points[:kept])]
            table, again = yield from side_by_side(both)
            models.note_replications(np.vstack([table[:, :kept], again]))
            return
        table = yield from models.sample(points, repeats)
        if repeats > 1:  # the noise counts near the minimum, and may be larger at high points
            models.note_replications(table[:, [0, *1 + ranks[: (count + 1) // 3]]])
        elif is_due and task.noise.budget - models.calls > count:
            yield from repeat(task, models, points, table, 1)

    def _comparisons(self, step: Step) -> int:
        return 2 + math.isqrt(self._models.calls) // 4 if step.is_blocked.any() else 0

    def _last_step(self, step: Step, profiles: Profiles) -> Search[Profiles]:
        task, models, settings = self._task, self._models, self._settings
        # The start of a step may be lower for being infeasible, and bounds get a direct comparison.
        if task.nonlinear or step.is_blocked.any():
            return (yield from self._go_to_the_bounds(step, profiles))
        place = cautious_place(models, step, settings.margin)
        if np.array_equal(place, step.end.place):
            return profiles
        return self._settle(local_model(task, models, self._region, place, settings))

    def _go_to_the_bounds(self, step: Step, profiles: Profiles) -> Search[Profiles]:
        """Step onto the bounds that block the descent, unless replications show that is worse."""
        task, models, region, settings = self._task, self._models, self._region, self._settings
        count = min(self._comparisons(step), (task.noise.budget - models.calls) // 2)
        if count < 2:
            return profiles
        place = onto_the_bounds(task, region, step)
        landed = local_model(task, models, region, place, settings)
        fitted = models.samples  # the comparison is no part of the last fit
        table = yield from models.sample(region.points(np.array([step.end.place, place])), count)
        models.samples, losses = fitted, np.diff(table[..., 0]).ravel()
        error = math.sqrt(2 * models.objective.pure_error.variance / count)
        losses = losses[np.isfinite(losses)]
        is_worse = 2 * len(losses) <= count or losses.mean() > settings.margin * error
        return profiles if is_worse else self._settle(landed)

    def _assess(self, profiles: Profiles) -> Gap:
        task, calls = self._task, self._models.calls
        if task.grid:
            fit = task, self._models, self._region
            place = best_on_the_grid(*fit, profiles.place, self._settings)
            profiles = self._settle(local_model(*fit, place, self._settings), task.grid)
        earlier = np.array([point for at, point in self._answers if 2 * at >= calls])
        return assess(self._models, self._region, profiles, earlier, self._settings.significance)
