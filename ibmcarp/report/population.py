"""Figures of a run."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.report.style import BLUE, key_below, literal, panels
from ibmcarp.store.stored import Tables
from ipmref.resolved import resolve
from ipmref.scenario import suggest

_MOST_NODES = 4


@typed
def population(result: Tables, *, nodes: Sequence[str] | None = None) -> Figure:
    """The individuals' median, 50% and 90% ranges with the IPM over them, by node and group.

    With more than four nodes, it shows their total and the three fullest, unless given `nodes`.
    """
    scenario = result.scenario
    groups = resolve(result.scenario).groups
    shape = (-1, scenario.years + 1, len(scenario.nodes), len(groups))
    counts = {
        n: result.table(n)["count"].to_numpy().reshape(shape)
        for n in ("census", "expected")
        if n in result.tables
    }
    nodes = [nodes] if isinstance(nodes, str) else nodes
    for node in set(nodes or ()).difference(scenario.nodes):
        raise InputError(f'"{node}" is not a node. {suggest(node, scenario.nodes)}')
    sizes = next(iter(counts.values())).sum(axis=(0, 1, 3))
    rows = [
        (node, [scenario.nodes.index(node)])
        for node in nodes or scenario.nodes
        if nodes or sizes[scenario.nodes.index(node)]
    ]
    if not nodes and not 0 < len(rows) <= _MOST_NODES:
        fullest = [
            (scenario.nodes[n], [int(n)]) for n in np.argsort(-sizes)[: _MOST_NODES - 1] if sizes[n]
        ]
        rows = [(f"All {len(sizes)} nodes", list(range(len(sizes)))), *fullest]
    years = np.arange(scenario.years + 1)
    columns = len(groups) if len(groups) < 5 else 3
    with panels(len(rows) * len(groups), columns, (3.3, 2.3), sharex=True) as (figure, axes):
        for ax, ((name, chosen), g) in zip(
            axes, ((row, g) for row in rows for g in range(len(groups))), strict=True
        ):
            if "census" in counts:
                fish = counts["census"][:, :, chosen, g].sum(axis=2)
                outer, inner, median, *upper = np.quantile(
                    fish, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0
                )
                ax.fill_between(
                    years, outer, upper[1], color=BLUE, alpha=0.15, lw=0, label="90% of replicates"
                )
                ax.fill_between(years, inner, upper[0], color=BLUE, alpha=0.3, lw=0, label="50%")
                ax.plot(years, median, color=BLUE, ls="-", label="Median")
            if "expected" in counts:
                ax.plot(
                    years,
                    counts["expected"][0][:, chosen, g].sum(axis=1),
                    color="black",
                    ls="--",
                    lw=1.2,
                    label="IPM",
                )
            place = f"{literal(name, 24)}: " * (len(scenario.nodes) > 1)
            ax.set(title=place + groups[g], ylabel="Fish", ylim=(0, max(ax.get_ylim()[1], 1)))
        for ax in axes[-columns:]:
            ax.set_xlabel("Year")
        key_below(figure, axes[0])
    return figure


@typed
def lengths(result: Tables) -> Figure:
    """The length distribution of all fish at a few censuses, with the IPM's over it."""
    table = (
        result.lengths.groupby(["year", "shortest", "longest"])[["count", "expected"]]
        .sum(min_count=1)
        .reset_index()
    )
    longest = table.loc[table["count"] > 0, "longest"].max()
    years = table.groupby("year")
    unit = literal(result.scenario.length.unit)
    with panels(len(years), 2, (3.6, 2.3), sharex=True) as (figure, axes):
        for ax, (year, rows) in zip(axes, years, strict=True):
            edges = np.r_[rows["shortest"], rows["longest"].iloc[-1]]
            width = edges[1] - edges[0]
            ax.stairs(
                rows["count"] / width,
                edges,
                fill=True,
                color=BLUE,
                alpha=0.45,
                label="Individuals' mean",
            )
            if rows["expected"].notna().any():
                ax.plot(
                    edges[:-1] + width / 2,
                    rows["expected"] / width,
                    color="black",
                    ls="--",
                    lw=1.2,
                    label="IPM",
                )
            ax.set(
                title=f"Year {year}",
                ylabel=f"Fish per {unit}",
                xlim=(edges[0], edges[-1] if np.isnan(longest) else longest),
                ylim=(0, None),
            )
        for ax in axes[-2:]:
            ax.set_xlabel(f"Length ({unit})")
        key_below(figure, axes[0])
    return figure


@typed
def heterozygosity(result: Tables) -> Figure:
    """Expected and observed heterozygosity, alleles at a locus, and F_ST if there are several nodes."""
    means = (
        result.genetics.dropna(subset="he")
        .groupby(["replicate", "year"])[["he", "ho", "alleles"]]
        .mean()
    )
    series = {"Heterozygosity": means["he"], "Alleles at a locus": means["alleles"]}
    if "fst" in result.tables:
        series["F_ST"] = result.fst.set_index(["replicate", "year"])["fst"].dropna()
    with panels(len(series), len(series), (3.3, 2.6)) as (figure, axes):
        for ax, (name, values) in zip(axes, series.items(), strict=True):
            years = values.groupby("year")
            low = years.quantile(0.05)
            mean = years.mean()
            ax.fill_between(
                mean.index,
                low,
                years.quantile(0.95),
                color=BLUE,
                alpha=0.2,
                lw=0,
                label="90% of replicates",
            )
            ax.plot(mean, color=BLUE, ls="-", label="Mean")
            ax.set(
                xlabel="Year", ylabel=name, ylim=(0, 1 if ax is axes[0] else 1.1 * ax.get_ylim()[1])
            )
        axes[0].plot(
            means["ho"].groupby("year").mean(),
            color="black",
            ls=":",
            label="Observed, not expected, heterozygosity",
        )
        key_below(figure, axes[0])
    return figure


@typed
def histories(result: Tables, *, fish: int = 8) -> Figure:
    """The growth of a few long-lived fish of the first recorded replicate."""
    if "histories" not in result.tables:
        result.table("histories")
    rows = result._sample_histories()
    spans = rows["fish_id"].value_counts()
    spans = spans[spans >= spans.max() / 3].sort_index()
    chosen = spans.index[np.linspace(0, len(spans) - 1, min(fish, len(spans))).astype(int)]
    with panels() as (figure, (ax,)):
        for fish_id, life in rows[rows["fish_id"].isin(chosen)].groupby("fish_id"):
            ax.plot(life["year"], life["length"], marker=".", label=f"Fish {fish_id}")
        ax.set(
            xlabel="Year", ylabel=f"Length ({literal(result.scenario.length.unit)})", ylim=(0, None)
        )
        if len(chosen):
            key_below(figure, ax)
    return figure
