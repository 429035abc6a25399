"""The routes. Those that touch the disk or compute are plain functions, which run in threads."""

from dataclasses import asdict
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool

from metasimplex.service import schemas
from metasimplex.service.errors import Invalid, Missing
from metasimplex.service.jobs import Jobs
from metasimplex.service.limits import MAX_NAME_LENGTH, MAX_POINTS
from metasimplex.service.runs import Runs
from metasimplex.tables import file_format
from metasimplex.tables.advice import recommend as recommended
from metasimplex.tables.fields import MAX_DIM
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.recommend import FACTORS_BY_NAME, factors_named
from metasimplex.tables.table import SHIPPED_TABLES, Table, as_csv

Name = Annotated[str | None, Query(max_length=MAX_NAME_LENGTH, description="For the pages")]
Points = Annotated[
    int, Query(ge=0, le=MAX_POINTS, description="The most to list; 0 for a client that claims")
]


def table_routes(runs: Runs, jobs: Jobs) -> APIRouter:
    router = APIRouter(tags=["tables"])

    @router.get("/recommend", response_model=schemas.Recommendation | schemas.Advice)
    async def recommend(
        dim: Annotated[int, Query(ge=1, le=MAX_DIM)],
        profile: str | None = None,
        table: Annotated[str | None, Query(description="A name from /tables")] = None,
        batch: Annotated[int | None, Query(ge=1, le=MAX_DIM, description="For speed_up")] = None,
        solver: Annotated[str | None, Query(description="A name from /solvers")] = None,
    ) -> Any:
        # A shipped table is answered here, so that it does not queue behind busy threads.
        chosen = None if table is None else await run_in_threadpool(jobs.table_named, table)
        try:
            return asdict(recommended(dim, profile, chosen, batch, solver=solver))
        except ValueError as error:
            raise Invalid(str(error)) from None

    @router.get("/solvers", response_model=list[schemas.Solver])
    def list_solvers() -> Any:
        """The libraries that there is advice for. Each name is also that of its table."""
        tables = {name: Table.load(name) for name in LIBRARIES}
        return [
            {**table.solver, "library": LIBRARIES[name].title, "dims": list(table.settings)}
            for name, table in tables.items()
        ]

    @router.get("/tables", response_model=list[schemas.TableSummary])
    def list_tables() -> Any:
        made = [(job["id"], job["options"]) for job in jobs.listed() if job["table"]]
        shipped = [
            (name, {"profile": name, "dims": [row.dim for row in Table.load(name).rows]})
            for name in SHIPPED_TABLES
        ]
        return [
            {"name": name, "profile": about["profile"], "dims": sorted(set(about["dims"]))}
            for name, about in shipped + made
        ]

    @router.post("/tables", status_code=201, response_model=schemas.Learned)
    def learn_table(learning: schemas.Learning) -> Any:
        """Learn a prior from finished runs. It is kept as a job, and deleted as one."""
        table, left_out = runs.learn(learning.runs)
        name, (row,) = jobs.keep(table, learning.runs), table.rows
        about = {"name": name, "profile": table.profile, "dims": [row.dim], "runs": row.runs}
        return about | {"note": f"{row.note} {left_out}".strip()}

    @router.get("/tables/{name}", responses={200: {"content": {"text/csv": {}}}})
    def download_table(name: str, format: Literal["json", "csv"] = "json") -> Response:
        if format == "csv":
            return Response(as_csv(jobs.table_named(name)), media_type="text/csv")
        return Response(
            file_format.dumps(vars(jobs.table_named(name))), media_type="application/json"
        )

    return router


def job_routes(jobs: Jobs) -> APIRouter:
    router = APIRouter(prefix="/jobs", tags=["jobs"])

    @router.post("", status_code=202, response_model=schemas.Job)
    def start_job(tuning: schemas.Tuning, name: Name = None) -> Any:
        return jobs.describe(jobs.create(tuning.options(), name=name))

    @router.get("", response_model=list[schemas.Job])
    def list_jobs() -> Any:
        return list(jobs.listed())

    @router.get("/{id}", response_model=schemas.Job)
    def read_job(id: str) -> Any:
        return jobs.describe(id)

    @router.post("/{id}/cancel", response_model=schemas.Job)
    def cancel_job(id: str) -> Any:
        jobs.cancel(id)
        return jobs.describe(id)

    @router.delete("/{id}", status_code=204)
    def delete_job(id: str) -> None:
        """Cancel the job, and delete it with its table. Runs keep their own copies."""
        jobs.delete(id)

    return router


def run_routes(runs: Runs, jobs: Jobs) -> APIRouter:
    router = APIRouter(prefix="/runs", tags=["runs"])

    @router.post("", status_code=201, response_model=schemas.Pending)
    def create_run(problem: schemas.Problem, name: Name = None) -> Any:
        tables = _tables_for(problem, jobs)
        return ask(runs.create(problem.model_dump(exclude_none=True), tables, name=name))

    @router.get("", response_model=list[schemas.RunSummary])
    def list_runs() -> Any:
        return list(runs.listed())

    @router.get("/{id}/ask", response_model=schemas.Pending)
    def ask(id: str) -> Any:
        """The points that wait for a value. Asking changes nothing."""
        with runs.using(id) as exchange:
            return {"id": id} | exchange.ask()

    @router.post("/{id}/claim", response_model=schemas.Pending)
    def claim(id: str, claim: schemas.Claim | None = None) -> Any:
        """Take waiting points that no other client holds. There may be none just now."""
        claim = claim or schemas.Claim.model_validate({})
        with runs.using(id) as exchange:
            return {"id": id} | exchange.claim(claim.count, claim.seconds)

    @router.post("/{id}/tell", response_model=schemas.Pending)
    def tell(id: str, told: schemas.Tell, points: Points = MAX_POINTS) -> Any:
        """Give any of the pending values, and get the points that then wait."""
        with runs.using(id) as exchange:
            exchange.tell(told.values)
            return {"id": id} | exchange.ask(points)

    @router.get("/{id}", response_model=schemas.Result, response_model_exclude_unset=True)
    def read_result(id: str) -> Any:
        with runs.using(id) as exchange:
            return exchange.result()

    @router.delete("/{id}", status_code=204)
    def delete_run(id: str) -> None:
        runs.delete(id)

    return router


def _tables_for(problem: schemas.Problem, jobs: Jobs) -> dict[str, Table]:
    """Return the jobs' tables that the options name."""
    allowed = {
        "factors": f"one of {', '.join(FACTORS_BY_NAME)}, or the id of a job",
        "prior": "the name of a table from POST /tables",
    }
    tables = {}
    for option, what in allowed.items():
        name = getattr(problem, option)
        if name is not None and not (option == "factors" and factors_named(name)):
            try:
                tables[option] = jobs.table(name)
            except Missing:
                raise Invalid(f"{option}: it must be {what}") from None
    return tables
