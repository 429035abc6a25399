"""Text and numbers as people and programs write them."""

import codecs
import math
import re
import reprlib

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
MARK = "\N{ZERO WIDTH NO-BREAK SPACE}"  # the byte-order mark, once decoded
# Fortran writes D or Q for E, and drops the letter before an exponent of three digits. Such a
# number has one digit at most before its point, which tells it from a range such as 100-200.
_NUMBER = re.compile(
    r"(?=[+-]?\d?\.\d+[+-][1-9]\d\d$|[+-]?[\d.]++(?![+-]))"
    r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[edq]([+-]?\d+)|([+-]\d{3}))?",
    re.ASCII,
)
_NAN = re.compile(r"[+-]?(?:nan[qs]?|na|1\.#(?:ind|qnan|snan)0*)")
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|1\.#inf0*|\N{INFINITY})")


def encoding_of(opening: bytes) -> str:
    """Return the encoding that a text's first bytes show, by a mark or by their zeros.

    The codec leaves the mark in the text. Anything else is taken for UTF-8.
    """
    zeros = "".join("x" if byte else "0" for byte in opening[:4])
    marked = (name for mark, name in _MARKS if opening.startswith(mark))
    return next(marked, _ZEROS.get(zeros, "utf-8"))


def decode(output: bytes) -> str:
    """Return a program's output as text. Windows tools may write UTF-16, with or without a mark."""
    if output.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return output.decode("utf-16", "replace")
    if output.endswith(b"\0") and output[-20:].count(0) >= min(len(output), 20) // 2:
        return output[len(output) % 2 :].decode("utf-16-le", "replace")
    return output.decode("utf-8-sig", "replace")


def parse_number(word: str) -> float:
    """Return the number that a word is, as Fortran, C, R or MATLAB write it."""
    lower = word.lower().replace("\N{MINUS SIGN}", "-")
    if match := _NUMBER.fullmatch(lower):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if match := _INFINITY.fullmatch(lower):
        return -math.inf if match[1] == "-" else math.inf
    if _NAN.fullmatch(lower):
        return math.nan
    if set(word) == {"*"}:
        raise ValueError("the number did not fit its format")
    raise ValueError(f"{reprlib.repr(word)} is not a number")


def is_number(word: str) -> bool:
    """Return whether a word is a number, with either decimal mark."""
    lower = word.lower().replace("\N{MINUS SIGN}", "-").replace(",", ".")
    return any(form.fullmatch(lower) for form in (_NUMBER, _INFINITY, _NAN))
