"""The profiles that this package's own tables are made with."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from metasimplex.core.arguments import choice, whole_number
from metasimplex.core.settings import Control, controls
from metasimplex.methods.noisy.settings import SimplexSettings, SurrogateSettings
from metasimplex.methods.settings import CONTROLS, PriorSettings
from metasimplex.methods.trust_region.settings import BatchSettings
from metasimplex.run.options import MAX_BATCH
from metasimplex.tables.factors import STANDARD
from metasimplex.tuning.black_box import BlackBox
from metasimplex.tuning.costs import FAILED_SHARE, GAP_LEFT, ErrorAtBudget, ToSuccess
from metasimplex.tuning.families import cases, for_any_solver, for_auto, regressions
from metasimplex.tuning.families.for_auto import EARLIER_RUNS, MOST_SMALL_DIM, SPREADS
from metasimplex.tuning.families.general import General
from metasimplex.tuning.families.noisy_instances import BUDGETS_PER_VERTEX, NOISE_LEVELS, NOISES
from metasimplex.tuning.families.parabolic import Parabolic
from metasimplex.tuning.profile import Profile, Rules, Sizes
from metasimplex.tuning.solvers import ours
from metasimplex.tuning.space import FactorSpace

# Guards on the time of tuning `auto`.
MOST_TINY_DIM = 4  # up to it, runs are quick and a search takes twice as many
MOST_FULLY_VALIDATED_DIM = 10  # an untuned run takes seconds at N = 40
NOISY_RUNS = 70

TUNED_ELSEWHERE = {"first_radius", *controls(BatchSettings), *controls(PriorSettings)}
MODEL_CONTROLS = {name: each for name, each in CONTROLS.items() if name not in TUNED_ELSEWHERE}
# A fit's best settings lie apart from a scalar objective's, so these have ranges of their own.
FIT_RANGES = {
    "first_step": (0.003, 0.4),
    "zero_step": (0.01, 1.0),
    "first_radius": (1.0, 30.0),
    "cubic": (1e-3, 0.3),
    "ridge": (1e-7, 1e-3),
    "rescaling": (0.02, 10.0),
    "learning": (0.02, 1.5),
    "narrowing": (0.2, 3.0),
    "coverage": (0.02, 1.2),
}
FIT_CONTROLS = {name: CONTROLS[name] for name in ("points", "widening", "repair", "handover")} | {
    name: Control(lowest, CONTROLS[name].untuned, highest)
    for name, (lowest, highest) in FIT_RANGES.items()
}


NOISY_CONTROLS = controls(SurrogateSettings)


def _space_of(tuned: Mapping[str, Control]) -> Callable[[int], FactorSpace]:
    return partial(FactorSpace.of, controls=tuned)


def _sizes_for_auto(counts: tuple[int, ...], validated: float, dim: int, runs: int | None) -> Sizes:
    """`counts` are for a tiny, a small and a large N. A share of 1.6 can show a gain of 4%."""
    runs = runs or counts[(dim > MOST_TINY_DIM) + (dim > MOST_SMALL_DIM)]
    share = validated * min(1.0, max(0.25, MOST_FULLY_VALIDATED_DIM / dim))
    return Sizes(runs, runs, math.ceil(share * Sizes.usual(runs).validation))


def _turns(kinds: int, *turns: int) -> tuple[int, ...]:
    return tuple(kinds * each for each in turns)


MODEL = BlackBox(
    name="model",
    solver=ours.Minimize(ours.of_untuned_auto),
    spaces=_space_of(MODEL_CONTROLS),
    family=for_auto.any_case,
    cost=ToSuccess(),
    sizing=partial(_sizes_for_auto, _turns(len(cases.ORDER), 4, 2, 1), 1.6),
    baseline="untuned settings",
    # A slight change in a setting changes one run's calls by a third, but their mean by a few
    # percent. So the best trial is mostly the luckiest, and means of trials do better.
    rules=Rules(finalists=1, averaged=(6, 12, 24)),
    is_shipped=True,
    protocol={
        "problems": f"{', '.join(cases.KINDS)}; some bounded, constrained or rounded to 7 digits",
        "method": "auto; the standard is its untuned settings",
        "fom": "geometric mean over paired runs of evaluations to the stop, over the standard's",
        "budget": f"{for_auto.EVALUATIONS_PER_VERTEX} (N + 1), or half past N = {MOST_SMALL_DIM}; "
        "a run without a success costs it",
        "failure": f"over {GAP_LEFT:g} of the gap is left; the run is charged 1 to 4 budgets",
    },
)
FITS = replace(
    MODEL,
    name="fits",
    spaces=_space_of(FIT_CONTROLS),
    family=for_auto.regression,
    sizing=partial(_sizes_for_auto, _turns(len(regressions.KINDS), 8, 4, 2), 0.8),
    protocol=MODEL.protocol
    | {
        "problems": f"residuals of {', '.join(dict.fromkeys(regressions.KINDS))}",
        "failure": f"over {GAP_LEFT:g} of the gap or of the least sum is left; 1 to 4 budgets",
    },
)
TRUST = replace(
    MODEL,
    name="trust",
    solver=ours.Minimize(ours.of_shipped_auto),
    spaces=_space_of(controls(PriorSettings)),
    family=for_auto.with_a_prior,
    sizing=partial(_sizes_for_auto, _turns(len(SPREADS) * len(EARLIER_RUNS), 2, 2, 2), 1.6),
    protocol=MODEL.protocol
    | {
        "problems": "fits to new data, and smooth landscapes that are shifted and stretched",
        "spreads": ", ".join(f"{each:g}" for each in dict.fromkeys(SPREADS)),
        "earlier_runs": ", ".join(map(str, dict.fromkeys(EARLIER_RUNS))),
        "failure": f"over {GAP_LEFT:g} of a cold run's descent is left; 1 to 4 budgets",
    },
)
NOISY_SIMPLEX = BlackBox(
    name="noisy-simplex",
    solver=ours.NoisySearch(has_model=False),
    spaces=partial(FactorSpace.of, controls=controls(SimplexSettings), factors=STANDARD),
    family=for_any_solver.noisy,
    cost=ErrorAtBudget(),
    sizing=lambda _, runs: Sizes.usual(runs or NOISY_RUNS),
    baseline="standard factors",
    is_shipped=True,
    protocol={
        "problems": "general landscapes and curved valleys; some in wells, periodic or bounded",
        "noise": f"{NOISE_LEVELS[0]:g} to {NOISE_LEVELS[1]:g} of the gap: {', '.join(NOISES)}",
        "budget": "{} to {} (N + 1) replications".format(*BUDGETS_PER_VERTEX),
        "method": "nelder-mead, with noisy=True",
        "fom": "geometric mean over paired runs of the true error, over the standard's",
        "failure": f"the error is above both the noise and {FAILED_SHARE:g} of the gap",
    },
)
NOISY = replace(
    NOISY_SIMPLEX,
    name="noisy",
    solver=ours.NoisySearch(has_model=True),
    spaces=_space_of(NOISY_CONTROLS),
    family=for_any_solver.noisy_up_to,
    baseline="untuned settings",
    protocol=NOISY_SIMPLEX.protocol
    | {"method": "auto, with noisy=True, on 2 to N variables, against its untuned settings"},
)


def batch_profile(size: int) -> BlackBox:
    """Tunes the mix of a round on what users wait for: the rounds."""
    return replace(
        MODEL,
        name="batch",
        solver=ours.Minimize(ours.of_shipped_auto, {"batch": size}),
        spaces=_space_of(controls(BatchSettings)),
        family=partial(for_auto.smooth_case, size),
        cost=ToSuccess(saves="cost"),
        sizing=partial(_sizes_for_auto, _turns(len(cases.SMOOTH), 2, 1, 1), 0.8),
        batch=size,
        protocol=MODEL.protocol
        | {
            "problems": "those of the model profile that have no kinks",
            "fom": "geometric mean over paired runs of rounds to the stop, over the standard's",
            "budget": "the model profile's, times the root of the batch size",
            "speed_up": "geometric mean of the serial run's calls over the rounds, to the stop",
        },
    )


PROFILES: dict[str, Profile] = {
    each.name: each
    for each in (General(), Parabolic(), NOISY, NOISY_SIMPLEX, MODEL, FITS, batch_profile(8), TRUST)
}


def profile_named(name: str, batch: int | None = None) -> Profile:
    profile = PROFILES[choice("profile", name, PROFILES)]
    if batch is None:
        return profile
    if profile.name != "batch":
        raise ValueError(f"batch applies to the profile 'batch', not to {profile.name!r}")
    return batch_profile(whole_number("the batch size", batch, 2, MAX_BATCH))
