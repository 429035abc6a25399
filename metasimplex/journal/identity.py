"""Whether a journal's values are true of the problem at hand, and if not, what differs."""

import reprlib
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from metasimplex.journal.format import Contents, number, plain

MOST_LISTED = 6  # guard on the length of a message
# A change in these makes another function. The rest only make another search of the same one.
OF_THE_OBJECTIVE = ("objective", "args", "residuals")
PER_VARIABLE = {"x0": "start", "increments": "increment"}
UNLISTED = {
    "linear constraints": "its linear constraints differ",
    "limits": "its nonlinear constraints differ",
    "nonlinear constraints": "its nonlinear constraints differ",
    "output_bounds": "it has another number of outputs",
}


@dataclass(frozen=True)
class Identity:
    """What tells an objective from others, and what its user calls its parts."""

    facts: Mapping[str, Any] = field(default_factory=dict)  # its args, or its command and variables
    inputs: Mapping[str, str] = field(default_factory=dict)  # a digest of each file that it reads
    outputs: list[str] = field(default_factory=list)
    constraints: list[str] = field(default_factory=list)
    ignores_changes: bool = False  # the user vouches that it gives the same values

    @property
    def is_from_a_file(self) -> bool:
        return "objective" in self.facts

    @property
    def revision(self) -> dict[str, Any]:
        """Return the parts that a journal may take over when they change."""
        return {"objective": self.facts.get("objective"), "inputs": dict(self.inputs)}


def check_resumable(
    contents: Contents, name: str, problem: dict[str, Any], identity: Identity
) -> None:
    """Refuse a journal whose run this call cannot go on with."""
    theirs = {"residuals": False} | contents.header["problem"]
    keys = [key for key in theirs if key in problem and problem[key] != theirs[key]]
    if keys := [key for key in keys if key != "objective"]:
        words = dict.fromkeys(
            each for key in keys for each in _differences(key, theirs, problem, contents)
        )
        is_reusable = not set(keys) & set(OF_THE_OBJECTIVE)
        is_reusable &= len(theirs["x0"]) == len(problem["x0"])
        keeping = "--known" if identity.is_from_a_file else "known="
        raise ValueError(
            f"{name} belongs to another problem: {_listed(list(words))}. Start a new journal"
            + f", and give this one as {keeping} to keep its evaluations" * is_reusable
        )
    if contents.has_a_value:  # or else nothing in it can be stale
        check_current(contents, name, identity, "Start a new journal")


def check_current(contents: Contents, name: str, identity: Identity, advice: str) -> None:
    """Refuse values that another objective gave, or this one before its files changed."""
    changes, before, facts = list[str](), contents.revision, plain(identity.facts)
    theirs = contents.header["problem"] | {"objective": before.get("objective")}
    for key in ("objective", "args"):
        if theirs.get(key) is not None and facts.get(key, theirs[key]) != theirs[key]:
            changes += _differences(key, theirs, facts, contents)
    inputs = before.get("inputs", {})
    changes += [
        f"{each} has changed"
        for each, digest in identity.inputs.items()
        if inputs.get(each) not in (None, digest)
    ]
    if changes and not identity.ignores_changes:
        flag = ", or add --ignore-changes if the simulator still gives the same results"
        raise ValueError(
            f"{name} belongs to another problem: {_listed(changes)}. So its values may be out "
            f"of date. {advice}{flag * identity.is_from_a_file}"
        )


def _differences(
    key: str, theirs: Mapping[str, Any], ours: Mapping[str, Any], contents: Contents
) -> Iterator[str]:
    before, now, names = theirs[key], ours[key], contents.header["names"]
    if key in (*PER_VARIABLE, "bounds") and len(theirs["x0"]) != len(ours["x0"]):
        yield f"it had {len(theirs['x0'])} variables, and now has {len(ours['x0'])}"
    elif key in PER_VARIABLE:
        zeros = [0] * len(names)
        yield from _changed(PER_VARIABLE[key], names, before or zeros, now or zeros)
    elif key == "bounds" or (key == "output_bounds" and len(before[0]) == len(now[0])):
        names = names if key == "bounds" else contents.output_names
        for side, *ends in zip(("min", "max"), before, now, strict=True):
            yield from _changed(side, names, *ends)
    elif key == "limits" and theirs["nonlinear constraints"] == ours["nonlinear constraints"]:
        return  # only the outputs differ, and they are named
    elif isinstance(before, bool):
        yield f"{key} was {before}, and is now {now}"
    elif key in UNLISTED:
        yield UNLISTED[key]
    else:
        was, is_now = ("were", "are now") if key in ("args", "variables") else ("was", "is now")
        yield f"its {key} {was} {_shown(key, before)}, and {is_now} {_shown(key, now)}"


def _changed(what: str, names: list[str], before: list[Any], now: list[Any]) -> Iterator[str]:
    for name, *pair in zip(names, before, now, strict=True):
        if pair[0] != pair[1]:
            old, new = (f"{number(each)!r}".removesuffix(".0") for each in pair)
            yield f"the {what} of {name} was {old}, and is now {new}"


def _shown(key: str, value: Any) -> str:
    if key == "objective" and isinstance(value, list):
        return repr(shlex.join(value).replace("'", "")[:500])
    return ", ".join(value[:20]) if key == "variables" else reprlib.repr(value)


def _listed(words: list[str]) -> str:
    more = [f"and {len(words) - MOST_LISTED} more"] * (len(words) > MOST_LISTED)
    return "; ".join(words[:MOST_LISTED] + more)
