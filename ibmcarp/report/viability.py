"""Figures of `risk`, `variance`, `recovery` and `check`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ibmcarp.argument_types import typed
from ibmcarp.report.style import BLUE, band, counted, key_below, literal, panels
from ibmcarp.store.stored import Tables
from ibmcarp.words import number

_MOST_LINES = 6
_PERCENT = (-2, 102)


@typed
def risk(result: Tables) -> Figure:
    """The chance of quasi-extinction by year, with its 95% interval."""
    ever = result.risk
    now = result.risk_years.query("measure == 'terminal_risk'")
    with panels() as (figure, (ax,)):
        band(
            ax, ever["year"], ever, column="probability", scale=100, label="In that year or before"
        )
        if not np.array_equal(now["estimate"], ever["probability"]):
            band(ax, now["year"], now, scale=100, label="In that year")
            ax.legend()
        title = f"{counted(result.options)} at or below {result.options['threshold']:,}"
        ax.set(title=title, xlabel="Year", ylabel="Probability (%)", ylim=_PERCENT)
    return figure


@typed
def viability(result: Tables) -> Figure:
    """Risk against the threshold, the year of first loss, and the mean size."""
    years = result.risk_years.groupby("measure", observed=True)
    what = counted(result.options)
    with panels(3, size=(3.4, 2.9)) as (figure, (curve, times, sizes)):
        for measure, label in (("risk", "In any year"), ("terminal_risk", "At the end")):
            rows = result.risk_thresholds[result.risk_thresholds["measure"] == measure]
            band(curve, rows["threshold"], rows, scale=100, label=label)
        curve.set_xscale("symlog", linthresh=1, linscale=0.4)
        curve.set(
            xlabel=f"Threshold ({what.lower()})",
            ylabel="At or below it (%)",
            xlim=(0, None),
            ylim=_PERCENT,
        )
        first = years.get_group("first_loss")
        times.bar(first["year"], 100 * first["estimate"], width=1, color=BLUE)
        times.set(xlabel="Year of first loss", ylabel="Replicates (%)", ylim=(0, None))
        times.set_title(f"{1 - first['estimate'].sum():.0%} outlast the run")
        for measure, label in (("size", "All replicates"), ("size_if_surviving", "Survivors")):
            band(sizes, first["year"], years.get_group(measure), label=label)
        sizes.set(xlabel="Year", ylabel=f"{what} (mean)", ylim=(0, None))
        curve.legend()
        sizes.legend()
    return figure


@typed
def occupancy(result: Tables) -> Figure:
    """The chance that each node holds any of the counted fish."""
    table = result.occupancy
    nodes = result.scenario.nodes
    with panels() as (figure, (ax,)):
        if len(nodes) <= _MOST_LINES:
            for node, rows in table.groupby("node", observed=True):
                band(
                    ax, rows["year"], rows, column="probability", scale=100, label=literal(node, 24)
                )
            ax.set(ylabel="Occupied (%)", ylim=_PERCENT)
            key_below(figure, ax, 3)
        else:
            shares = 100 * table["probability"].to_numpy().reshape(-1, len(nodes)).T
            figure.colorbar(
                ax.imshow(shares, aspect="auto", cmap="cividis", vmin=0, vmax=100),
                label="Occupied (%)",
            )
            ticks = range(0, len(nodes), -(-len(nodes) // 12))
            ax.set_yticks(ticks, [literal(nodes[n], 24) for n in ticks])
        ax.set_xlabel("Year")
    return figure


@typed
def variance(result: Tables) -> Figure:
    """The demographic share of the variance, and the IPM's error against the population's size."""
    share = result.variance.query("measure == 'demographic_share'")
    rungs = result.variance_scales.query("fewest > 0 and gap > 0")
    with panels(2, size=(4, 3)) as (figure, (parts, ladder)):
        band(parts, share["year"], share, scale=100)
        parts.set(xlabel="Year", ylabel="Demographic share of variance (%)", ylim=_PERCENT)
        band(ladder, rungs["fewest"], rungs, column="gap", scale=100, marker="o")
        own = rungs.query("scale == 1")
        ladder.plot(own["fewest"], 100 * own["gap"], "ks", ls="", label="This scenario")
        ladder.axhline(100 * result.options["tolerance"], color="grey", ls=":", label="Tolerance")
        ladder.set(
            xlabel=f"{counted(result.options)} at their fewest, in the IPM",
            ylabel="Typical gap in the worst year (%)",
        )
        if len(rungs):  # On these axes, the line crosses the tolerance at the limit.
            ladder.set(xscale="log", yscale="log")
            for axis in (ladder.xaxis, ladder.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 2, 5) if len(rungs) < 6 else (1,)))
                axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
                axis.set_minor_formatter(NullFormatter())
        if "variance_limit" in result.tables and result.variance_limit["estimate"].notna().all():
            limit = result.variance_limit["estimate"].iloc[0]
            ladder.axvline(limit, color="black", ls="--", lw=1, label=f"Limit, {number(limit)}")
        ladder.legend()
    return figure


@typed
def recovery(result: Tables) -> Figure:
    """The mean count, and the mean number of released fish, on each engine."""
    table = result.recovery_years
    with panels(2, size=(4, 3)) as (figure, axes):
        for ax, measure, name in zip(
            axes, ("size", "released"), (counted(result.options), "Released fish"), strict=True
        ):
            for engine, rows in table[table["measure"] == measure].groupby("engine"):
                band(ax, rows["year"], rows, label="IPM" if engine == "ipm" else "Individuals")
            means = table.loc[table["measure"] == measure, "estimate"]
            if means.min() < means.max() / 20:
                ax.set_yscale("symlog", linthresh=1, linscale=0.4)
            ax.set(xlabel="Year", ylabel=f"{name} (mean)", ylim=(0, None))
        untreated = table[table["measure"] == "size_without_releases"]
        if len(untreated):
            rows = untreated[untreated["engine"] == untreated["engine"].iloc[0]]
            axes[0].plot(
                rows["year"], rows["estimate"], color="grey", ls=":", label="Without releases"
            )
        key_below(figure, axes[0])
    return figure


@typed
def checks(result: Tables) -> Figure:
    """The evidence of the cross-check: gaps in the mean, convergence, the mesh and the bias."""
    names = [
        n
        for n in ("check_means", "check_convergence", "check_mesh", "check_bias")
        if n in result.tables
    ]
    if "check_means" in names and result.check_means.query("tested and year > 0").empty:
        names.remove("check_means")
    with panels(max(len(names), 1), 2, (4.1, 3)) as (figure, axes):
        for ax, name in zip(axes, names, strict=False):
            table = result.table(name)
            if name == "check_means":
                table = table.query("tested and ipm > 0 and year > 0")
                ax.plot(
                    table["year"], 100 * (table["individuals"] / table["ipm"] - 1), ".", ls="", ms=3
                )
                ax.axhline(0, color="black", lw=0.8)
                ax.set(
                    title="Large-scale mean, by node and group",
                    xlabel="Year",
                    ylabel="Gap from the IPM (%)",
                )
            elif name == "check_convergence":
                fish = table["fish"].to_numpy()
                error = 100 * table["error"].to_numpy()
                ax.loglog(fish, error, "o", ls="", label="Measured")
                ax.loglog(
                    fish, error[0] * np.sqrt(fish[0] / fish), color="grey", label="Slope \u22121/2"
                )
                ax.set(
                    title="Convergence", xlabel="Fish", ylabel="A replicate's gap from the IPM (%)"
                )
                ax.legend()
            elif name == "check_mesh":
                ax.loglog(table["points"], 100 * table["error"].clip(1e-12, 1e3), marker="o")
                ax.axhline(
                    100 * result.options["tolerance"], color="grey", ls=":", label="Tolerance"
                )
                ax.set_xticks(table["points"], table["points"])
                ax.set_xticks([], minor=True)
                ax.axvline(result.scenario.mesh.points, color="black", lw=0.8, label="This mesh")
                ax.set(title="Mesh", xlabel="Points", ylabel="Largest error (%)")
                ax.legend()
            else:
                half = 2 * table["standard_error"]
                table = table.assign(
                    lower=table["individuals"] - half, upper=table["individuals"] + half
                )
                band(ax, table["year"], table, column="individuals", label="Individuals' mean")
                ax.plot(table["year"], table["ipm"], color="black", ls="--", lw=1.2, label="IPM")
                ax.set(
                    title="At the scenario's own size", xlabel="Year", ylabel="Fish", ylim=(0, None)
                )
                ax.legend()
    return figure
