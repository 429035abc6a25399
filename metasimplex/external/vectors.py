"""Joins the lines of a vector that R, MATLAB, Octave or NumPy has wrapped."""

import itertools
import re
from collections.abc import Sequence

from metasimplex.files.text import is_number

FULL_LINE = 60  # guard: R wraps at 80 characters, so a shorter line has not been wrapped
_SCALE = re.compile(r"\s*(?:1(?:\.0+)?e[-+]\d+ +\*|Common scale factor.*)\s*")
_COLUMNS = re.compile(r"\s*Columns? (\d+)(?: (?:through|and) (\d+))?:?\s*")
_INDEX = re.compile(r"(?:[^\[\]]*[=:](?=\s*\[1\]))?\s*\[(\d{1,9})(,?)\] +(\S.*)")
_NUMBERS = r"(?:[ \t]++(?:[-+.\d][-+.\w]*+|NA|NaN|Inf))++[ \t]*+(?=\n|\Z)"
# What may follow a marker: R's lines, or MATLAB's after an empty line.
PRINTED = (
    rf"\s*+\[1\]{_NUMBERS}(?:\n *+\[\d+\]{_NUMBERS})*+"
    rf"|\s*?\n *+(?:1(?:\.0+)?e[-+]\d+ +\*|Common scale factor)"
    rf"|(?:\s*?\n *+Columns? \d[^\n]*+\n+{_NUMBERS}(?:\n{_NUMBERS})*+)++"
    rf"|\n(?:\n{_NUMBERS})++"
)


def refuse_matlab_display(line: str) -> None:
    """In a table, neither a factor nor wrapped columns can be read safely."""
    _refuse_a_scale(line)
    if _COLUMNS.fullmatch(line):
        raise ValueError(f"{line.strip()!r} wraps a table; print it with fprintf or writematrix")


def last_vector(lines: Sequence[str], is_open_ended: bool) -> list[str] | None:
    """Return the words of a vector that ends with these lines, if it runs over more than the last.

    Where any number of values may come, a vector that cannot be put together is an error.
    """
    filled = [line for line in lines if line.strip()]
    if _INDEX.fullmatch(filled[-1]):
        return _labelled(filled, is_open_ended)
    if filled[-1].count("]") > filled[-1].count("["):
        return _bracketed(filled)
    block = list(itertools.takewhile(_is_of_a_display, reversed(filled)))[::-1]
    before = filled[-len(block) - 1] if len(block) < len(filled) else ""
    if block:
        _refuse_a_scale(before)
    if any(map(_COLUMNS.fullmatch, block)):
        return _in_groups(block)
    is_displayed = before.rstrip().endswith("=") and all(each[0] == " " for each in block)
    if is_open_ended and is_displayed and len(block) > 1:
        return _one_per_line(block)
    return _named(filled) if is_open_ended else None


def printed_vector(text: str) -> list[str]:
    """Return the words of a text that PRINTED has matched."""
    lines = [line for line in text.splitlines() if line.strip()]
    _refuse_a_scale(lines[0])
    if _INDEX.fullmatch(lines[0]):
        return _labelled(lines, True) or lines[0].split()[1:]
    if _COLUMNS.fullmatch(lines[0]):
        return _in_groups(lines)
    return lines[0].split() if len(lines) == 1 else _one_per_line(lines)


def _labelled(lines: Sequence[str], is_open_ended: bool) -> list[str] | None:
    """R starts each line with the index of its first element."""
    parts: list[list[str]] = []
    labels: list[int] = []
    for match in itertools.takewhile(bool, map(_INDEX.fullmatch, reversed(lines))):
        assert match
        labels.append(int(match[1]))
        parts.append(match[3].split())
        if match[2] and len(parts[-1]) > 1:
            raise ValueError("it printed a matrix; print a vector, as with cat(values)")
        if labels[-1] == 1:
            break
    is_a_matrix = ",]" in lines[-1]
    if labels == [1] and not is_a_matrix:
        return None
    starts = list(itertools.accumulate(map(len, parts[::-1]), initial=1))[:-1]
    # A log may number its lines in the same way, one after another.
    is_a_log = len(labels) > 1 and labels[0] == labels[1] + 1 and not is_a_matrix
    if starts == labels[::-1] and not (is_a_log and not is_open_ended):
        return [word for part in reversed(parts) for word in part]
    if is_a_matrix or (is_open_ended and not is_a_log):
        raise ValueError(f"the lines before [{labels[0]}] of its vector are missing or interrupted")
    return None


def _in_groups(block: Sequence[str]) -> list[str]:
    """MATLAB heads each line with the columns that it holds."""
    words: list[str] = []
    heads = [
        (place, match) for place, line in enumerate(block) if (match := _COLUMNS.fullmatch(line))
    ]
    first = max((place for place, match in heads if match[1] == "1"), default=0)
    for head, line in itertools.zip_longest(block[first::2], block[first + 1 :: 2], fillvalue=""):
        match, count = _COLUMNS.fullmatch(head), len(words)
        words += line.split()
        if not match or (int(match[1]), int(match[2] or match[1])) != (count + 1, len(words)):
            raise ValueError("its columns do not make up one vector; print them with fprintf")
    return words


def _bracketed(lines: Sequence[str]) -> list[str]:
    depth = 0
    for count, line in enumerate(reversed(lines), 1):
        if (depth := depth + line.count("]") - line.count("[")) <= 0:
            text = " ".join([line[line.index("[") :], *lines[len(lines) - count + 1 :]])
            return re.findall(
                r"[^\s,;()\[\]]+", re.sub(r"\bnp\.\w+|dtype=\w+|shape=\(.*?\)", "", text)
            )
    raise ValueError("its list has no start within the limit; print it in a column of a file")


def _named(lines: Sequence[str]) -> list[str] | None:
    """R prints a named vector in pairs of lines, with each name flush right over its value."""
    words: list[str] = []
    seen, ends = set[str](), list[int]()
    for values, names in zip(lines[::-2], lines[-2::-2], strict=False):
        own, labels = _ends(values), names.split()
        is_pair = values.endswith(" ") and _ends(names) == own and seen.isdisjoint(labels)
        is_earlier = not words or (own[: len(ends)] == ends and len(values) >= FULL_LINE)
        are_names = all(each.isdigit() or not is_number(each) for each in labels)
        if not (is_pair and is_earlier and are_names and all(map(is_number, values.split()))):
            break
        words, ends = values.split() + words, own
        seen.update(labels)
    return words or None


def _one_per_line(lines: Sequence[str]) -> list[str]:
    if any(len(line.split()) > 1 for line in lines):
        raise ValueError("it printed a matrix; print a vector, or give the column to read")
    return [line.strip() for line in lines]


def _ends(line: str) -> list[int]:
    return [word.end() for word in re.finditer(r"\S+", line)]


def _is_of_a_display(line: str) -> bool:
    return bool(_COLUMNS.fullmatch(line)) or all(map(is_number, line.split()))


def _refuse_a_scale(line: str) -> None:
    if _SCALE.fullmatch(line):
        raise ValueError(
            f"its numbers are displayed with the common factor {line.strip()!r}, which leaves them "
            "too few digits; print them with fprintf('%.17g ', values)"
        )
