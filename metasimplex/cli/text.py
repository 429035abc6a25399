"""Prints recommendations, without loading Typer."""

import json
from dataclasses import asdict

from metasimplex.tables.advice import Advice, recommend, table_for
from metasimplex.tables.recommend import recommend_factors

USUAL_BATCHES = (2, 4, 8, 16, 32)


def print_recommendation(
    dim: int,
    as_json: bool,
    profile: str | None = None,
    table: str | None = None,
    solver: str | None = None,
    batch: int | None = None,
) -> None:
    chosen = table_for(profile, table, solver)
    found = recommend(dim, table=chosen, batch=batch)
    if as_json or isinstance(found, Advice):
        print(json.dumps(asdict(found), indent=2) if as_json else found)
        return
    gains = (
        f"{recommend_factors(dim, table=chosen, batch=size).speed_up:.1f} at {size}"
        for size in (USUAL_BATCHES if batch is None else [batch])
    )
    print(found.describe(chosen.baseline, chosen.saves))
    print(f"Speed-up of auto by batch size, on smooth problems: {', '.join(gains)}.")
