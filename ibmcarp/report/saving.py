"""Saving a figure for a paper, with the numbers that it draws."""

import io
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch

from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, WrongType
from ibmcarp.formats.writing import write_bytes
from ibmcarp.report.style import LETTERS_MISSING, HouseFigure, Series, Setting, unescaped
from ibmcarp.store.export import csv_bytes
from ibmcarp.store.files import as_path
from ipmref.scenario import Array, suggest

FORMATS = ("svg", "pdf", "png")

_PRINT_DPI = 300
_FIRST_COLUMNS = ("panel", "series", "name", "x", "y", "lower", "upper")
# Journals ask for embedded TrueType, and one figure should always give the same file.
_FOR_PRINT: Setting = {"pdf.fonttype": 42, "svg.hashsalt": "ibmcarp"}


@typed
def save(figure: Figure, path: str | os.PathLike[str], *, force: bool = False) -> list[Path]:
    """Write a figure as SVG, PDF or PNG, by the path's ending, and its data beside it as CSV."""
    if not isinstance(figure, HouseFigure):
        raise WrongType.of("figure", figure, "one from ibmcarp.figures")
    picture = as_path(path)
    format = checked_format(picture.suffix.removeprefix("."))
    table = picture.with_suffix(".csv")
    require_free([picture, table], force)

    image = io.BytesIO()
    with mpl.rc_context(_FOR_PRINT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", LETTERS_MISSING)
        figure.savefig(image, format=format, dpi=_PRINT_DPI)
    write_bytes(picture, image.getvalue(), force=force)
    write_bytes(table, csv_bytes(data_of(figure)), force=force)
    return [picture, table]


def checked_format(format: str) -> str:
    if format.casefold() not in FORMATS:
        raise InputError(f'A figure cannot be saved as "{format}". {suggest(format, FORMATS)}')
    return format.casefold()


def require_free(paths: list[Path], force: bool) -> None:
    for path in paths:
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} already exists. Choose another place, or add --force.")


def data_of(figure: HouseFigure) -> pd.DataFrame:
    """Return a row for each point that is drawn, in the units of its axes."""
    parts = []
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    for position, ax in enumerate(panels, start=1):
        kept = figure.kept.get(ax, [])
        for series in [*_drawn(ax, figure.stood_for), *kept]:
            part = pd.DataFrame(series.columns)
            label = unescaped(series.label)
            parts.append(part.assign(panel=position, series=label, **_labels_of(ax)))
    parts = [part for part in parts if len(part)]
    if not parts:
        return pd.DataFrame(columns=list(_FIRST_COLUMNS))
    table = pd.concat(parts, ignore_index=True)
    first = [name for name in _FIRST_COLUMNS if name in table]
    last = ["title", "x_label", "y_label"]
    return table[first + [name for name in table if name not in first + last] + last]


def _labels_of(ax: Axes) -> dict[str, str]:
    """A panel that shares an axis can leave its label to another."""
    x_labels = [other.get_xlabel() for other in (ax, *ax.get_shared_x_axes().get_siblings(ax))]
    y_labels = [other.get_ylabel() for other in (ax, *ax.get_shared_y_axes().get_siblings(ax))]
    labels = {
        "title": ax.get_title(),
        "x_label": next(filter(None, x_labels), ""),
        "y_label": next(filter(None, y_labels), ""),
    }
    return {name: unescaped(label) for name, label in labels.items()}


def _drawn(ax: Axes, stood_for: set[object]) -> Iterator[Series]:
    """Yield what Matplotlib's own objects hold, but for those whose data were kept."""
    in_containers: set[Artist] = set()
    for container in ax.containers:
        in_containers.update(container.get_children())
        if container in stood_for:
            continue
        if isinstance(container, ErrorbarContainer):
            yield _of_error_bars(container)
        elif isinstance(container, BarContainer):
            middles = [bar.get_x() + bar.get_width() / 2 for bar in container]
            heights = [bar.get_height() for bar in container]
            yield Series(_label(container), {"x": middles, "y": heights})
    for line in ax.lines:
        if line not in stood_for and line not in in_containers:
            yield _of_line(ax, line)
    for patch in ax.patches:
        if isinstance(patch, StepPatch):
            values, edges, _ = patch.get_data()
            yield Series(_label(patch), {"x": (edges[:-1] + edges[1:]) / 2, "y": values})
    for image in ax.images:
        if image not in stood_for:
            yield _of_image(image)


def _label(drawn: Artist | BarContainer | ErrorbarContainer) -> str:
    label = str(drawn.get_label() or "")
    return "" if label.startswith("_") else label


def _of_line(ax: Axes, line: Line2D) -> Series:
    x, y = np.asarray(line.get_xydata()).T
    if line.get_transform() is ax.get_yaxis_transform(which="grid"):  # It is level.
        return Series(_label(line), {"y": y[:1]})
    if line.get_transform() is ax.get_xaxis_transform(which="grid"):
        return Series(_label(line), {"x": x[:1]})
    return Series(_label(line), {"x": x, "y": y})


def _of_error_bars(container: ErrorbarContainer) -> Series:
    points, _, bars = container.lines
    x, y = np.asarray(points.get_xydata()).T
    columns: dict[str, Setting] = {"x": x, "y": y}
    names = []
    if container.has_xerr:
        names.append((0, "x_lower", "x_upper"))
    if container.has_yerr:
        names.append((1, "lower", "upper"))
    for (axis, lower, upper), segments in zip(names, bars, strict=True):
        ends = np.array([np.asarray(path.vertices)[:, axis] for path in segments.get_paths()])
        columns[lower], columns[upper] = ends.reshape(-1, 2).T
    return Series(_label(container), columns)


def _of_image(image: AxesImage) -> Series:
    values: Array = np.ma.asarray(image.get_array()).filled(np.nan)
    rows, columns = values.shape
    left, right, bottom, top = image.get_extent()
    if image.origin == "upper":
        values = values[::-1]
    x = left + (right - left) * (np.arange(columns) + 0.5) / columns
    y = bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows
    return Series("", {"x": np.tile(x, rows), "y": y.repeat(columns), "value": values.ravel()})
