"""What all figures share."""

import io
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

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
_COUNTED = {
    "females": "Fertile females",
    "all": "Fish",
    "wild": "Wild-born fish",
    "released": "Released fish",
}


class _Figure(Figure):
    """It shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    return image.getvalue()


def literal(text: object, most: int = 40) -> str:
    """Return users' text so that Matplotlib reads no mathematics in it, nor hides it in a legend."""
    shown = str(text)
    if len(shown) > most:
        shown = shown[: most - 1] + ELLIPSIS
    if shown.startswith("_"):
        shown = " " + shown
    return shown.replace("$", r"\$")


def spread_evenly(count: int, most: int) -> NDArray[np.int64]:
    """Return up to `most` positions among `count` things, from the first to the last."""
    positions = np.linspace(0, count - 1, most)
    return np.unique(positions.round().astype(np.int64))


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
        figure = _Figure(figsize=whole_size, layout="constrained")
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
    shading: dict[str, Setting] = {"color": drawn.get_color(), "alpha": 0.2, "lw": 0}
    if line.get("drawstyle"):
        shading["step"] = "post"
    axes.fill_between(x, scale * rows["lower"], scale * rows["upper"], **shading)


def mean_and_range(axes: Axes, values: pd.Series) -> None:
    """`values` are indexed by replicate and year."""
    years = values.groupby("year")
    mean = years.mean()
    q05 = years.quantile(0.05)
    q95 = years.quantile(0.95)
    axes.fill_between(mean.index, q05, q95, color=BLUE, alpha=0.2, lw=0, label="90% of replicates")
    marker = "o" if len(mean) == 1 else ""  # One point makes no line.
    axes.plot(mean, color=BLUE, ls="-", marker=marker, label="Mean")


def ipm_line(axes: Axes, x: ArrayLike, y: ArrayLike) -> None:
    """Draw the IPM over the individuals."""
    axes.plot(x, y, color="black", ls="--", lw=1.2, label="IPM")


def tolerance_line(axes: Axes, tolerance: float) -> None:
    """Mark a share on an axis of percentages."""
    axes.axhline(100 * tolerance, color="grey", ls=":", label="Tolerance")


def legend_below(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """Put the legend of one panel under them all."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def counted(options: Mapping[str, object]) -> str:
    """Return an axis label for the fish that an analysis counted."""
    fish = str(options["of"])
    return _COUNTED.get(fish, fish)
