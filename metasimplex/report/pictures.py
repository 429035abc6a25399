"""Figures as images inside a page, laid out once for a wide screen and once for a phone."""

import base64
import io
import warnings
from typing import Any, NamedTuple

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from metasimplex.report.drawing import PANEL_WIDTH, Plot, in_one_column
from metasimplex.report.markup import parts

PIXELS_PER_INCH = 100
# Text is left to the browser, whose fonts cover the scripts that Matplotlib's do not.
SETTINGS: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "metasimplex"}


class Image(NamedTuple):
    """An SVG image, with its size in pixels."""

    address: str
    width: int
    height: int


def section(plot: Plot) -> Markup:
    blocks = [parts.heading(plot.title), parts.caption(plot.caption)]
    return Markup("").join([*blocks, picture(plot)])


def picture(plot: Plot) -> Markup:
    """This uses up the figure. Matplotlib's settings are global, so it is for one thread alone."""
    if (figure := plot.figure) is None:
        return Markup("")
    images = [_image(figure)]
    if figure.get_figwidth() > PANEL_WIDTH:
        in_one_column(figure)
        images.append(_image(figure))
    return Markup(parts.picture(f"Plot: {plot.title}", *images))


def _image(figure: Figure) -> Image:
    content = io.BytesIO()
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format="svg", dpi=130, metadata={"Date": None})
    address = f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"
    return Image(address, *(round(PIXELS_PER_INCH * each) for each in figure.get_size_inches()))
