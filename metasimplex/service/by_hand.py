"""What a person can do to a run that a script cannot: mend a value, and go on past its budget."""

from pathlib import Path
from typing import Any

from metasimplex.journal.amending import remove_ending, replace_value
from metasimplex.journal.format import plain
from metasimplex.service.errors import Conflict, Missing
from metasimplex.service.runs import Runs
from metasimplex.service.summary import summarize


def record_of(runs: Runs, id: str) -> dict[str, Any]:
    if not (record := runs.record(id)).get("by_hand"):
        raise Conflict("a script drives this run, so its values cannot be changed from a page")
    return record


def value_of(runs: Runs, id: str, row: int) -> float:
    if not 0 <= row < len(entries := runs.contents(id).entries):
        raise Missing(f"this run has no measurement {row + 1}")
    return entries[row].observation.value


def correct(runs: Runs, id: str, row: int, value: float) -> None:
    """Replace a measurement. The record keeps what was first entered."""
    record_of(runs, id)
    if plain(old := value_of(runs, id, row)) == plain(value):
        return

    def edit(record: dict[str, Any], journal: Path) -> None:
        replace_value(journal, row, value)
        record.setdefault("corrected", {}).setdefault(str(row + 1), plain(old))

    runs.amend(id, edit)
    _use_every_value(runs, id)


def extend(runs: Runs, id: str, budget: int) -> None:
    """Raise the most measurements to `budget`. Asking twice raises it once."""
    if budget <= record_of(runs, id)["problem"]["max_evals"]:
        return
    # A noisy path depends on the budget, so it begins anew at its answer, with all values known.
    trace = summarize(runs.contents(id)).trace
    restart = trace.ending.x if trace.noisy and trace.ending else None

    def edit(record: dict[str, Any], journal: Path) -> None:
        remove_ending(journal, restart)
        record["problem"]["max_evals"] = budget

    runs.amend(id, edit)


def _use_every_value(runs: Runs, id: str) -> None:
    """The new path may end before it has come to them all, and a better one may be among them."""
    with runs.using(id) as exchange:
        summary, result = exchange.summary(), exchange.result()
    trace = summary.trace
    if trace.noisy or not trace.ending or result["nfev"] >= summary.told or not len(trace.leaders):
        return
    runs.amend(id, lambda _, journal: remove_ending(journal, trace.points[trace.leaders[-1]]))
