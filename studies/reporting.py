"""What every study shares: measure into CSV files, then write a page from those files."""

import argparse
import os
import platform
import re
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from textwrap import dedent, fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from metasimplex.files.access import write_atomically
from studies.index import Claim, index_page, with_claims

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORTS = Path(__file__).parents[1] / "reports"
CLAIMS = REPORTS / "data" / "claims.csv"
DATA = Path(__file__).parent / "data"


def run_study(name: str, parts: Mapping[str, Callable[[], pd.DataFrame]], page: Callable) -> None:
    """Measure each part into reports/data/, then have `page` turn the frames into blocks."""
    parser = argparse.ArgumentParser(prog=f"python -m studies.{name}")
    parser.add_argument(
        "--only",
        nargs="*",
        choices=list(parts),
        default=list(parts),
        help="measure just these parts; with none, only rewrite the page",
    )
    (REPORTS / "data").mkdir(parents=True, exist_ok=True)
    for part in parser.parse_args().only:
        write_atomically(_path(name, part), parts[part]().to_csv(index=False, float_format="%.6g"))
    blocks = page(**{part: stored(name, part) for part in parts})
    text = "\n\n".join(_tidy(block) for block in blocks if isinstance(block, str))
    write_atomically(REPORTS / f"{name}.md", text + "\n")
    own = [block for block in blocks if isinstance(block, Claim)]
    claims = with_claims(stored_claims(), name, own)
    write_atomically(CLAIMS, claims.to_csv(index=False))
    write_atomically(REPORTS / "README.md", index_page(claims))
    print(f"Wrote reports/{name}.md")


def _tidy(block: str) -> str:
    """Refill an indented block's paragraphs, whose lines the figures have made ragged."""
    if not block.startswith("\n"):
        return block
    parts = re.split(r"(\n\n|\n(?=- ))", dedent(block).strip())
    whole_words = {"break_long_words": False, "break_on_hyphens": False}
    parts[::2] = [
        fill(
            " ".join(part.split()),
            100,
            subsequent_indent="  " * part.startswith("- "),
            **whole_words,
        )
        for part in parts[::2]
    ]
    return "".join(parts)


def stored(name: str, part: str) -> pd.DataFrame:
    return pd.read_csv(_path(name, part))


def stored_claims() -> pd.DataFrame:
    return pd.read_csv(CLAIMS, keep_default_na=False)


def _path(name: str, part: str) -> Path:
    return REPORTS / "data" / f"{name}_{part}.csv"


def markdown(frame: pd.DataFrame, formats: Mapping[str, str] | None = None) -> str:
    """Return a Markdown table. Floats get three decimals unless `formats` names the column."""

    def cell(column: str, value: object) -> str:
        if isinstance(value, str):
            return value
        style = (formats or {}).get(column, ".3f" if isinstance(value, float) else "")
        return "" if pd.isna(value) else format(value, style)

    lines = [[str(column) for column in frame], ["---"] * frame.shape[1]]
    lines += [[cell(*item) for item in record.items()] for record in frame.to_dict("records")]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def geometric_mean(numbers: pd.Series) -> float:
    return float(np.exp(np.log(numbers.astype(float)).mean()))


def with_margin(samples: pd.Series, decimals: int = 1) -> str:
    """Return the mean, with the margin of its 95% interval."""
    margin = stdtrit(len(samples) - 1, 0.975) * samples.sem()
    return f"{samples.mean():.{decimals}f} ± {margin:.{decimals}f}"


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def embed(figure: "Figure", name: str, caption: str) -> str:
    """Save a figure beside the page, and return the Markdown that shows it."""
    figure.savefig(REPORTS / f"{name}.png", dpi=100, metadata={"Software": None})
    return f"![{caption}]({name}.png)"


def machine(*packages: str) -> str:
    """Describe the hardware and the versions that a timing was made with."""
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"
