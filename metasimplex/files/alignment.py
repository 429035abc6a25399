"""Finds cells by their positions, where columns are aligned and a cell is blank or two touch."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from metasimplex.files.cells import are_touching, is_value, shape_of
from metasimplex.files.text import is_number

Word = re.Match[str]
LEAST_SHAPES = 3  # guard: fewer numbers may have the same decimals by accident


class Field(NamedTuple):
    """Where a column lies in the lines that have all their cells."""

    start: int
    end: int
    anchors: frozenset[tuple[str, int]]  # the start, end or decimal point that all cells share
    is_text: bool
    shape: str | None  # of its numbers, if they all have the same

    def meets(self, word: Word) -> bool:
        return word.start() < self.end and self.start < word.end()

    def takes(self, cell: str) -> bool:
        return self.shape is None or not is_number(cell) or shape_of(cell) == self.shape


class Alignment(NamedTuple):
    """The fields of a table, and whether its header stands over them."""

    fields: list[Field]
    is_headed: bool

    def cells(self, words: Sequence[Word], is_whole_line: bool) -> list[str] | None:
        """Return a cell for each field, or None unless every word is clearly in its place."""
        cells, last = [""] * len(self.fields), -1
        for word in words:
            places = [place for place, field in enumerate(self.fields) if field.meets(word)]
            if last >= 0 and self.fields[last].is_text and set(places) <= {last}:
                cells[last] += f" {word[0]}"
            elif not (places or is_value(word[0])) and self._has_text_after(last):
                last += 1  # it overhangs to the left
                cells[last] = word[0]
            elif places and places[0] > last and (parts := self._parts(word, places)):
                cells[places[0] : places[-1] + 1], last = parts, places[-1]
            else:
                return None
        # A row that has lost a cell, with its width, looks like one whose last cell is blank.
        if not all(field.is_text for field in self.fields[last + 1 :]):
            fit = all(map(Field.takes, self.fields, cells))
            return cells if self.is_headed and is_whole_line and fit else None
        return cells

    def _has_text_after(self, place: int) -> bool:
        return any(field.is_text for field in self.fields[place + 1 : place + 2])

    def _parts(self, word: Word, places: list[int]) -> list[str] | None:
        fields = [self.fields[place] for place in places]
        if len(fields) == 1:
            is_stray = is_number(word[0]) if fields[0].is_text else are_touching(word[0])
            return (
                [word[0].strip('"')]
                if fields[0].anchors & _anchors(word) and not is_stray
                else None
            )
        if word.end() != fields[-1].end or any(
            ("end", each.end) not in each.anchors for each in fields
        ):
            return None
        cuts = [word.start(), *(each.end for each in fields)]
        parts = [word.string[start:end] for start, end in pairwise(cuts)]
        is_sound = all(map(is_value, parts)) and all(map(Field.takes, fields, parts))
        is_sound &= word[0].lstrip("-").isdigit() or not is_number(word[0])
        return parts if is_sound else None


def fields_of(rows: Sequence[Sequence[Word]], is_header: bool = False) -> list[Field] | None:
    """Return the fields of rows with equally many words, or None if they are not aligned."""
    fields = []
    for words in zip(*rows, strict=True):
        shapes = [shape_of(each[0]) for each in words if is_number(each[0])]
        is_uniform = len(set(shapes)) == 1 and len(shapes) >= LEAST_SHAPES
        fields.append(
            Field(
                min(each.start() for each in words),
                max(each.end() for each in words),
                frozenset.intersection(*map(_anchors, words)),
                not is_header and not any(is_value(each[0]) for each in words),
                shapes[0] if is_uniform else None,
            )
        )
    are_apart = all(left.end < right.start for left, right in pairwise(fields))
    is_plain = not any("\t" in row[0].string for row in rows)
    return (
        fields
        if fields and are_apart and is_plain and all(each.anchors for each in fields)
        else None
    )


def names_over(fields: list[Field], header: Sequence[Word]) -> list[str] | None:
    """Return the words of a header by the field that they stand over. The first may have none."""
    groups: list[list[Word]] = [[] for _ in fields]
    waiting: list[Word] = []
    for word in header:
        places = [place for place, field in enumerate(fields) if field.meets(word)]
        if waiting and word.start() - waiting[-1].end() > 1:
            return None
        waiting.append(word)
        if places:  # the words before it overhang to the left
            groups[places[-1]] += waiting
            waiting = []
    if waiting or not all(groups[1:]):
        return None
    # With a word for each field, the header may just be set off to the right.
    is_flush = all(
        group[-1].end() == field.end for group, field in zip(groups, fields, strict=True) if group
    )
    if not (groups[0] or is_flush or len(header) != len(fields)):
        return None
    names = [each[0].string[each[0].start() : each[-1].end()] if each else "" for each in groups]
    return None if any("  " in name for name in names) else [name.strip('"') for name in names]


def _anchors(word: Word) -> frozenset[tuple[str, int]]:
    start, end = word.span()
    point = end - len(shape_of(word[0]))
    return frozenset({("start", start), ("end", end), ("point", point)})
