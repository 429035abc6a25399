"""Writes a table of numbers in each style that the reader supports, and damages one of its rows."""

from typing import NamedTuple

from hypothesis import strategies as st

NAMES = ("t", "flow", "head", "temp")
DAMAGES = ("blank", "merged", "extra", "extra blank", "quote", "cut")


class Style(NamedTuple):
    """How the cells of a row become a line."""

    separator: str
    cell: str = "{}"
    decimal: str = "."
    head: str = "{names}"
    label: str = ""  # a first cell, which the header names only if `head` does
    end: str = ""

    def line(self, cells):
        return self.separator.join(map(self.cell.format, cells)) + self.end


STYLES = {
    "commas": Style(","),
    "commas and spaces": Style(", "),
    "a comma at the end": Style(",", end=","),
    "quoted": Style(",", '"{}"'),
    "semicolons": Style(";", decimal=","),
    "tabs": Style("\t"),
    "tabs and decimal commas": Style("\t", decimal=","),
    "bars": Style("|", " {} ", head="|{names}\n|---|---|---|---|", label="|", end="|"),
    "spaces": Style(" "),
    "two spaces": Style("  "),
    "a commented header": Style(" ", head="# {names}"),
    "flush right": Style("", "{:>12}"),
    "flush left": Style("", "{:<12}"),
    "fields that touch": Style("", "{:>9}"),
    "titles and units": Style(",", head="Pump 3, flow test\n\n{names}\ns,l/s,m,K"),
    "a logger": Style(
        ",", head='"TOA5","hut","CR1000"\n{names}\n"s","l/s","m","K"\n"","Avg","",""'
    ),
    "sample names": Style(",", head="sample,{names}", label="#{},"),
    "R": Style(" ", head='"t" "flow" "head" "temp"', label='"{}" '),
    "R's print": Style("", "{:>11}", head="  {names}", label="{:<2}"),
}


@st.composite
def tables(draw, damages=DAMAGES):
    """Return a style's name, its text, the true columns, and the row that a damage has emptied."""
    name, damage = draw(st.sampled_from(list(STYLES))), draw(st.sampled_from(damages))
    style, number = STYLES[name], st.integers(-9_999_999, 9_999_999) | st.integers(-99, 99)
    drawn = draw(st.lists(st.tuples(number, number, number), min_size=4, max_size=7))
    rows = [
        [f"{0.5 * place:.2f}", *(f"{each / 1e4:.4f}" for each in row)]
        for place, row in enumerate(drawn)
    ]
    columns = {key: [float(row[at]) for row in rows] for at, key in enumerate(NAMES)}
    rows = [[cell.replace(".", style.decimal) for cell in row] for row in rows]
    row, at = draw(st.integers(0, len(rows) - 1)), draw(st.integers(0, 2))
    cells = rows[row]
    if damage == "blank":
        at += draw(st.booleans())
        cells[at], columns[NAMES[at]][row] = "", float("nan")
    elif damage == "merged":
        cells[at : at + 2] = [cells[at] + cells[at + 1]]
    elif damage and damage.startswith("extra"):
        cells.insert(at, "7.5000".replace(".", style.decimal) * (damage == "extra"))
    lines = [style.label.format(count) + style.line(each) for count, each in enumerate(rows, 1)]
    if damage == "quote":
        place = draw(st.integers(0, len(lines[row])))
        lines[row] = f'{lines[row][:place]}"{lines[row][place:]}'
    text = "\n".join([style.head.format(names=style.line(NAMES)), *lines]) + "\n"
    if damage == "cut":
        text = text[: -draw(st.integers(2, len(lines[-1].lstrip()) - len(style.label) - 1))]
    return name, text, columns
