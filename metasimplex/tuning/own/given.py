"""Reads the user's problems, from a list or a factory."""

import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasimplex.core.arguments import choice, flag, whole_number
from metasimplex.core.arrays import Array
from metasimplex.problem.residuals import NAN_POLICIES, read_residuals
from metasimplex.problem.variables import Variables, read_variables
from metasimplex.run.calling import Call, read_call
from metasimplex.run.returned import real_value
from metasimplex.tuning.problem import Problem
from metasimplex.tuning.profile import Problems, Stream

FIELDS = (
    "fun",
    "x0",
    "args",
    "bounds",
    "log",
    "residuals",
    "constraints",
    "output_bounds",
    "noisy",
    "max_evals",
    "nan_policy",
)
NOISY_CALLS_PER_VARIABLE = 60  # guard on time: the budget of a noisy problem without max_evals

ProblemSource = Iterable[Any] | Callable[[int, np.random.Generator], Any]


@dataclass(frozen=True)
class Given:
    """One of the user's problems, checked."""

    index: int
    label: str
    call: Call  # with a seed of its own
    variables: Variables
    options: dict[str, Any]  # of `minimize`, but for fun and args

    @property
    def dim(self) -> int:
        return int(self.variables.free.sum())

    @property
    def is_noisy(self) -> bool:
        return bool(self.options["noisy"])

    @property
    def is_constrained(self) -> bool:
        """Whether it has more than bounds, which is all that the plain method can honour."""
        variables, outputs = self.variables, self.options.get("output_bounds")
        return bool(variables.functions or len(variables.rows.names)) or outputs is not None

    @property
    def budget(self) -> int:
        """The calls that one run may make. Without a limit, it is as in the general profile."""
        usual = 20 * (self.dim + 1) * max(10, self.dim)
        usual = NOISY_CALLS_PER_VARIABLE * self.dim if self.is_noisy else usual
        return int(self.options.get("max_evals") or usual)

    def problem(self, gap: float, **known: Any) -> Problem:
        """Return it as a solver meets it, for one run."""
        variables, start = self.variables, self.variables.start
        seed = {"seed": self.call.seed} if self.call.takes_rng or self.is_noisy else {}
        return Problem(
            _Objective(self.call, int(self.is_noisy)),
            variables.contract(start),
            self.budget,
            gap,
            options={name: each for name, each in self.options.items() if name != "max_evals"}
            | seed,
            box=variables.region if variables.region.is_bounded else None,
            label=self.label,
            takes_rng=self.call.takes_rng,
            value=self.value_in,
            sound_point=start,
            expand=lambda point: variables.expand(point[np.newaxis])[0],
            **known,
        )

    def value_in(self, returned: Any, x: Array) -> float:
        if self.options.get("output_bounds") is not None and np.iterable(returned):
            returned = next(iter(returned))
        if self.options["residuals"]:
            return read_residuals(returned, self.options.get("nan_policy", "propagate"))[0]
        return real_value(returned, x, self.call.name)


@dataclass
class _Objective:
    """Without a generator from its caller, a noisy one gets a new stream at each call."""

    call: Call
    stride: int
    stream: int = 0

    def __call__(self, x: Array, rng: np.random.Generator | None = None) -> Any:
        if rng is not None and self.call.takes_rng:
            return self.call.fun(x, *self.call.args, rng=rng)
        self.stream += self.stride
        return self.call(x, self.stream, None)


def read_problems(
    source: ProblemSource, dims: Collection[int] | None, count: int, seed: int, profile: str | None
) -> list[Given]:
    """A factory is asked for `count` problems of each dimension."""
    return [
        _read(given, index, label, _stream_for(seed, dim, index), profile)
        for dim, index, label, given in _listed(source, dims, count, seed)
    ]


def generator(dim: int, seed: int, *more: int) -> np.random.Generator:
    return np.random.default_rng(Problems(dim, seed, Stream.SCORE).seed_sequence(*more))


def _stream_for(seed: int, dim: int, index: int) -> int:
    """Each problem and seed has its own noise, which all candidates share."""
    return int(Problems(dim, seed, Stream.SAMPLER).seed_sequence(index, 0).generate_state(1)[0])


def _listed(
    source: ProblemSource, dims: Collection[int] | None, count: int, seed: int
) -> Iterator[tuple[int, int, str, Any]]:
    if callable(source):
        if dims is None:
            raise ValueError("a factory of problems needs dims")
        for dim, index in ((dim, index) for dim in sorted(dims) for index in range(count)):
            label = f"the factory's problem {index} for N = {dim}"
            yield dim, index, label, source(dim, generator(dim, seed, index))
    elif isinstance(source, Iterable) and not isinstance(source, str | dict):
        yield from ((0, index, f"problems[{index}]", given) for index, given in enumerate(source))
    else:
        raise ValueError(
            f"problems must be a list, or a function of (dimension, rng), "
            f"not {reprlib.repr(source)}"
        )


def _read(given: Any, index: int, label: str, seed: int, profile: str | None) -> Given:
    fields = _fields(given, label)
    try:
        for name, own_profile in (("residuals", "fits"), ("noisy", "noisy")):
            fields[name] = flag(name, fields.get(name, profile == own_profile))
        if fields.get("max_evals") == np.inf:
            del fields["max_evals"]
        if fields.get("max_evals") is not None:
            whole_number("max_evals", fields["max_evals"], 1)
        if "nan_policy" in fields:
            fields["nan_policy"] = choice("nan_policy", fields["nan_policy"], NAN_POLICIES)
        bounds, constraints = fields.get("bounds"), fields.get("constraints")
        variables = read_variables(
            fields["x0"], bounds, constraints, None, fields.get("log", False)
        )
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    if not variables.free.any():
        raise ValueError(f"{label} has no free variable")
    if profile == "fits" and not fields["residuals"]:
        raise ValueError(f"{label} has no residuals, which the profile 'fits' needs")
    call = read_call(fields.pop("fun"), fields.pop("args", ()), seed)
    return Given(index, label, call, variables, fields)


def _fields(given: Any, label: str) -> dict[str, Any]:
    """Take (fun, x0), a dict of FIELDS, or an object that has them as attributes."""
    if isinstance(given, Mapping):
        fields = {choice(f"key of {label}", key, FIELDS): value for key, value in given.items()}
    elif isinstance(given, tuple | list) and not hasattr(given, "x0"):
        fields = dict(zip(FIELDS, given, strict=False)) if len(given) <= len(FIELDS) else {}
    else:
        fields = {name: getattr(given, name) for name in FIELDS if hasattr(given, name)}
    if not (callable(fields.get("fun")) and "x0" in fields):
        raise ValueError(
            f"{label} must be (fun, x0), or a dict with fun, x0 and perhaps "
            f"{', '.join(FIELDS[2:])}, not {reprlib.repr(given)}"
        )
    return fields
