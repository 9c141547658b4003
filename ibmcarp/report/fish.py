"""Figures of a run's lengths, genes and single fish."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ibmcarp import defaults
from ibmcarp.argument_types import typed
from ibmcarp.report.marks import mark_control
from ibmcarp.report.style import (
    BLUE,
    explain,
    ipm_line,
    legend_below,
    literal,
    mean_and_range,
    panels,
)
from ibmcarp.store.stored import Tables
from ibmcarp.words import plural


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
        replicates = min(result.options["replicates"], defaults.MEASURED_REPLICATES)
        explain(
            axes[0],
            f"All nodes and groups together, as a mean over {plural(replicates, 'replicate')}.",
        )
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
        legend_below(figure)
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
        explain(axes[0], "Means over the occupied nodes and the loci.")
        for ax, (name, values) in zip(axes, series.items(), strict=True):
            mean_and_range(ax, values)
            if name == "Heterozygosity":
                top = 1.0
            else:
                top = 1.1 * ax.get_ylim()[1]
            ax.set(xlabel="Year", ylabel=name, ylim=(0, top))
            mark_control(ax, [result.scenario])
        observed = means["ho"].groupby("year").mean()
        axes[0].plot(
            observed, color="black", ls=":", label="Observed, not expected, heterozygosity"
        )
        legend_below(figure)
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
            explain(ax, f"{len(chosen)} of the longer-lived fish of one replicate.")
            mark_control(ax, [result.scenario])
            legend_below(figure)
        else:
            explain(ax, "The first recorded replicate has no fish.")
    return figure
