"""Figures of `risk`, `variance` and `recovery`."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ibmcarp.argument_types import typed
from ibmcarp.report.style import (
    BLUE,
    NODE_LETTERS,
    band,
    counted,
    legend_below,
    literal,
    panels,
    tolerance_line,
)
from ibmcarp.store.stored import Tables
from ibmcarp.words import number

_MOST_LINES = 6
_MOST_NODE_NAMES = 12
_MOST_SIZES_WITH_FINE_TICKS = 5
_WIDE_RANGE = 20  # the ratio of the greatest mean to the least that calls for a logarithmic axis
_SHARES = {
    "demographic_share": "Demography",
    "environmental_share": "Environment",
    "parameter_share": "Parameters",
}
_PERCENT = (-2, 102)  # the limits of an axis, with room for a line at either end


@typed
def risk(result: Tables) -> Figure:
    """The chance of quasi-extinction or establishment by year, with its 95% interval."""
    ever = result.risk
    now = result.risk_years.query("measure == 'terminal_risk'")
    with panels() as (figure, (ax,)):
        band(
            ax, ever["year"], ever, column="probability", scale=100, label="In that year or before"
        )
        side = "at or below"
        if result.options.get("event") == "establishment":
            side = "above"
        elif not np.array_equal(now["estimate"], ever["probability"]):
            band(ax, now["year"], now, scale=100, label="In that year")
            ax.legend()
        title = f"{counted(result.options)} {side} {result.options['threshold']:,}"
        ax.set(title=title, xlabel="Year", ylabel="Probability (%)", ylim=_PERCENT)
    return figure


@typed
def viability(result: Tables) -> Figure:
    """Risk against the threshold, the year of first loss, and the mean size."""
    by_year = result.risk_years
    fish = counted(result.options)
    with panels(3, size=(3.4, 2.9)) as (figure, (left, middle, right)):
        _risk_by_threshold(left, result.risk_thresholds, fish)
        _first_losses(middle, _rows_of(by_year, "first_loss"))
        _mean_sizes(right, by_year, fish)
    return figure


def _rows_of(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    return table[table["measure"] == measure]


def _risk_by_threshold(ax: Axes, table: pd.DataFrame, fish: str) -> None:
    for measure, label in (("risk", "In any year"), ("terminal_risk", "At the end")):
        rows = _rows_of(table, measure)
        band(ax, rows["threshold"], rows, scale=100, label=label)
    ax.set_xscale("symlog", linthresh=1, linscale=0.4)
    ax.set(
        xlabel=f"Threshold ({fish.lower()})",
        ylabel="At or below it (%)",
        xlim=(0, None),
        ylim=_PERCENT,
    )
    ax.legend()


def _first_losses(ax: Axes, rows: pd.DataFrame) -> None:
    ax.bar(rows["year"], 100 * rows["estimate"], width=1, color=BLUE)
    ax.set(xlabel="Year of first loss", ylabel="Replicates (%)", ylim=(0, None))
    never_lost = 1 - rows["estimate"].sum()
    ax.set_title(f"{never_lost:.0%} outlast the run")


def _mean_sizes(ax: Axes, table: pd.DataFrame, fish: str) -> None:
    for measure, label in (("size", "All replicates"), ("size_if_surviving", "Survivors")):
        rows = _rows_of(table, measure)
        band(ax, rows["year"], rows, label=label)
    ax.set(xlabel="Year", ylabel=f"{fish} (mean)", ylim=(0, None))
    ax.legend()


@typed
def occupancy(result: Tables) -> Figure:
    """The chance that each node holds any of the counted fish."""
    table = result.occupancy
    nodes = result.scenario.nodes
    with panels() as (figure, (ax,)):
        if len(nodes) <= _MOST_LINES:
            _occupancy_lines(figure, ax, table)
        else:
            _occupancy_shades(figure, ax, table, nodes)
        ax.set_xlabel("Year")
    return figure


def _occupancy_lines(figure: Figure, ax: Axes, table: pd.DataFrame) -> None:
    for node, rows in table.groupby("node", observed=True):
        name = literal(node, NODE_LETTERS)
        band(ax, rows["year"], rows, column="probability", scale=100, label=name)
    ax.set(ylabel="Occupied (%)", ylim=_PERCENT)
    legend_below(figure, ax, 3)


def _occupancy_shades(figure: Figure, ax: Axes, table: pd.DataFrame, nodes: Sequence[str]) -> None:
    chance = table["probability"].to_numpy().reshape(-1, len(nodes))  # [census, node]
    image = ax.imshow(100 * chance.T, aspect="auto", cmap="cividis", vmin=0, vmax=100)
    figure.colorbar(image, label="Occupied (%)")
    step = math.ceil(len(nodes) / _MOST_NODE_NAMES)
    named = range(0, len(nodes), step)
    ax.set_yticks(named, [literal(nodes[node], NODE_LETTERS) for node in named])


@typed
def variance(result: Tables) -> Figure:
    """The shares of the variance, and the IPM's error against the population's size."""
    with panels(2, size=(4, 3)) as (figure, (left, right)):
        if result.scenario.uncertain:
            for measure, label in _SHARES.items():
                share = _rows_of(result.variance, measure)
                band(left, share["year"], share, scale=100, label=label)
            left.legend()
            left.set_ylabel("Share of variance (%)")
        else:
            share = _rows_of(result.variance, "demographic_share")
            band(left, share["year"], share, scale=100)
            left.set_ylabel("Demographic share of variance (%)")
        left.set(xlabel="Year", ylim=_PERCENT)
        _gap_by_size(right, result)
    return figure


def _gap_by_size(ax: Axes, result: Tables) -> None:
    sizes = result.variance_scales.query("fewest > 0 and gap > 0")
    band(ax, sizes["fewest"], sizes, column="gap", scale=100, marker="o")
    own_size = sizes.query("scale == 1")
    ax.plot(own_size["fewest"], 100 * own_size["gap"], "ks", ls="", label="This scenario")
    tolerance_line(ax, result.options["tolerance"])
    ax.set(
        xlabel=f"{counted(result.options)} at their fewest, in the IPM",
        ylabel="Typical gap in the worst year (%)",
    )
    if len(sizes):  # On these axes, the line crosses the tolerance at the limit.
        _log_axes(ax, fine_ticks=len(sizes) <= _MOST_SIZES_WITH_FINE_TICKS)
    if "variance_limit" in result.tables and result.variance_limit["estimate"].notna().all():
        limit = result.variance_limit["estimate"].iloc[0]
        ax.axvline(limit, color="black", ls="--", lw=1, label=f"Limit, {number(limit)}")
    ax.legend()


def _log_axes(ax: Axes, *, fine_ticks: bool) -> None:
    """Make both axes logarithmic, with plain numbers at their ticks."""
    ticks_in_decade = [1]
    if fine_ticks:
        ticks_in_decade = [1, 2, 5]
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=ticks_in_decade))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axis.set_minor_formatter(NullFormatter())


@typed
def recovery(result: Tables) -> Figure:
    """The mean count, and the mean number of released fish, on each engine."""
    table = result.recovery_years
    with panels(2, size=(4, 3)) as (figure, (left, right)):
        _means_by_engine(left, _rows_of(table, "size"), counted(result.options))
        _means_by_engine(right, _rows_of(table, "released"), "Released fish")
        untreated = _rows_of(table, "size_without_releases")
        if len(untreated):
            first_engine = untreated["engine"].iloc[0]
            rows = untreated[untreated["engine"] == first_engine]
            left.plot(
                rows["year"], rows["estimate"], color="grey", ls=":", label="Without releases"
            )
        legend_below(figure, left)
    return figure


def _means_by_engine(ax: Axes, table: pd.DataFrame, fish: str) -> None:
    for engine, rows in table.groupby("engine"):
        label = "IPM" if engine == "ipm" else "Individuals"
        band(ax, rows["year"], rows, label=label)
    means = table["estimate"]
    if means.min() < means.max() / _WIDE_RANGE:
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set(xlabel="Year", ylabel=f"{fish} (mean)", ylim=(0, None))
