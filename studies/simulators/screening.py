"""The breast cancer screening model of Day and Walter, as Neddermeijer et al. (2000) use it.

A tumour becomes detectable at the rate J per woman and year, and shows symptoms after an
exponential time of rate lambda. Four yearly screens each find it with the chance phi. The three are
fitted to counts of cancers, by a microsimulation or by the formulas that are its twin. They keep to
the paper's ranges, so widen BOUNDS for another disease.

A file of counts has one row per count, in the columns of `synthetic_counts`:

    screen      1 to 4: the last one that these women attended, after negative earlier ones
    start, end  years since that screen, for cancers found by symptoms; both 0 for the screen's own
    women       how many were screened, or were followed over those years
    cancers     how many were found
"""

import argparse
import csv
import io
import json
from pathlib import Path

import numpy as np

import metasimplex as ms

SCREENS, YEARS_BEFORE = 4, 20.0
COLUMNS = ("screen", "start", "end", "women", "cancers")
# Lambda, phi and J, from the paper's Table III and its fit to the HIP trial.
START, STEP = (0.4, 0.6, 0.0015), (0.1, 0.1, 0.0002)
BOUNDS = [(0.01, 1.0), (0.0, 1.0), (0.001, 0.003)]
PRINTED_OPTIMUM = (0.61, 0.87, 0.0021)
SHOWN = "lambda {:.3f}, phi {:.3f}, J {:.5f}"
FIRST_ATTENDANCE, RETURNING = 20_166, 0.8  # the first is the trial's, and the second is ours


def analytic_rates(x: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the expected cancers per woman in each row."""
    rate, sensitivity, incidence = x
    level, fading = incidence / rate, np.exp(-rate)
    hidden = [level * (1 - np.exp(-rate * YEARS_BEFORE))]  # just before each screen
    for _ in range(SCREENS - 1):
        hidden.append((1 - sensitivity) * hidden[-1] * fading + level * (1 - fading))
    screen, start, end = counts[:, :3].T
    before = np.array(hidden)[screen.astype(int) - 1]
    lacking = level - (1 - sensitivity) * before
    surfacing = incidence * (end - start) - lacking * (np.exp(-rate * start) - np.exp(-rate * end))
    return np.where(end > 0, surfacing, sensitivity * before)


def simulated_rates(x, counts: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
    """Return the same from the tumours of `size` women. Each draw keeps its role for any x."""
    rate, sensitivity, incidence = x
    screen, start, end = counts[:, :3].T[..., np.newaxis]
    years, highest = YEARS_BEFORE + (screen - 1 + end).max(), BOUNDS[2][1]
    draws = rng.random((3 + SCREENS, rng.poisson(highest * years * size)))
    draws = draws[:, draws[0] < incidence / highest]
    onset = years * draws[1] - YEARS_BEFORE
    symptoms = onset - np.log1p(-draws[2]) / rate
    times = np.arange(SCREENS)[:, np.newaxis]
    is_seen = (onset <= times) & (times < symptoms) & (draws[3:] < sensitivity)
    found_at = np.where(is_seen.any(axis=0), is_seen.argmax(axis=0) + 1, SCREENS + 1)
    since = symptoms - (screen - 1)
    surfaces = (found_at > screen) & (start < since) & (since <= end)
    cases = np.where(end > 0, surfaces, found_at == screen).sum(axis=1)
    return np.maximum(cases, 0.5) / size  # chi-square cannot divide by none


def pearson_residuals(rates: np.ndarray, counts: np.ndarray) -> np.ndarray:
    expected, cancers = np.maximum(rates * counts[:, 3], 1e-9), counts[:, 4]
    return (cancers - expected) / np.sqrt(expected)


def chi_square(rates: np.ndarray, counts: np.ndarray) -> float:
    return float(np.square(pearson_residuals(rates, counts)).sum())


def analytic_misfit(x: np.ndarray, counts: np.ndarray) -> float:
    return chi_square(analytic_rates(x, counts), counts)


def simulated_misfit(x, counts: np.ndarray, rng: np.random.Generator, size: int = 50_000) -> float:
    return chi_square(simulated_rates(x, counts, rng, size), counts)


def synthetic_counts(seed: int = 0) -> np.ndarray:
    """Return 4 + 14 SYNTHETIC counts, drawn from the model. The trial's own are not printed."""
    rows = []
    for screen in range(1, SCREENS + 1):
        women = round(FIRST_ATTENDANCE * RETURNING ** (screen - 1))
        stopped = women if screen == SCREENS else round(women * (1 - RETURNING))
        rows += [(screen, 0, 0, women, 0), (screen, 0, 1, women, 0)]
        rows += [(screen, year, year + 1, stopped, 0) for year in range(1, 6 - screen)]
    counts = np.array(rows, dtype=float)
    means = counts[:, 3] * analytic_rates(np.array(PRINTED_OPTIMUM), counts)
    counts[:, 4] = np.random.default_rng(seed).poisson(means)
    return counts


def read_counts(path: str) -> np.ndarray:
    content = Path(path).read_bytes()
    text = content.decode(json.detect_encoding(content))  # UTF-8, 16 or 32, with any BOM
    separator = max(",;\t", key=text.strip().partition("\n")[0].count)
    rows = csv.reader(io.StringIO(text, newline=None), delimiter=separator)
    header, *cells = [row for row in rows if "".join(row).strip()] or [[]]
    names = [name.strip().lower() for name in header]
    if missing := [name for name in COLUMNS if name not in names]:
        raise ValueError(f"its first row lacks the column {missing[0]!r}")
    if len(cells) <= len(START):
        raise ValueError(f"it needs more than {len(START)} rows of counts, to fit as many rates")
    return np.array([read_row(names, row) for row in cells])


def read_row(names: list[str], row: list[str]) -> list[float]:
    try:
        cells = dict(zip(names, row, strict=True))
        numbers = [float(cells[name]) for name in COLUMNS]
    except ValueError:
        raise ValueError(f"the row {row} needs a number like 0.5 in each column") from None
    screen, start, end, women, cancers = numbers
    is_period = 0 <= start < end < 100 or start == end == 0
    if not (
        screen in range(1, SCREENS + 1) and is_period and 0 <= cancers < women and women % 1 == 0
    ):
        raise ValueError(f"the row {row} is impossible")
    return numbers


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("counts", nargs="?", help="a CSV file; synthetic counts by default")
    path = parser.parse_args().counts
    try:
        counts = read_counts(path) if path else synthetic_counts()
    except (OSError, ValueError, csv.Error) as error:
        parser.error(f"cannot use {path}: {error}")
    if not path:
        print(f"The counts are synthetic, drawn at {SHOWN.format(*PRINTED_OPTIMUM)}.")
    options = {"args": (counts,), "bounds": BOUNDS}
    fits = {
        "formulas": ms.minimize(analytic_misfit, START, **options),
        "simulation": ms.minimize(simulated_misfit, START, noisy=True, max_evals=500, **options),
    }
    for name, fit in fits.items():
        misfit = analytic_misfit(fit.x, counts)
        print(f"By the {name}: {SHOWN.format(*fit.x)}, chi-square {misfit:.2f}. {fit.message}")
        for rate, value, limits in zip(("lambda", "phi", "J"), fit.x, BOUNDS, strict=True):
            if np.abs(np.subtract(limits, value)).min() < 0.01 * np.ptp(limits):
                print(f"  Warning: {rate} is at an end of its range in BOUNDS, {limits}.")


if __name__ == "__main__":
    main()
