"""The shapes of requests and replies. What the values mean is checked by the library."""

from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationInfo,
    WithJsonSchema,
    create_model,
    field_validator,
    model_validator,
)

from metasimplex.external.description import known_keys
from metasimplex.run.options import IN_THE_SERVICE, OPTIONS
from metasimplex.service import limits
from metasimplex.tables.setting import Value

Text = Annotated[str, Field(max_length=100)]
Number = Annotated[float, Field(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]
Vector = Annotated[list[float | None], Field(fail_fast=True)]  # one error, of up to 500,000
MAX_SEED = 2**53 - 1  # JSON holds no larger whole number exactly
Seed = Annotated[int, Field(ge=0, le=MAX_SEED)]


class Body(BaseModel):
    """A request's body. An unknown key is refused, with a suggestion."""

    model_config = ConfigDict(strict=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _suggest_keys(cls, given: Any) -> Any:
        return known_keys(f"the {cls.__name__.lower()}", given, cls.model_fields)

    @field_validator("*", mode="before")
    @classmethod
    def _count_first(cls, given: Any, about: ValidationInfo) -> Any:
        """Pydantic would describe each wrong entry of an object before it counted them."""
        rules = cls.model_fields[str(about.field_name)].metadata
        most = min(getattr(rule, "max_length", limits.MAX_POINTS) for rule in [*rules, None])
        if isinstance(given, dict) and len(given) > most:
            raise ValueError(f"it has {len(given)} entries, and takes at most {most}")
        return given


class Variable(Body):
    """A variable's start, bounds, first step and increment, and whether it is on a log scale."""

    start: Number | None = None
    min: Number | None = None
    max: Number | None = None
    step: Number | None = None
    increment: Number | None = None
    log: bool | None = None


class Output(Body):
    """The bounds on a further number that the simulation gives."""

    min: float | None = None
    max: float | None = None
    risk: float | None = None


VariableOrStart = Annotated[
    Variable,
    BeforeValidator(lambda given: {"start": given} if isinstance(given, int | float) else given),
    WithJsonSchema({"anyOf": [Variable.model_json_schema(), TypeAdapter(Number).json_schema()]}),
]


class _Layout(Body):
    """The keys that describe the variables and the constraints."""

    variables: dict[Text, VariableOrStart] = Field(
        min_length=1,
        max_length=limits.MAX_VARIABLES,
        examples=[{"a": {"start": 1, "min": 0, "max": 5}, "b": {"start": 2}}],
    )
    constraints: list[str] | None = Field(None, max_length=limits.MAX_CONSTRAINTS)
    outputs: dict[Text, Output] | None = None


# Where the service takes less than the library does. Any other option has the library's type.
_NARROWED: dict[str, Any] = {
    "method": Text,
    "nan_policy": Text,
    "factors": Annotated[Text, Field(description="standard, gao-han, or a name from /tables")],
    "max_evals": Annotated[int, Field(ge=1, le=limits.MAX_EVALUATIONS)],
    "target": Annotated[float, Field(allow_inf_nan=False)],
    "max_iterations": Annotated[int, Field(ge=0, le=limits.MAX_EVALUATIONS)],
    "seed": Seed,
    "starts": Annotated[int, Field(ge=1, le=limits.MAX_STARTS)],
    "batch": Annotated[int, Field(ge=1, le=limits.MAX_POINTS)],
    "sampling": dict[Text, Annotated[float, Field(le=1e12)]],
    "variant": dict[Text, bool | float | Text],
}
_FIELDS: dict[str, Any] = {
    name: (_NARROWED.get(name, OPTIONS[name].type) | None, None) for name in IN_THE_SERVICE
}


class Problem(create_model("_Options", __base__=_Layout, **_FIELDS)):  # type: ignore[misc]
    """The keys of problem.toml, less the objective."""

    prior: Text | None = Field(None, description="The name of a table from POST /tables")


class Claim(Body):
    """How many points a client takes on, and for how long."""

    count: int = Field(1, ge=1, le=limits.MAX_POINTS)
    seconds: float = Field(
        3600,
        gt=0,
        le=limits.MAX_CLAIM_SECONDS,
        description="A point that has not been told by then is offered again",
    )


class Learning(Body):
    """The finished runs that a prior is learned from."""

    runs: list[Text] = Field(min_length=1, max_length=limits.MAX_RUNS)


class Tell(Body):
    """The values of some pending points."""

    values: dict[Text, float | Vector | None] = Field(
        max_length=limits.MAX_POINTS,
        description="By point id: the value, the value and then the outputs, or null for a "
        "failure. In a fit, the residuals take the place of the value.",
    )


class Tuning(Body):
    """The options of `metasimplex tune`."""

    dims: list[Annotated[int, Field(ge=1, le=limits.MAX_JOB_DIM)]] = Field(
        min_length=1, max_length=limits.MAX_JOB_DIM
    )
    solver: Literal["r-optim", "commons-math", "pymoo", "scipy"] | None = Field(
        None, description="A library to tune. `profile` and `search` then have its defaults."
    )
    profile: Literal[
        "parabolic",
        "general",
        "noisy",
        "noisy-simplex",
        "model",
        "fits",
        "batch",
        "trust",
        "smooth",
        "bounded",
    ] = "parabolic"
    search: Literal["koshel", "optuna"] = "koshel"
    sampler: Literal["tpe", "cmaes", "random"] | None = None
    seed: Seed = 0
    contractions: int = Field(1, ge=1, le=2)
    budget: int | None = Field(None, ge=10, le=limits.MAX_JOB_BUDGET)
    starts: int | None = Field(None, ge=1, le=limits.MAX_STARTS)
    runs: int | None = Field(None, ge=2, le=limits.MAX_JOB_RUNS)

    def options(self) -> dict[str, Any]:
        """Return the arguments of `tune`."""
        if self.solver is None:
            return self.model_dump(exclude={"solver"})
        usual = {"profile": "smooth", "search": None}
        return self.model_dump() | {key: usual[key] for key in usual.keys() - self.model_fields_set}


class Error(BaseModel):
    """Why a request was refused."""

    detail: str


class Recommendation(BaseModel):
    """As from `metasimplex recommend --json`."""

    reflection: float
    expansion: float
    contraction: float
    shrink: float
    dim: int
    profile: str
    source: Literal["measured", "interpolated", "extrapolated"]
    note: str
    controls: dict[str, float]
    gain: float | None
    interval: list[float] | None
    fom: float | None
    failure_rate: float | None
    speed_up: float | None
    settings: dict[str, float]


class Advice(BaseModel):
    """As from `metasimplex recommend --solver NAME --json`."""

    solver: str
    version: str | None
    dim: int
    settings: dict[str, Value]
    code: str
    source: Literal["measured", "interpolated", "extrapolated"]
    note: str
    saves: str
    defaults: dict[str, Value] | None
    gain: float | None
    interval: list[float] | None
    failure_rate: float | None
    default_failure_rate: float | None


class Solver(BaseModel):
    """A library that there is advice for."""

    name: str
    library: str
    language: str
    version: str | None
    dims: list[int]


class TableSummary(BaseModel):
    """A table that the service can give."""

    name: str
    profile: str
    dims: list[int]


class Learned(TableSummary):
    """A table that has been learned from runs."""

    runs: int = Field(description="How many it rests on")
    note: str


class Job(BaseModel):
    """A tuning job and its state."""

    id: str
    state: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: float = Field(description="From 0 to 1")
    options: dict[str, Any]
    table: str | None = Field(description="Once it is done, its name in /tables")
    error: str | None


class Point(BaseModel):
    """A point that waits for its value."""

    id: str
    x: dict[str, float]
    stream: int = Field(description="Seed a random simulation with this")
    size: int | None = Field(description="The simulation size, if the method sets one")


class Pending(BaseModel):
    """The points that a run waits for."""

    id: str = Field(description="Of the run")
    done: bool
    points: list[Point]


class RunSummary(BaseModel):
    """A stored run."""

    id: str
    variables: list[str]


class Result(BaseModel):
    """As from `metasimplex minimize --json`, with null for a number that is not finite."""

    x: dict[str, float | None]
    fun: float | None
    standard_error: float | None = None
    interval: list[float | None] | None = None
    replications: int | None = None
    gap: float | None = None
    gap_limit: float | None = None
    nfev: int
    rounds: int | None = None
    nit: int
    success: bool
    status: int
    reason: str
    message: str
    maxcv: float | None
    active: list[str]
    outputs: dict[str, float | None] | None = None
    x_errors: dict[str, float | None] | None = None
    x_covariance: list[list[float | None]] | None = None
    residuals: list[float | None] | None = None
    failures: int
    told: int = Field(description="Values kept, with those that wait for an earlier point's")
