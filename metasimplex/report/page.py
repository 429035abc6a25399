"""One HTML page with its plots inside. It has no script, and loads nothing."""

from markupsafe import Markup

from metasimplex.report.figures import plots
from metasimplex.report.markup import document
from metasimplex.report.pictures import section
from metasimplex.report.run_sections import about_run
from metasimplex.report.table_sections import about_table
from metasimplex.report.trace import Trace
from metasimplex.tables.table import Table


def page(subject: Table | Trace, name: str) -> str:
    lead, details = about_table(subject) if isinstance(subject, Table) else about_run(subject)
    return document(name, [*lead, plot_sections(subject), *details])


def plot_sections(subject: Table | Trace) -> Markup:
    return Markup("").join(map(section, plots(subject).values()))
