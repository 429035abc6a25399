"""A function from the user's Python file as an objective."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.external.fit import Fit
from metasimplex.external.loading import short_traceback
from metasimplex.run.returned import Failure


@dataclass(frozen=True)
class PythonFunction:
    """A Python objective whose exceptions count as failed points, as a program's crashes do."""

    __wrapped__: Callable[..., Any]
    folder: Path
    fits: list[Fit]  # with any, it returns a simulated series for each, and then its outputs
    outputs: int

    @property
    def __name__(self) -> str:
        return getattr(self.__wrapped__, "__name__", "function")

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with contextlib.suppress(OSError):  # a cluster's worker starts elsewhere, and may lack it
            os.chdir(self.folder)
        try:
            value = self.__wrapped__(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            return Failure(short_traceback(error))
        if value is None:
            return Failure(f"{self.__name__} returned None")
        try:
            return self._as_residuals(value) if self.fits else value
        except (ValueError, TypeError) as error:
            return Failure(f"{self.__name__}: {error}")

    def _as_residuals(self, value: Any) -> Any:
        count = len(self.fits)
        parts = list(value) if count + self.outputs > 1 else [value]
        if len(parts) != count + self.outputs:
            raise ValueError(f"it must return {count} series and then {self.outputs} outputs")
        residuals = np.concatenate(
            [
                fit.residuals(_as_series(series))
                for fit, series in zip(self.fits, parts, strict=False)
            ]
        )
        return (residuals, *parts[count:]) if self.outputs else residuals


def _as_series(returned: Any) -> Array:
    """A cast alone would keep the numbers under a mask, and drop imaginary parts."""
    if np.iscomplexobj(returned):
        raise ValueError("its series is complex; return its two parts, for two [[fit]] tables")
    return np.asarray(np.ma.filled(np.ma.asarray(returned, dtype=np.float64), np.nan)).ravel()
