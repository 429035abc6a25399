"""Reads a linear constraint such as "radius + 2 * angle <= 100". Nothing in it is executed."""

import ast
import math
import re
import reprlib
from itertools import pairwise

import numpy as np
from scipy.optimize import LinearConstraint

from metasimplex.core.arguments import suggestion
from metasimplex.core.arrays import Array

MAX_LENGTH = 4000  # guard on the time of parsing
NOT_LINEAR = "it must be linear; have the simulation print the quantity, under [outputs]"
_SIGNS = {
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
    "\N{MINUS SIGN}": "-",
}
_LIMITS = {ast.LtE: (-math.inf, 0.0), ast.GtE: (0.0, math.inf), ast.Eq: (0.0, 0.0)}


def read_constraint(text: object, names: list[str]) -> LinearConstraint:
    """Return one row for each comparison, so that "0 <= a - b <= 1" gives two."""
    try:
        if not isinstance(text, str) or len(text) > MAX_LENGTH:
            raise ValueError(f"it must be a text of at most {MAX_LENGTH} characters")
        tree = _parse(_numbered(text, names))
        if not isinstance(tree, ast.Compare) or any(type(each) not in _LIMITS for each in tree.ops):
            raise ValueError("it must compare two sums with <=, >= or ==")
        if len(tree.ops) > 2:
            raise ValueError("it has more than two comparisons; split it")
        with np.errstate(all="ignore"):
            sides = [_terms(side, len(names)) for side in (tree.left, *tree.comparators)]
            rows = np.array([left - right for left, right in pairwise(sides)])
        if not np.isfinite(rows).all():
            raise ValueError("its numbers must be finite")
    except (ValueError, OverflowError) as error:
        raise ValueError(f"cannot use the constraint {reprlib.repr(text)}: {error}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"the constraint {reprlib.repr(text)} has too many terms") from None
    lower, upper = np.transpose([_LIMITS[type(each)] for each in tree.ops]) - rows[:, -1]
    return LinearConstraint(rows[:, :-1], lower, upper)


def _numbered(text: str, names: list[str]) -> str:
    """Write _0, _1 and so on for the variables, since Python would stumble on lambda or µ."""

    def number(match: re.Match[str]) -> str:
        if match[0] not in names:
            raise ValueError(f"{match[0]} is not a variable{suggestion(match[0], names)}")
        return f"_{names.index(match[0])}"

    return re.sub(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()", number, text)


def _parse(text: str) -> ast.expr:
    text = " ".join(text.translate({ord(sign): plain for sign, plain in _SIGNS.items()}).split())
    if not any(sign in text for sign in ("<", ">", "==", "!=")):
        text = text.replace("=", "==")
    try:
        return ast.parse(text, mode="eval").body
    except SyntaxError:
        raise ValueError("write it like 'a + 2 * b <= 10'") from None


def _terms(node: ast.expr, dim: int) -> Array:
    """Return the coefficient of each variable, and then the constant."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return np.append(np.zeros(dim), float(number))
        case ast.Name(id=name) if name[1:].isdecimal():
            return np.eye(1, dim + 1, int(name[1:])).ravel()
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            return _terms(node.operand, dim) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as operator):
            return _combined(_terms(node.left, dim), operator, _terms(node.right, dim))
    raise ValueError(NOT_LINEAR)


def _combined(left: Array, operator: ast.operator, right: Array) -> Array:
    if isinstance(operator, ast.Add | ast.Sub):
        return left + right if isinstance(operator, ast.Add) else left - right
    if not right[:-1].any():
        return np.asarray(left * right[-1] if isinstance(operator, ast.Mult) else left / right[-1])
    if isinstance(operator, ast.Mult) and not left[:-1].any():
        return np.asarray(right * left[-1])
    raise ValueError(NOT_LINEAR)
