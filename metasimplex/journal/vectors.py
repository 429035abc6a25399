"""Long vectors in a journal: how they are written, and how they are read only when needed."""

import base64
import codecs
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array

MOST_LISTED = 1000  # guard: past it, decimals take too much time and room


def pack(vector: Array) -> list[float | str] | str:
    """Return a list of the numbers, or if they are many, their bytes in base 64."""
    if len(vector) > MOST_LISTED:
        return base64.b64encode(vector.astype("<f8").tobytes()).decode()
    return [each if math.isfinite(each) else repr(each) for each in vector.tolist()]


def unpack(packed: Any) -> Array:
    try:
        if isinstance(packed, str):
            return np.frombuffer(base64.b64decode(packed, validate=True), "<f8").astype(np.float64)
        return np.array([float(each) for each in packed], dtype=np.float64)
    except ValueError as error:
        raise TypeError(f"a vector cannot be read ({error})") from None


@dataclass
class EvaluationIndex:
    """Finds the evaluations of a journal by their order. It grows with the file."""

    path: Path
    _offsets: list[int] = field(default_factory=list)
    _end: int = 0

    def line(self, index: int) -> dict[str, Any]:
        with open(self.path, "rb") as file:
            file.seek(self._offsets[index] if index < len(self._offsets) else self._end)
            while text := file.readline():
                line: dict[str, Any] = json.loads(
                    text.removeprefix(codecs.BOM_UTF8).strip() or "{}"
                )
                if index >= len(self._offsets):
                    self._offsets += [self._end] * ("fun" in line)
                    self._end += len(text)
                if index < len(self._offsets):
                    return line
        raise ValueError(f"the journal {self.path} was cut short while it was in use")


@dataclass(frozen=True, slots=True)
class StoredResiduals:
    """Stands in for the residuals of a journal's evaluation, which would fill the memory."""

    evaluations: EvaluationIndex
    place: int
    length: int

    def __len__(self) -> int:
        return self.length

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return unpack(self.evaluations.line(self.place)["residuals"])
