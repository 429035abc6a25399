"""What earlier runs of similar problems have shown, as a table or a journal stores it."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

Matrix = list[list[float]]

PRIOR_PROFILE = "prior"  # of a table that holds nothing else
MAX_PRIOR_NUMBERS = 50_000  # guard: of each kind of derivative; a journal line has 4 MiB


@dataclass(frozen=True)
class Prior:
    """Derivatives and the covariance are by each variable, or by its logarithm where `log` says.

    Values are as minimized. What the runs could not show is empty, or 0.
    """

    runs: int
    names: list[str]
    log: list[bool]
    centre: list[float]  # the mean of the answers, in the user's units
    covariance: Matrix  # of the answers
    hessians: list[Matrix]  # of the objective, and then of each nonlinear constraint
    jacobian: Matrix  # of the residuals, if the runs agree on it
    residual_hessians: list[Matrix]  # from how their Jacobians differ
    descent: float  # from a start to its answer, typically
    resolution: float  # of the values, if they have few digits
    noise: float  # the standard deviation of one call, for noisy runs

    def variables(self) -> list[dict[str, Any]]:
        """Return a record for each. Under `log`, the spread is a share of the value."""
        spreads = [abs(row[axis]) ** 0.5 for axis, row in enumerate(self.covariance)]
        return [
            {"variable": name, "centre": centre, "spread": spread, "log": is_log, "runs": self.runs}
            for name, centre, spread, is_log in zip_longest(
                self.names, self.centre, spreads, self.log
            )
        ]
