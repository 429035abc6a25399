"""Reads the rows of an .xlsx workbook as lines of text."""

import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from metasimplex.files.cells import AS_TEXT, EITHER, UNCALCULATED
from metasimplex.files.layouts import GRID
from metasimplex.files.text import is_number

MAX_UNPACKED = 2**28  # guard on memory
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
# A script's library asks for this, since it stores 0 or nothing as the value of each formula.
_STALE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class Workbook:
    """The sheets are read only as far as their lines are asked for."""

    def __init__(self, content: bytes, name: str, decimal: str | None) -> None:
        self._name, self._decimal = name, decimal
        try:
            import openpyxl
        except ImportError:
            raise ValueError(
                f"{name} needs openpyxl; install with pip install '.[excel]'"
            ) from None
        with self._reading(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED:
                raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED >> 20} MiB")
            parts = [each for each in archive.namelist() if each.endswith(".xml")]
            has_formulas = any(_FORMULA.search(archive.read(p)) for p in parts if "sheets/" in p)
            self._is_stale = any(_STALE.search(archive.read(p)) for p in parts if "workbook" in p)
            self._books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=is_values)
                for is_values in (True, False)[: 1 + has_formulas]
            ]
        self.titles: list[str] = [sheet.title for sheet in self._books[0].worksheets]

    def lines(self, title: str) -> Iterator[str]:
        sheets = [book[title] for book in self._books]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs record wrong ones
        rows = zip(*(sheet.iter_rows() for sheet in sheets), strict=True)
        while True:
            with self._reading():
                lines = [self._line(*row) for row in itertools.islice(rows, 512)]
            if not lines:
                return
            yield from lines

    def _line(self, cells: Any, formulas: Any = ()) -> str:
        texts = [self._text(cell.value) for cell in cells]
        for place, (cell, formula) in enumerate(zip(cells, formulas, strict=False)):
            is_void = cell.data_type == "n" and (
                cell.value is None or (self._is_stale and cell.value == 0)
            )
            if formula.data_type == "f" and is_void:
                texts[place] = UNCALCULATED
        return GRID.join(texts) + GRID + "\n"

    def _text(self, value: object) -> str:
        """A number gets a decimal point, whatever its cell shows."""
        if isinstance(value, datetime.timedelta):
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
        text = "" if value is None else " ".join(str(value).split())
        if isinstance(value, str) and EITHER.fullmatch(text):
            if self._decimal is None and "," in text:
                return text + AS_TEXT
            if text[-4] != (self._decimal or "."):
                return text[:-4] + text[-3:]
        return text.replace(",", ".") if is_number(text) else text

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and the like
                yield
        except Exception as error:  # a damaged archive may raise anything
            raise ValueError(f"cannot read {self._name} as an .xlsx workbook: {error}") from None
