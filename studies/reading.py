"""The time and the memory of reading a table, up to the limit on its rows, beside pandas."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from metasimplex.external.reading import Reading, Results
from metasimplex.files.sheets import MAX_ROWS, Sheet
from studies.index import Claim
from studies.reporting import machine, markdown, run_study

SIZES = (MAX_ROWS // 100, MAX_ROWS // 10, MAX_ROWS)
LINEAR = 1.5  # the most by which the cost of a row may grow over the last tenfold


def from_a_file(path: Path) -> np.ndarray:
    return Sheet(path, ["head"]).numbers("head")


def from_output(path: Path) -> np.ndarray:
    with open(path, "rb") as output:
        return Reading("column", "head").series(Results(output, path.parent))


# The reader, the format of a row, and pandas' separator.
KINDS = {
    "a CSV file": (from_a_file, "{},{},{}\n", ","),
    "aligned output": (from_output, "{:>12}{:>12}{:>12}\n", r"\s+"),
}


def timed(read: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    started = time.process_time()
    return read(), time.process_time() - started


def cost(kind: str, rows: int, path: Path) -> dict:
    read, line, separator = KINDS[kind]
    table = np.random.default_rng(0).uniform(-500, 500, (rows, 3)).round(4)
    with open(path, "w") as file:
        file.write(line.format("t", "flow", "head"))
        file.writelines(line.format(*row) for row in table.tolist())
    numbers, seconds = timed(lambda: read(path))
    _, peer = timed(lambda: pd.read_csv(path, sep=separator, usecols=["head"]).to_numpy())
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "table": kind,
        "rows": rows,
        "right": np.array_equal(numbers, table[:, 2]),
        "µs per row": 1e6 * seconds / rows,
        "time over pandas'": seconds / peer,
        "peak MB": peak / 1e6,
    }


def costs() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.txt"
        frame = pd.DataFrame([cost(kind, rows, path) for kind in KINDS for rows in SIZES])
    return frame.assign(machine=machine("pandas"))


def page(costs: pd.DataFrame) -> list[str | Claim]:
    per_row = costs.assign(memory=costs["peak MB"] / costs.rows).groupby("table")
    growth = per_row[["µs per row", "memory"]].agg(lambda each: each.iloc[-1] / each.iloc[-2]).max()
    formats = {"µs per row": ".1f", "time over pandas'": ".0f", "peak MB": ".1f"}
    return [
        "# Reading tables",
        Claim(
            f"Time and memory per row at {SIZES[-1]:,} rows, over those at {SIZES[-2]:,}",
            f"{growth.iloc[0]:.2f} and {growth.iloc[1]:.2f}",
            f"at most {LINEAR}",
            growth.max() <= LINEAR and costs.right.all(),
        ),
        f"""
        `python -m studies.reading`, on {costs.machine[0]}. One of three columns is read, from
        seeded numbers with four decimals. The time is the processor's, and the memory is the peak
        of what Python allocates. `pandas.read_csv` is compiled and far faster, but it is told the
        separator, and does not check a row's cells or its decimal marks.
        """,
        markdown(costs.drop(columns="machine"), formats),
    ]


if __name__ == "__main__":
    run_study("reading", {"costs": costs}, page)
