"""Checks a table's fields one by one, so that an error names the place."""

import reprlib
from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

from metasimplex.core.arguments import finite_number, suggestion, whole_number
from metasimplex.tables.factors import FACTOR_NAMES, Factors
from metasimplex.tables.history import FIXED_COLUMNS, History
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.prior import Prior
from metasimplex.tables.row import COMPARISONS, OF_FACTORS, Estimate, Row
from metasimplex.tables.setting import (
    Setting,
    Settings,
    Value,
    check_value,
    printable,
    read_space,
    read_value,
)

MAX_DIM = 10**9  # guard against a mistyped number

Check = Callable[[str, Any], Any]  # takes a field's name and value, and returns the clean value


def read_table(document: dict[str, Any]) -> dict[str, Any]:
    of_a_solver: dict[str, Check] = {"solver": _settings, "space": read_space}
    table = _fields("", document, _TABLE_FIELDS | (of_a_solver if "solver" in document else {}))
    if "solver" in table:
        _check_solver(table["solver"], table["space"], table["rows"])
    elif any(row.solver_settings is not None for row in table["rows"]):
        raise ValueError("its rows have solver_settings, so it needs the keys 'solver' and 'space'")
    return table


def _check_solver(solver: Settings, space: dict[str, Setting], rows: tuple[Row, ...]) -> None:
    if (known := printable("solver.name", solver.get("name"))) in LIBRARIES:
        _check_keys("space", space, LIBRARIES[known].meanings)
    for row in rows:
        name, settings = f"the row for dim {row.dim}", row.solver_settings or {}
        _check_keys(f"solver_settings of {name}", settings, space)
        for key, setting in space.items():
            check_value(f"{key} in {name}", settings[key], setting)


def read_row(name: str, value: object) -> Row:
    return _rows(name, [value])[0]


def _fields(name: str, value: object, checks: Mapping[str, Check]) -> dict[str, Any]:
    found = _object(name, value)
    _check_keys(name or "the table", found, checks)
    prefix = f"{name}." if name else ""
    return {key: check(prefix + key, found[key]) for key, check in checks.items()}


def _check_keys(name: str, found: Collection[str], expected: Collection[str]) -> None:
    for key in found:
        if key not in expected:
            hint = suggestion(key, expected)
            raise ValueError(f"{name} has an unknown key {reprlib.repr(key)}{hint}")
    for key in expected:
        if key not in found:
            raise ValueError(f"{name} lacks the key {key!r}")


def _object(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be an object, not {reprlib.repr(value)}")
    return value


def _rows(name: str, value: object) -> tuple[Row, ...]:
    if not isinstance(value, list) or not value:
        raise ValueError(f"{name} must be a list of at least one row")
    rows = [_row(f"{name}[{index}]", row) for index, row in enumerate(value)]
    rows.sort(key=lambda row: (row.dim, row.batch))
    for lower, upper in pairwise(rows):
        if (lower.dim, lower.batch) == (upper.dim, upper.batch):
            raise ValueError(f"two rows have dim {lower.dim}")
        if lower.controls.keys() != upper.controls.keys():
            raise ValueError(f"the rows for dim {lower.dim} and {upper.dim} name other controls")
    return tuple(rows)


def _row(name: str, value: object) -> Row:
    checks = _ROW_FIELDS | _given(name, value, _OPTIONAL_FIELDS)
    if "solver_settings" not in checks:
        return Row(**_fields(name, value, checks))
    own = _fields(name, value, {key: checks[key] for key in checks if key not in OF_FACTORS})
    stand_ins: tuple[Any, ...] = (
        Factors(),
        {},
        own["gain_over_standard"],
        own["standard_failure_rate"],
    )
    return Row(**own, **dict(zip(OF_FACTORS, stand_ins, strict=True)))


def _prior(name: str, value: object) -> Prior:
    names = _object(name, value).get("names")
    if not isinstance(names, list) or not names:
        raise ValueError(f"{name}.names must list the variables")
    dim, size = len(names), partial(finite_number, least=0)
    checks: dict[str, Check] = {
        "runs": _ROW_FIELDS["runs"],
        "names": _list_of(printable, dim),
        "log": _list_of(_flag, dim),
        "centre": (vector := _list_of(finite_number, dim)),
        "covariance": lambda name, value: [] if value == [] else matrix(name, value),
        "hessians": _list_of(matrix := _list_of(vector, dim)),
        "jacobian": _list_of(vector),
        "residual_hessians": _list_of(matrix),
    }
    prior = Prior(
        **_fields(name, value, checks | dict.fromkeys(("descent", "resolution", "noise"), size))
    )
    if len(prior.residual_hessians) not in (0, len(prior.jacobian)):
        raise ValueError(f"{name}.residual_hessians must have a matrix for each row of jacobian")
    if any(is_log and x <= 0 for is_log, x in zip(prior.log, prior.centre, strict=True)):
        raise ValueError(f"{name}.centre must be above 0 where log is true")
    return prior


def _list_of(check: Check, count: int | None = None) -> Check:
    def read(name: str, value: object) -> list[Any]:
        if not isinstance(value, list) or count not in (None, len(value)):
            entries = f" of {count} entries" * (count is not None)
            raise ValueError(f"{name} must be a list{entries}, not {reprlib.repr(value)}")
        return [check(f"{name}[{index}]", each) for index, each in enumerate(value)]

    return read


def _speed_up(name: str, value: object) -> Estimate:
    if (estimate := _estimate(name, value)).low <= 0:
        raise ValueError(f"{name} must be above 0")
    return estimate


def _histories(name: str, value: object) -> tuple[History, ...]:
    if not isinstance(value, list):
        raise ValueError(f"{name} must be a list, not {reprlib.repr(value)}")
    return tuple(read_history(f"{name}[{index}]", each) for index, each in enumerate(value))


def read_history(name: str, value: object) -> History:
    """A solver's settings may have any name and kind, so they have an object of their own."""
    checks: dict[str, Check] = {"dim": _ROW_FIELDS["dim"]} | dict.fromkeys(FIXED_COLUMNS, _column)
    if isinstance(_object(name, value).get("settings"), dict):
        columns = _fields(name, value, checks | {"settings": _columns_of_values})
        settings = columns.pop("settings")
    else:
        varied = [key for key in _object(name, value) if key.isidentifier() and key not in checks]
        columns = _fields(name, value, checks | dict.fromkeys(varied, _column))
        settings = {key: columns.pop(key) for key in varied}
    dim = columns.pop("dim")
    if len(set(map(len, [*columns.values(), *settings.values()]))) > 1:
        raise ValueError(f"the lists in {name} must be equally long")
    return History(dim, **columns, settings=settings)


def _columns_of_values(name: str, value: object) -> dict[str, tuple[Value, ...]]:
    return {
        printable(name, key): tuple(_list_of(read_value)(f"{name}.{key}", each))
        for key, each in _object(name, value).items()
    }


def _column(name: str, value: object) -> tuple[float, ...]:
    # Checked as a whole, since `recommend` reads thousands of these numbers at each start.
    if not isinstance(value, list) or not set(map(type, value)) <= {int, float}:
        raise ValueError(f"{name} must be a list of numbers, not {reprlib.repr(value)}")
    if not all(0 <= number < 1e300 for number in value):
        raise ValueError(f"{name} must hold finite numbers, and none below 0")
    return tuple(value)


def _factors(name: str, value: object) -> Factors:
    numbers = _fields(name, value, dict.fromkeys(FACTOR_NAMES, finite_number))
    try:
        return Factors(**numbers)
    except ValueError as error:
        raise ValueError(f"{name}.{error}") from None


def _controls(name: str, value: object) -> dict[str, float]:
    controls = {}
    for key, number in _object(name, value).items():
        if not key.isidentifier() or key in _ROW_FIELDS or key in FACTOR_NAMES:
            raise ValueError(f"{name} cannot hold a control named {reprlib.repr(key)}")
        controls[key] = finite_number(f"{name}.{key}", number)
        if number <= 0:
            raise ValueError(f"{name}.{key} must be above 0, not {number:g}")
    return controls


def _estimate(name: str, value: object) -> Estimate:
    estimate = Estimate(**_fields(name, value, dict.fromkeys(Estimate._fields, finite_number)))
    if not estimate.low <= estimate.value <= estimate.high:
        raise ValueError(f"{name} must have low <= value <= high")
    return estimate


def _settings(name: str, value: object) -> Settings:
    return {
        printable(name, key): read_value(f"{name}.{key}", each)
        for key, each in _object(name, value).items()
    }


def _comparisons(name: str, value: object) -> dict[str, Estimate]:
    return _fields(name, value, _given(name, value, dict.fromkeys(COMPARISONS, _estimate)))


def _given(name: str, value: object, checks: Mapping[str, Check]) -> dict[str, Check]:
    return {key: check for key, check in checks.items() if key in _object(name, value)}


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, not {reprlib.repr(value)}")
    return value


def _share(name: str, value: object, whole: float = 1) -> float:
    share = finite_number(name, value, least=0)
    if share > whole:
        raise ValueError(f"{name} must be at most {whole}, not {share:g}")
    return share


def _percent(name: str, value: object) -> float | None:
    return None if value is None else _share(name, value, 100)


_ROW_FIELDS: dict[str, Check] = {
    "dim": lambda name, value: whole_number(name, value, 1, MAX_DIM),
    "factors": _factors,
    "controls": _controls,
    "tuned": _flag,
    "note": printable,
    "runs": lambda name, value: whole_number(name, value, 1),
    "fom": _estimate,
    "gain_over_standard": _estimate,
    "gain_over_gao_han": _estimate,
    "failure_rate": _share,
    "early_stop_rate": _share,
    "standard_failure_rate": _share,
    "gao_han_failure_rate": _share,
    "false_percent": _percent,
    "slow_percent": _percent,
}

_OPTIONAL_FIELDS: dict[str, Check] = {
    "batch": _ROW_FIELDS["dim"],
    "speed_up": _speed_up,
    "prior": _prior,
    "gain_with_prior": _estimate,
    "calls": lambda name, value: whole_number(name, value, 0),
    "repaid_after": _ROW_FIELDS["runs"],
    "solver_settings": _settings,
    "defaults": _settings,
    "pooled": lambda name, value: tuple(_list_of(_ROW_FIELDS["dim"])(name, value)),
    "comparisons": _comparisons,
    "expected_calls": _ROW_FIELDS["runs"],
    "promising": _flag,
}

_TABLE_FIELDS: dict[str, Check] = {
    "profile": printable,
    "package_version": printable,
    "seed": lambda name, value: whole_number(name, value, 0),
    "protocol": _settings,
    "search": _settings,
    "rows": _rows,
    "history": _histories,
}
