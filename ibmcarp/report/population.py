"""Figures of a run."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.report.style import (
    BLUE,
    NODE_LETTERS,
    ipm_line,
    legend_below,
    literal,
    mean_and_range,
    panels,
)
from ibmcarp.store.stored import Tables
from ipmref.resolved import resolve
from ipmref.scenario import Array, suggest

_MOST_NODES = 4
_MOST_GROUPS_IN_A_ROW = 4


class _Place(NamedTuple):
    """A node, or several that are added up."""

    name: str
    nodes: list[int]


@typed
def population(result: Tables, *, nodes: Sequence[str] | None = None) -> Figure:
    """The individuals' median, 50% and 90% ranges with the IPM over them, by node and group.

    With more than four nodes, it shows their total and the three fullest, unless given `nodes`.
    """
    scenario = result.scenario
    groups = resolve(scenario).groups
    counts = _counts(result)
    if isinstance(nodes, str):
        nodes = [nodes]
    named = _named_places(nodes or (), scenario.nodes)
    first_counts = next(iter(counts.values()))
    places = named or _fullest_places(first_counts.sum(axis=(0, 1, 3)), scenario.nodes)
    shown = list(product(places, range(len(groups))))
    columns = len(groups)
    if columns > _MOST_GROUPS_IN_A_ROW:
        columns = 3

    years = scenario.calendar_start + np.arange(scenario.years + 1)
    with panels(len(shown), columns, (3.3, 2.3), sharex=True) as (figure, axes):
        for ax, (place, group) in zip(axes, shown, strict=True):
            if "census" in counts:
                fish = counts["census"][:, :, place.nodes, group]
                _median_and_ranges(ax, years, fish.sum(axis=2))
            if "expected" in counts:
                (expected,) = counts["expected"]
                ipm_line(ax, years, expected[:, place.nodes, group].sum(axis=1))
            title: str = groups[group]
            if len(scenario.nodes) > 1:
                title = f"{literal(place.name, NODE_LETTERS)}: {title}"
            _, top = ax.get_ylim()
            ax.set(title=title, ylabel="Fish", ylim=(0, max(top, 1)))
        for ax in axes[-columns:]:
            ax.set_xlabel("Year")
        legend_below(figure, axes[0])
    return figure


def _counts(result: Tables) -> dict[str, Array]:
    """Return `census` and `expected`, if they are there, as [replicate, census, node, group]."""
    scenario = result.scenario
    shape = (-1, scenario.years + 1, len(scenario.nodes), len(resolve(scenario).groups))
    if "expected" not in result.tables:
        result.table("census")  # If that is not there either, its error says so.
    counts: dict[str, Array] = {}
    for name in ("census", "expected"):
        if name in result.tables:
            counts[name] = result.table(name)["count"].to_numpy().reshape(shape)
    return counts


def _named_places(names: Sequence[str], nodes: Sequence[str]) -> list[_Place]:
    places = []
    for name in names:
        if name not in nodes:
            raise InputError(f'"{name}" is not a node. {suggest(name, nodes)}')
        places.append(_Place(name, [nodes.index(name)]))
    return places


def _fullest_places(fish: Array, nodes: Sequence[str]) -> list[_Place]:
    """Return the nodes that ever hold fish, if they are few. Or else the total and the fullest."""
    each = [_Place(name, [node]) for node, name in enumerate(nodes)]
    occupied = np.flatnonzero(fish)
    if 0 < len(occupied) <= _MOST_NODES:
        return [each[node] for node in occupied]
    places = [_Place(f"All {len(nodes)} nodes", list(range(len(nodes))))]
    fullest_first = np.argsort(-fish)
    for node in fullest_first[: _MOST_NODES - 1]:
        if fish[node]:
            places.append(each[node])
    return places


def _median_and_ranges(ax: Axes, years: ArrayLike, fish: Array) -> None:
    """`fish` is [replicate, census]."""
    q05, q25, median, q75, q95 = np.quantile(fish, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    ax.fill_between(years, q05, q95, color=BLUE, alpha=0.15, lw=0, label="90% of replicates")
    ax.fill_between(years, q25, q75, color=BLUE, alpha=0.3, lw=0, label="50%")
    ax.plot(years, median, color=BLUE, ls="-", label="Median")


@typed
def lengths(result: Tables) -> Figure:
    """The length distribution of all fish at a few censuses, with the IPM's over it."""
    classes = result.lengths.groupby(["year", "shortest", "longest"])
    table = classes[["count", "expected"]].sum(min_count=1).reset_index()
    longest = table.loc[table["count"] > 0, "longest"].max()
    if np.isnan(longest):  # There are no fish.
        longest = table["longest"].max()
    years = table.groupby("year")
    unit = literal(result.scenario.length.unit)
    with panels(len(years), 2, (3.6, 2.3), sharex=True) as (figure, axes):
        for ax, (year, rows) in zip(axes, years, strict=True):
            _length_distribution(ax, rows)
            ax.set(
                title=f"Year {year}",
                ylabel=f"Fish per {unit}",
                xlim=(rows["shortest"].iloc[0], longest),
                ylim=(0, None),
            )
        for ax in axes[-2:]:
            ax.set_xlabel(f"Length ({unit})")
        legend_below(figure, axes[0])
    return figure


def _length_distribution(ax: Axes, classes: pd.DataFrame) -> None:
    edges = np.r_[classes["shortest"], classes["longest"].iloc[-1]]
    width = edges[1] - edges[0]
    density = classes["count"] / width
    ax.stairs(density, edges, fill=True, color=BLUE, alpha=0.45, label="Individuals' mean")
    if classes["expected"].notna().any():
        middles = edges[:-1] + width / 2
        ipm_line(ax, middles, classes["expected"] / width)


@typed
def heterozygosity(result: Tables) -> Figure:
    """Expected and observed heterozygosity, alleles at a locus, and F_ST if there are several nodes."""
    occupied = result.genetics.dropna(subset="he")
    means = occupied.groupby(["replicate", "year"])[["he", "ho", "alleles"]].mean()
    series = {"Heterozygosity": means["he"], "Alleles at a locus": means["alleles"]}
    if "fst" in result.tables:
        series["F_ST"] = result.fst.set_index(["replicate", "year"])["fst"].dropna()
    with panels(len(series), len(series), (3.3, 2.6)) as (figure, axes):
        for ax, (name, values) in zip(axes, series.items(), strict=True):
            mean_and_range(ax, values)
            if name == "Heterozygosity":
                top = 1.0
            else:
                top = 1.1 * ax.get_ylim()[1]
            ax.set(xlabel="Year", ylabel=name, ylim=(0, top))
        observed = means["ho"].groupby("year").mean()
        axes[0].plot(
            observed, color="black", ls=":", label="Observed, not expected, heterozygosity"
        )
        legend_below(figure, axes[0])
    return figure


@typed
def histories(result: Tables, *, fish: int = 8) -> Figure:
    """The growth of a few long-lived fish of the first recorded replicate."""
    if "histories" not in result.tables:
        result.table("histories")  # Its error says how to get them.
    rows = result._sample_histories()
    times_seen = rows["fish_id"].value_counts()
    long_lived = times_seen[times_seen >= times_seen.max() / 3].sort_index()
    positions = np.linspace(0, len(long_lived) - 1, min(fish, len(long_lived))).astype(int)
    chosen = long_lived.index[positions]
    rows = rows[rows["fish_id"].isin(chosen)]
    unit = literal(result.scenario.length.unit)
    with panels() as (figure, (ax,)):
        for fish_id, life in rows.groupby("fish_id"):
            ax.plot(life["year"], life["length"], marker=".", label=f"Fish {fish_id}")
        ax.set(xlabel="Year", ylabel=f"Length ({unit})", ylim=(0, None))
        if len(chosen):
            legend_below(figure, ax)
    return figure
