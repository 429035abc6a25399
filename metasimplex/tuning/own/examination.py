"""Finds the problems that would mislead a search, before it is paid for."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from metasimplex.core.arrays import Array
from metasimplex.tables.words import listed
from metasimplex.tuning.execution import Plan, Work
from metasimplex.tuning.meter import Meter
from metasimplex.tuning.own.given import Given
from metasimplex.tuning.own.reference import Reference, problem_of, reference_of

# What a problem does, and what is done about it.
FLAWS = {
    "failing": ("no finite value at the start", "left out"),
    "solved": ("a start that is already solved, at the minimum", "left out"),
    "flat": ("a start on a plateau or penalty, with no way off it", "left out"),
    "infeasible": ("no feasible point that could be found", "left out"),
    "noisy": ("noise that was not declared", 'left out; give such problems "noisy": True'),
    "unbounded": ("no minimum: the value seems unbounded below", "left out; check the sign"),
    "high": (
        "a very high start, or one on a penalty",
        "measured by the values near the minimum, so that a whole solve counts",
    ),
}
USABLE = ("", "high")

# Guards, as shares of the way from a start to its minimum, or of the descent.
# Copies have starts, minima and first values within one of these. In the second, the minima may
# differ by all that a solve leaves open.
SAME = np.array([[1e-3, 1e-5, 1e-2], [1e-6, 2e-3, 1e-5]])
LEAST_WAY = 0.1  # of its size, for a variable that starts at its answer
# Near copies are groups this tight, and so many times tighter than the gaps between them.
TIGHT, SEPARATION = 0.02, 10.0
LEAST_GROUPS, LEAST_GROUPED = 4, 0.2  # or else they are kinds of problem, or close by chance


class Known(NamedTuple):
    """A problem, with its reference solve."""

    given: Given
    reference: Reference


class Examined(NamedTuple):
    """The distinct, usable problems, and a sentence on each kind of the others."""

    known: list[Known]
    findings: list[str]
    solvable: int  # how many have a start and a lower value, whatever else is wrong with them


def references(problems: list[Given], healthy: list[Known]) -> Plan[list[Known]]:
    """A failure may be an outage, so it is tried again after a problem that is known to work."""
    found = list(map(Known, problems, (yield [_work(each) for each in problems])))
    failed = [index for index, each in enumerate(found) if each.reference.flaw == "failing"]
    if failed and (sound := [each for each in healthy + found if each.reference.flaw in USABLE]):
        again = yield [_work(problems[index], sound[0]) for index in failed]
        for index, reference in zip(failed, again, strict=True):
            found[index] = Known(problems[index], reference)
    return found


def _work(given: Given, sound: Known | None = None) -> Work:
    key = "reference", given.label, sound is not None
    return Work(partial(_reference_after, sound, given), key)


def _reference_after(sound: Known | None, given: Given) -> Reference:
    reference = reference_of(given)
    if sound and reference.flaw == "failing":
        meter = Meter(problem_of(*sound), 0)
        if meter.check_health():  # an outage has just ended
            reference = reference_of(given)
        reference = reference._replace(calls=reference.calls + meter.probes)
    return reference


def examine(found: list[Known]) -> Examined:
    by_flaw = defaultdict(list)
    for each in found:
        by_flaw[each.reference.flaw].append(each.given)
    findings = [
        f"{_counted(by_flaw[flaw], len(found))} {what}: {action} ({_named(by_flaw[flaw])})."
        for flaw, (what, action) in FLAWS.items()
        if by_flaw[flaw]
    ]
    usable = [each for each in found if each.reference.flaw in USABLE]
    if groups := _copies(usable):
        surplus = {each.label for group in groups for each in group[1:]}
        usable = [each for each in usable if each.given.label not in surplus]
        findings.append(
            f"Some problems are copies or near copies, so each group counts once, and "
            f"{len(surplus)} are left out ({'; '.join(map(_named, groups))})."
        )
    solvable = sum(len(by_flaw[flaw]) for flaw in (*USABLE, "noisy", "unbounded"))
    return Examined(usable, findings, solvable)


def _counted(problems: list[Given], total: int) -> str:
    return f"{len(problems)} of {total} problems {'has' if len(problems) == 1 else 'have'}"


def _named(problems: list[Given]) -> str:
    if len(problems) == 1:
        return problems[0].label
    return f"indices {listed(sorted(each.index for each in problems))}"


def _copies(usable: list[Known]) -> list[list[Given]]:
    """Return the groups of two or more. Noisy problems differ at least in their noise."""
    alike = defaultdict(list)
    for each in usable:
        if not each.given.is_noisy:
            alike[len(each.reference.x), len(each.reference.shape)].append(each)
    groups = defaultdict(list)
    for kind, members in alike.items():
        for number, each in zip(_clusters(members), members, strict=True):
            groups[kind, number].append(each.given)
    ordered = (sorted(group, key=lambda each: each.index) for group in groups.values())
    return sorted((group for group in ordered if len(group) > 1), key=lambda group: group[0].index)


def _clusters(members: list[Known]) -> Array:
    """Single linkage, on how far apart two problems' starts, minima and first values are."""
    if len(members) < 2:
        return np.ones(len(members))
    starts = np.array([_scaled(each, each.given.variables.start) for each in members])
    minima = np.array([_scaled(each, np.array(each.reference.x)) for each in members])
    ways = np.median(np.abs(starts - minima), axis=0)
    sizes = np.median(np.abs(starts), axis=0)
    least = np.where(sizes > 0, LEAST_WAY * sizes, np.inf).clip(max=ways.max())
    ways = np.maximum(ways, least) + 1e-300
    shapes = np.arcsinh([[0.0, *each.reference.shape] for each in members])
    apart = np.array([pdist(each, "chebyshev") for each in (starts / ways, minima / ways, shapes)])
    apart[:, np.any([(limits >= apart.T).all(axis=1) for limits in SAME], axis=0)] = 0
    tree = linkage(np.nan_to_num(apart.max(axis=0)), "single")
    return np.asarray(fcluster(tree, _widest_copy(tree[:, 2]), "distance"))


def _widest_copy(links: Array) -> float:
    """Return the length of the last link that joins near copies. They are sorted."""
    joined = np.arange(1, len(links))
    is_a_gap = (links[:-1] <= TIGHT) & (links[1:] >= SEPARATION * links[:-1])
    is_a_gap &= (joined >= LEAST_GROUPED * len(links)) & (len(links) + 1 - joined >= LEAST_GROUPS)
    return float(links[:-1][is_a_gap].max(initial=0.0))


def _scaled(known: Known, x: Array) -> Array:
    return np.log(x, out=np.array(x, dtype=np.float64), where=known.given.variables.is_log)
