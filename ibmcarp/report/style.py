"""What all figures share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
)
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, "#000000", "#999999")
DASHES = ("-", "--", "-.", ":") * 2

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS) + cycler(linestyle=DASHES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "text.usetex": False,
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
    text = str(text) if len(str(text)) <= most else str(text)[: most - 1] + "\u2026"
    return " " * text.startswith("_") + text.replace("$", r"\$")


@contextmanager
def panels(
    count: int = 1, columns: int = 3, size: tuple[float, float] = (3.3, 2.7), **shared: Any
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a figure and its axes, in the house style."""
    columns = min(count, columns)
    rows = -(-count // columns)
    width, height = (6.4, 3.9) if count == 1 else (size[0] * columns, size[1] * rows + 0.4)
    with mpl.rc_context(_STYLE):
        figure = _Figure(figsize=(width, height), layout="constrained")
        axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **shared)))
        for spare in axes[count:]:
            spare.remove()
        yield figure, axes[:count]
        for ax in axes[:count]:
            if ax.get_xlabel().startswith("Year"):
                ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def band(
    axes: Axes, x: Any, rows: Any, *, column: str = "estimate", scale: float = 1, **line: Any
) -> None:
    """Draw a table's estimates as a line, and their intervals as a band of its colour."""
    (drawn,) = axes.plot(x, scale * rows[column], **line)
    step = "post" if line.get("drawstyle") else None
    limits = scale * rows["lower"], scale * rows["upper"]
    axes.fill_between(x, *limits, color=drawn.get_color(), alpha=0.2, lw=0, step=step)  # type: ignore[arg-type]


def key_below(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """Put the legend of one panel under them all."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def counted(options: Any) -> str:
    """Return an axis label for the fish that an analysis counted."""
    names = {
        "females": "Fertile females",
        "all": "Fish",
        "wild": "Wild-born fish",
        "released": "Released fish",
    }
    return names.get(options["of"], options["of"])
