"""Reads the numbers that a program prints, in the styles of Fortran, C, R, MATLAB and the rest."""

import re
import reprlib
from collections.abc import Iterable, Iterator

from metasimplex.external.vectors import last_vector
from metasimplex.files.cells import EITHER
from metasimplex.files.text import parse_number

_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_WRAPPERS = re.compile(
    r"^\[\d+\] +(?=\S)|(?<=[=:]) *\[1\](?= +[-+\dNI])|\b(?:np|numpy)\.\w+|\b(?:array|tensor)(?=\()"
)
# A label is up to four words, none of them a number. It starts a word, so that the exponent of the
# number before it is not taken for one.
_WORD = r"(?!(?i:nan|na|inf|infinity)\b)[^\W\d][^\s=:,;]{0,80}"
_LABEL = re.compile(rf"(?<![\w.+-]){_WORD}(?: +{_WORD}){{0,3}} *[=:]")
_COMPLAINT = re.compile(
    r"^\W*error *:|\b(?:fatal|warning|failed|aborted|exception|errno|exit|code|status)\b", re.I
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[ed][+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
MAX_LINE = 10_000  # guard on the time of parsing


def read_numbers(output: str, count: int | None) -> list[float]:
    """Return the numbers on the last line that is not blank, or say why there are none.

    Without a `count`, there may be any number of them. A wrapped vector counts as one line.
    """
    lines = [line.strip("\0\x1a") for line in without_colours(output).splitlines()]
    if not (
        line := next(
            filter(None, (each.strip(" \t\0\x1a") for each in reversed(lines))), ""
        ).strip()
    ):
        raise ValueError("it printed nothing")
    if count is None and len(line) > MAX_LINE:
        raise ValueError(f"its last line is over {MAX_LINE} characters long")
    try:
        words = last_vector(lines, count is None) or _words(line[-MAX_LINE:], count)
        numbers = list(map(parse_number, words))
    except ValueError as error:
        raise ValueError(f"its last line is {reprlib.repr(line)}: {error}") from None
    if count is not None and len(numbers) != count:
        raise ValueError(
            f"its last line, {reprlib.repr(line)}, has {len(numbers)} numbers, not {count}"
        )
    return numbers


def _words(line: str, count: int | None) -> list[str]:
    line = _WRAPPERS.sub("", line.replace("\N{MINUS SIGN}", "-")).replace("(ind)", "")
    if complaint := _COMPLAINT.search(line):
        raise ValueError(f"{complaint[0]!r} makes it look like a message; print the value alone")
    line = _LABEL.sub(" ", line.replace("\t", " "))
    words = [word.strip(",") for word in re.split(r"[\s;()\[\]{}\"']+", line) if word.strip(",")]
    if count is None and len(words) > 1 and any(map(_DECIMAL_COMMA.fullmatch, words)):
        count = len(words)
    if len(words) != count:
        return [part for word in words for part in word.split(",") if part]
    return [_with_point(word) for word in with_one_mark(words)]


def with_one_mark(words: Iterable[str]) -> Iterator[str]:
    """Pass the words on, but refuse one such as 1.234 if another has a decimal comma."""
    comma = point = ""
    for word in words:
        comma = comma or word * bool("," in word and _DECIMAL_COMMA.fullmatch(word))
        point = point or word * bool(word[-4:-3] == "." and EITHER.fullmatch(word))
        if comma and point:
            raise ValueError(
                f"beside {comma}, the point in {point} may mark decimals or thousands; "
                "print decimal points and no thousands marks"
            )
        yield word


def number_in(word: str) -> float:
    """Return the number that a word is, with a decimal point or a decimal comma."""
    return parse_number(_with_point(word.replace("(ind)", "")))


def without_colours(text: str) -> str:
    return _COLOURS.sub("", text) if "\x1b" in text else text


def _with_point(word: str) -> str:
    if _THOUSANDS.fullmatch(word):
        raise ValueError(f"the comma in {word} may mark decimals or thousands; print a point")
    return word.replace(",", ".") if _DECIMAL_COMMA.fullmatch(word) else word
