"""What the pages of one service share."""

from dataclasses import dataclass, field
from importlib import import_module

from markupsafe import Markup

from metasimplex.service.background import Background
from metasimplex.service.jobs import Jobs
from metasimplex.service.runs import Runs

LIVE, EAGER = 2.0, 0.5  # seconds between updates: of a live page, and of one that lacks a part
MOST_PLOTS, MOST_TEXTS = 32, 8  # guards on memory


@dataclass(frozen=True)
class Context:
    """Matplotlib is not safe for threads, so only the makers of `plots` may import or use it."""

    runs: Runs
    jobs: Jobs
    plots: Background[Markup] = field(default_factory=lambda: Background(MOST_PLOTS))
    texts: Background[tuple[int, Markup, Markup]] = field(
        default_factory=lambda: Background(MOST_TEXTS)
    )

    def expect_plots(self) -> None:
        """Load Matplotlib while a person reads the first page. Programs never pay for it."""
        self.plots.prepare(lambda: import_module("metasimplex.report.page"))
