"""What figures of fish through time share: the years of control, small numbers and many nodes."""

from collections.abc import Collection, Iterable, Sequence
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, SymmetricalLogLocator
from numpy.typing import ArrayLike

from ibmcarp.describing.programme import IF_CALLED_FOR, control_years
from ibmcarp.report.style import (
    DPI,
    GREEN,
    NODE_LETTERS,
    ORANGE,
    PINK,
    explain,
    keep,
    literal,
)
from ibmcarp.report.variants import spread_evenly
from ibmcarp.words import number, stretches
from ipmref import Model
from ipmref.scenario import Array

_COLOURS = {"Stocking": ORANGE, "Fishing": GREEN, "Barrier": PINK, "Extra mortality": "#777777"}
_BAR = 0.075  # inches
_WIDE_RANGE = 20  # the ratio of the most fish to the fewest that calls for a logarithmic axis
_MOST_TICKS = 7
_INCHES_PER_NAME = 0.17
_PIXELS_PER_ROW = 2
_TALLEST = 11  # inches


def mark_control(
    ax: Axes, scenarios: Iterable[Model], nodes: Collection[str] | None = None
) -> None:
    """Draw a bar over the years of each kind of control, along the top. Call it last.

    Given `nodes`, it is the control in those.
    Of several scenarios, a kind is marked only if all that have it have it in the same years.
    """
    spans: dict[str, set[tuple[int, ...]]] = {}
    for scenario in scenarios:
        for kind, acts in control_years(scenario, nodes or None).items():
            dates = scenario.calendar_start + np.flatnonzero(acts)
            spans.setdefault(kind, set()).add(tuple(dates.tolist()))

    limits = ax.get_xlim()
    in_years = ax.get_xaxis_transform()
    bar = _BAR / (ax.bbox.height / ax.figure.dpi)  # as a share of the panel
    top = 1.0
    shaded: set[int] = set()
    for name, condition in product(_COLOURS, ("", IF_CALLED_FOR)):
        kind = name + condition
        if kind not in spans:
            continue
        if len(spans[kind]) > 1:
            explain(ax, f"{kind} is not marked, since its years differ by variant.")
            continue
        (years,) = spans[kind]
        bars = _from_census_to_census(years)
        ax.broken_barh(
            bars,
            (top - bar, bar),
            transform=in_years,
            color=_COLOURS[name],
            alpha=0.45 if condition else 1,
            lw=0,
            label=kind,
        )
        firsts, lasts = zip(*stretches(years), strict=True)
        keep(ax, kind, x=firsts, last_year=lasts)
        top -= bar
        if name != "Barrier":
            shaded.update(years)
    bars = _from_census_to_census(sorted(shaded))
    ax.broken_barh(bars, (0, 1), transform=in_years, color="black", lw=0, alpha=0.045, zorder=-1)
    ax.set_xlim(limits)
    if top < 1:
        _leave_room(ax, 1 - top)
        explain(ax, "Bars along the top mark the years of control.")


def _from_census_to_census(years: Iterable[int]) -> list[tuple[int, int]]:
    """Return each stretch's start and width. A year leads from its own census to the next."""
    return [(first, last + 1 - first) for first, last in stretches(years)]


def _leave_room(ax: Axes, share: float) -> None:
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim()))
    top = bottom + (top - bottom) / (1 - share)
    ax.set_ylim(*scale.inverted().transform(np.array([bottom, top])))


def count_axis(ax: Axes, *series: ArrayLike) -> None:
    """Scale an axis of fish from 0, so that small numbers show. Years before the first fish do not count."""
    since_first = []
    for one in series:
        values = np.nan_to_num(np.asarray(one, np.float64))
        since_first.append(values[np.logical_or.accumulate(values > 0)])
    counts = np.concatenate(since_first)
    _, top = ax.get_ylim()
    top = max(top, 1)
    if counts.size and top > _WIDE_RANGE / 2 and counts.min() < counts.max() / _WIDE_RANGE:
        logarithmic_above_one(ax, top)
    else:
        ax.set_ylim(-0.02 * top, top)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def logarithmic_above_one(ax: Axes, most: float) -> None:
    ax.set_yscale("symlog", linthresh=1, linscale=0.5)
    ax.set_ylim(-0.15, 1.5 * most)
    locator = SymmetricalLogLocator(base=10, linthresh=1)
    locator.set_params(numticks=_MOST_TICKS + 2)
    ax.yaxis.set_major_locator(locator)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    ax.yaxis.minorticks_off()
    explain(
        ax, "An axis that runs 0, 1, 10 and so on is logarithmic, so that the last few fish show."
    )


def height_for(rows: int) -> float:
    """Return the inches in which each row of a heat map shows."""
    for_names = 1.6 + _INCHES_PER_NAME * min(rows, 20)
    return min(max(for_names, 1.6 + _PIXELS_PER_ROW * rows / DPI), _TALLEST)


def interpolation_for(rows: int, columns: int) -> str:
    """Where there are more of them than pixels, they are blended, so that none is passed over."""
    if rows > (_TALLEST - 2) * DPI or columns > 2 * DPI:
        return "antialiased"
    return "nearest"


def heat_map(
    ax: Axes, values: Array, scenario: Model, norm: Normalize, label: str, nodes: Sequence[str]
) -> AxesImage:
    """Draw values[census, node], with each of the nodes as a row."""
    censuses, rows = values.shape
    start = scenario.calendar_start
    image = ax.imshow(
        values.T,
        extent=(start - 0.5, start + censuses - 0.5, rows - 0.5, -0.5),
        aspect="auto",
        cmap="cividis",
        norm=norm,
        interpolation=interpolation_for(rows, censuses),
    )
    _name_rows(ax, nodes)
    ax.set_xlabel("Year")
    years = np.repeat(start + np.arange(censuses), rows)
    names = pd.Index(nodes).take(np.tile(np.arange(rows), censuses))
    keep(ax, label, instead_of=image, x=years, name=names, value=values.ravel())
    return image


def _name_rows(ax: Axes, nodes: Sequence[str]) -> None:
    room = int((height_for(len(nodes)) - 1.6) / _INCHES_PER_NAME + 0.5)
    named = spread_evenly(len(nodes), room)
    ax.set_yticks(named, [literal(nodes[row], NODE_LETTERS) for row in named], size="small")
    if len(named) < len(nodes):
        explain(ax, f"Each of the {len(nodes):,} nodes is a row, and {len(named)} are named.")
