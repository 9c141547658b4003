"""What all figures share."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from ibmcarp.errors import warn_of
from ibmcarp.report.fonts import find_fonts
from ibmcarp.words import listed, plural

Setting = Any  # whatever Matplotlib takes for a keyword, or for its own settings

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, "#000000", "#999999")
DASHES = ("-", "--", "-.", ":") * 2

ELLIPSIS = "\u2026"
NODE_LETTERS = 24  # the most that are shown of a node's name

DPI = 120
# Matplotlib's warnings. `panels` gives a plainer one.
LETTERS_MISSING = "Glyph|Matplotlib currently"

_LONE_PANEL = (6.4, 3.9)  # width and height, in inches
_ROOM_FOR_KEY = 0.4  # inches

_STYLE: Setting = {
    "axes.prop_cycle": cycler(color=COLOURS) + cycler(linestyle=DASHES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "text.usetex": False,
}


class Series(NamedTuple):
    """Numbers that are drawn together."""

    label: str
    columns: Mapping[str, Setting]


class HouseFigure(Figure):
    """It knows what its caption may say, and keeps the numbers that its shapes do not give back.

    It shows itself in a notebook without pyplot.
    """

    def __init__(self, **settings: Setting) -> None:
        super().__init__(**settings)
        self.caption: dict[str, None] = {}  # sentences, in order and each once
        self.kept: dict[Axes, list[Series]] = {}
        self.stood_for: set[object] = set()  # what is drawn from the kept numbers

    def _repr_png_(self) -> bytes:
        return png(self)


def _figure_of(ax: Axes) -> HouseFigure:
    assert isinstance(ax.figure, HouseFigure)
    return ax.figure


def explain(ax: Axes, sentence: str) -> None:
    """Add to the caption. The code that draws a thing says so, and no caption promises more."""
    _figure_of(ax).caption[sentence] = None


def keep(ax: Axes, label: str, *, instead_of: object = None, **columns: Setting) -> None:
    """Keep some numbers for the figure's table of data."""
    figure = _figure_of(ax)
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    figure.kept.setdefault(ax, []).append(Series(label, arrays))
    figure.stood_for.add(instead_of)


def png(figure: Figure) -> bytes:
    """`savefig` would go through the figure twice, the first time only to lay it out."""
    image = io.BytesIO()
    own_canvas = figure.canvas
    own_dpi = figure.dpi
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", LETTERS_MISSING)
        try:
            figure.set_dpi(DPI)
            FigureCanvasAgg(figure).print_png(image)  # type: ignore[no-untyped-call]
        finally:
            figure.set_canvas(own_canvas)
            figure.set_dpi(own_dpi)
    return image.getvalue()


def literal(text: object, most: int = 40) -> str:
    """Return users' text so that Matplotlib reads no mathematics in it, nor hides it in a legend.

    A long one loses its middle, since names that are alike tend to differ at an end.
    """
    shown = str(text)
    if len(shown) > most:
        head = most // 2
        shown = shown[:head] + ELLIPSIS + shown[head + 1 - most :]
    if shown.startswith("_"):
        shown = " " + shown
    return shown.replace("$", r"\$")


def wrapped(text: str, width: int = 30) -> str:
    """Return a label that can hold users' text, on as many lines as it needs."""
    return "\n".join(literal(line, width + 1) for line in textwrap.wrap(text, width))


def unescaped(label: str) -> str:
    return label.replace(r"\$", "$").replace("\n", " ").strip()


@contextmanager
def panels(
    count: int = 1, columns: int = 3, size: tuple[float, float] = (3.3, 2.7), **shared: Setting
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a figure and its axes, in the house style. `size` is that of each of several, in inches."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    if count == 1:
        whole_size = _LONE_PANEL
    else:
        width, height = size
        whole_size = (width * columns, height * rows + _ROOM_FOR_KEY)
    with mpl.rc_context(_STYLE):
        figure = HouseFigure(figsize=whole_size, layout="constrained")
        grid = figure.subplots(rows, columns, squeeze=False, **shared)
        axes = list(np.ravel(grid))
        for spare in axes[count:]:
            spare.remove()
        yield figure, axes[:count]
        for ax in axes[:count]:
            if ax.get_xlabel().startswith("Year"):
                whole_years = MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
                ax.xaxis.set_major_locator(whole_years)
                ax.xaxis.set_major_formatter("{x:.0f}")  # A calendar year has no offset or comma.
        if undrawn := find_fonts(figure):
            problem = (
                f"This computer cannot draw every letter of {listed([unescaped(text) for text in undrawn], 4)}, so "
                "the figure may show boxes. Install a font for that script, or use other names."
            )
            explain(axes[0], problem)
            warn_of([problem])


def band(
    axes: Axes,
    x: ArrayLike,
    rows: pd.DataFrame,
    *,
    column: str = "estimate",
    scale: float = 1,
    **line: Setting,
) -> None:
    """Draw a table's estimates as a line, and their intervals as a band of its colour."""
    (drawn,) = axes.plot(x, scale * rows[column], **line)
    lower = scale * rows["lower"]
    upper = scale * rows["upper"]
    shading: dict[str, Setting] = {"color": drawn.get_color(), "alpha": 0.2, "lw": 0}
    if line.get("drawstyle"):
        shading["step"] = "post"
    axes.fill_between(x, lower, upper, **shading)
    label = line.get("label", "")
    keep(axes, label, instead_of=drawn, x=x, y=scale * rows[column], lower=lower, upper=upper)
    if (upper > lower).any():
        explain(axes, "Bands are 95% intervals of simulation error.")


def shade(
    axes: Axes, x: ArrayLike, lower: Setting, upper: Setting, label: str, alpha: float
) -> None:
    """Draw a range of the replicates."""
    axes.fill_between(x, lower, upper, color=BLUE, alpha=alpha, lw=0, label=label)
    keep(axes, label, x=x, lower=lower, upper=upper)


def mean_and_range(axes: Axes, values: pd.Series) -> None:
    """`values` are indexed by replicate and year."""
    years = values.groupby("year")
    mean = years.mean()
    if years.size().max() > 1:
        shade(
            axes, mean.index, years.quantile(0.05), years.quantile(0.95), "90% of replicates", 0.2
        )
    marker = "o" if len(mean) == 1 else ""  # One point makes no line.
    axes.plot(mean, color=BLUE, ls="-", marker=marker, label="Mean")


def in_grey(axes: Axes, lines: list[NDArray[np.float64]], noun: str) -> None:
    """Draw lines[point, x and y] that are too many to name."""
    if lines:
        label = plural(len(lines), noun)
        axes.add_collection(LineCollection(lines, colors="#bbbbbb", lw=0.6, zorder=1, label=label))
        axes.autoscale_view()


def ipm_line(axes: Axes, x: ArrayLike, y: ArrayLike) -> None:
    """Draw the IPM over the individuals."""
    axes.plot(x, y, color="black", ls="--", lw=1.2, label="IPM")


def tolerance_line(axes: Axes, tolerance: float) -> None:
    """Mark a share on an axis of percentages."""
    axes.axhline(100 * tolerance, color="grey", ls=":", label="Tolerance")


def legend_below(figure: Figure, columns: int = 4, *, of: Axes | None = None) -> None:
    """Put one legend under the panels: for them all, or just for one."""
    entries: dict[tuple[str, int], Artist] = {}  # Two lines of one panel can have one label.
    panels_with_keys = [of] if of else figure.axes
    for ax in panels_with_keys:
        handles, labels = ax.get_legend_handles_labels()
        for position, (label, handle) in enumerate(zip(labels, handles, strict=True)):
            entries.setdefault((label, labels[:position].count(label)), handle)
    if entries:
        labels = [label for label, _ in entries]
        figure.legend(entries.values(), labels, loc="outside lower center", ncols=columns)
