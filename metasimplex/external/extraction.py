"""Turns what a call has left into the objective's value or residuals, and its further outputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from metasimplex.external.fit import Fit
from metasimplex.external.reading import Reading, Results


@dataclass(frozen=True)
class Extraction:
    """How the value and each output are read. Those without a selector share a last line."""

    value: Reading | list[Fit]
    outputs: dict[str, Reading]
    has_residuals: bool

    @property
    def readings(self) -> dict[str, Reading]:
        """Return each reading under the name of its table."""
        own = {"value": self.value} if isinstance(self.value, Reading) else {}
        for fit in self.value if isinstance(self.value, list) else ():
            own |= fit.readings
        return own | {f"outputs.{name}": each for name, each in self.outputs.items()}

    def read(self, results: Results) -> Any:
        """Return what a Python objective would."""
        lines = self._last_lines(results)
        value: Any
        if isinstance(self.value, list):
            value = np.concatenate([fit.read(results) for fit in self.value])
        elif self.value.selector:
            value = self.value.series(results) if self.has_residuals else self.value.number(results)
        else:
            line = lines[self.value]
            own = len(line) - list(self.outputs.values()).count(self.value)
            value, lines[self.value] = line[:own] if self.has_residuals else line[0], line[own:]
        outputs = [
            each.number(results) if each.selector else lines[each].pop(0)
            for each in self.outputs.values()
        ]
        return (value, *outputs) if outputs else value

    def _last_lines(self, results: Results) -> dict[Reading, list[float]]:
        readings = [self.value, *self.outputs.values()]
        lines = {}
        for each in readings:
            if isinstance(each, Reading) and each.selector is None and each not in lines:
                count = readings.count(each)
                is_open_ended = self.has_residuals and each == self.value
                lines[each] = each.last_line(results, None if is_open_ended else count)
                if len(lines[each]) < count:
                    raise ValueError("its last line has too few numbers")
        return lines
