"""Gathers the routes of the pages."""

from fastapi import APIRouter

from metasimplex.service.access import Access
from metasimplex.service.jobs import Jobs
from metasimplex.service.pages import factors, front, job, measuring, new_job, new_run, reports, run
from metasimplex.service.pages.context import Context
from metasimplex.service.pages.rendering import PAGES
from metasimplex.service.pages.sign_in import sign_in_routes
from metasimplex.service.runs import Runs

# A refusal is JSON for a program, where FastAPI would give it the media type of the page.
REFUSED = {
    "description": "Refused; `detail` says why",
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}},
}


def page_routes(runs: Runs, jobs: Jobs, access: Access) -> APIRouter:
    """Programs may rely on the routes in the schema. Those below PAGES are only for people."""
    context = Context(runs, jobs)
    router = APIRouter(tags=["pages"], responses=dict.fromkeys(("4XX", 507), REFUSED))
    router.include_router(front.routes(context))
    router.include_router(reports.run_routes(context))
    modules = factors, new_job, job, new_run, run, measuring  # "new" must come before an id
    others = sign_in_routes(access), reports.table_routes(context)
    for routes in *(module.routes(context) for module in modules), *others:
        router.include_router(routes, prefix=PAGES, include_in_schema=False)
    return router
