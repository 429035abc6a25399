"""A result in the names of its problem: as JSON and as text."""

import math
import re
from typing import Any

from metasimplex.external.description import Description
from metasimplex.run.result import Result

FIELDS = ("nfev", "rounds", "nit", "success", "status", "reason", "message", "maxcv")
FIELDS_UNDER_NOISE = ("standard_error", "interval", "replications", "gap", "gap_limit")


def as_document(result: Result, description: Description, failures: int) -> dict[str, Any]:
    """Return the result as strict JSON, with null for a number that is not finite."""
    document = {
        "x": dict(zip(description.x0.names, result.x.tolist(), strict=True)),
        "fun": result.fun,
    }
    document |= {name: result[name] for name in (*FIELDS_UNDER_NOISE, *FIELDS) if name in result}
    document["message"] = in_own_names(result.message, description)
    document["active"] = list(
        dict.fromkeys(in_own_names(name, description) for name in result.active)
    )
    if "outputs" in result:
        document["outputs"] = dict(zip(description.outputs, result.outputs.tolist(), strict=True))
    if "x_errors" in result:
        document["x_errors"] = dict(zip(document["x"], result.x_errors.tolist(), strict=True))
        document |= {name: result[name].tolist() for name in ("x_covariance", "residuals")}
    return _finite(document | {"failures": failures})  # type: ignore[no-any-return]


def in_own_names(text: str, description: Description) -> str:
    return named(text, description.x0.names, description.outputs, description.constraints)


def named(text: str, variables: list[str], outputs: list[str], constraints: list[str]) -> str:
    """Replace the library's x[0], constraints[1] and the like."""
    lists = {"x": variables, "bounds": variables, "outputs": outputs, "constraints": constraints}

    def own_name(match: re.Match[str]) -> str:
        known, index = lists[match[1]], int(match[2])
        return known[index] if index < len(known) else match[0]  # a message may quote the user

    return re.sub(r"\b(x|bounds|outputs|constraints)\[(\d{1,9})\](?:\[\d+\])?", own_name, text)


def as_text(document: dict[str, Any]) -> str:
    numbers = {**document["x"], **document.get("outputs", {})}
    width = max(map(len, [*numbers, "value"]))
    lines = [
        document["message"],
        *(f"  {name:<{width}}  {_shown(value)}" for name, value in numbers.items()),
    ]
    for row, error in enumerate(document.get("x_errors", {}).values(), 1):
        lines[row] += "" if error is None else f" +/- {error:.3g}"
    lines.append(f"  {'value':<{width}}  {_shown(document['fun'])}")
    if document.get("standard_error") is not None:
        low, high = document["interval"]
        lines[-1] += (
            f" (standard error {document['standard_error']:.3g}; "
            f"95% interval {low:.6g} to {high:.6g})"
        )
    if document.get("gap") is not None:
        limit = document["gap_limit"]
        most = "no upper limit" if limit is None else f"at most {limit:.2g}"
        lines.append(f"Left to gain: about {document['gap']:.2g}, and {most}.")
    if document["active"]:
        lines.append(f"At a limit: {'; '.join(document['active'])}")
    rounds = f" in {document['rounds']} rounds" if "rounds" in document else ""
    failed = f", of which {document['failures']} failed" * bool(document["failures"])
    return "\n".join([*lines, f"{document['nfev']} evaluations{rounds}{failed}."])


def _shown(value: float | None) -> str:
    return "none" if value is None else f"{value:.10g}"


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
