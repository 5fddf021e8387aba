"""The look of the figures, and their conversion to SVG."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter

# The Okabe-Ito colours, which readers with colour blindness can tell apart.
BLUE, RED, GREEN, INK, GREY = "#0072B2", "#D55E00", "#009E73", "#1c2430", "#7b8594"
REGIONS = ("#56B4E9", "#E69F00", "#CC79A7", "#009E73", "#F0E442", "#999999")
PLAIN = FuncFormatter(lambda value, _: f"{value:g}".replace("e-0", "e-").replace("-", "−"))

Canvas = Figure | SubFigure

_SETTINGS: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.titlesize": 9,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "svg.hashsalt": "bltl",
    "text.parse_math": False,  # the user's names are text
}


def label(name: str) -> str:
    stem, index = name.rstrip("]").rstrip("0123456789"), name.rstrip("]")
    return stem.rstrip("[_") + index[len(stem) :].translate(
        str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
    )


def sheet(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # missing glyphs and empty contours are no news to the user
        yield


def svg(figure: Figure) -> str:
    stream = io.StringIO()
    figure.savefig(
        stream, format="svg", dpi=170, bbox_inches="tight", metadata={"Date": None, "Creator": None}
    )
    return stream.getvalue()
