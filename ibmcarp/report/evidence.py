"""Figures of `check`."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ibmcarp.argument_types import typed
from ibmcarp.report.marks import height_for, interpolation_for, mark_control
from ibmcarp.report.style import (
    BLUE,
    NODE_LETTERS,
    ORANGE,
    RED,
    band,
    explain,
    ipm_line,
    keep,
    legend_below,
    literal,
    panels,
    tolerance_line,
)
from ibmcarp.report.variants import spread_evenly
from ibmcarp.store.stored import Tables

_MOST_NAMES = 24  # of nodes and groups, down an axis
_SHOWN_ERRORS = (0.1, 10)  # percent
_NO_FISH = "white"
_EXACT = "#cccccc"


@typed
def checks(result: Tables) -> Figure:
    """The evidence of the cross-check: gaps in the mean, convergence, the mesh and the bias."""
    drawings = []
    if "check_means" in result.tables and len(
        result.check_means.query("tested and year > year.min()")
    ):
        drawings.append(_gaps_in_the_mean)
    if "check_convergence" in result.tables:
        drawings.append(_convergence)
    if "check_mesh" in result.tables:
        drawings.append(_mesh_error)
    if "check_bias" in result.tables:
        drawings.append(_bias)
    with panels(max(len(drawings), 1), 2, (4.1, 3)) as (figure, axes):
        for ax, draw in zip(axes, drawings, strict=False):
            draw(ax, result)
    return figure


def _gaps_in_the_mean(ax: Axes, result: Tables) -> None:
    table = result.check_means.query("tested and ipm > 0 and year > year.min()")
    gap = table["individuals"] / table["ipm"] - 1
    ax.plot(table["year"], 100 * gap, ".", ls="", ms=3)
    ax.axhline(0, color="black", lw=0.8)
    ax.set(
        title="Large-scale mean, by node and group", xlabel="Year", ylabel="Gap from the IPM (%)"
    )


def _convergence(ax: Axes, result: Tables) -> None:
    table = result.check_convergence
    fish = table["fish"].to_numpy()
    error = 100 * table["error"].to_numpy()
    in_theory = error[0] * np.sqrt(fish[0] / fish)
    ax.loglog(fish, error, "o", ls="", label="Measured")
    ax.loglog(fish, in_theory, color="grey", label="Slope \u22121/2")
    ax.set(title="Convergence", xlabel="Fish", ylabel="A replicate's gap from the IPM (%)")
    ax.legend()


def _mesh_error(ax: Axes, result: Tables) -> None:
    points = result.check_mesh["points"]
    error = result.check_mesh["error"].clip(1e-12, 1e3)  # to fit a logarithmic axis
    ax.loglog(points, 100 * error, marker="o")
    tolerance_line(ax, result.options["tolerance"])
    ax.set_xticks(points, points)
    ax.set_xticks([], minor=True)
    ax.axvline(result.scenario.mesh.points, color="black", lw=0.8, label="This mesh")
    ax.set(title="Mesh", xlabel="Points", ylabel="Largest error (%)")
    ax.legend()


def _bias(ax: Axes, result: Tables) -> None:
    table = result.check_bias
    mean = table["individuals"]
    margin = table.get("margin", 1.96 * table["standard_error"])  # An older folder has none.
    table = table.assign(lower=mean - margin, upper=mean + margin)
    band(ax, table["year"], table, column="individuals", label="Individuals' mean")
    ipm_line(ax, table["year"], table["ipm"])
    ax.set(title="At the scenario's own size", xlabel="Year", ylabel="Fish", ylim=(0, None))
    mark_control(ax, [result.scenario])
    ax.legend()


@typed
def coverage(result: Tables) -> Figure:
    """Which counts `check` tested, by year, node and group, and how small an error it could see."""
    table = result.check_coverage
    keys = ["year", "node", "group"]
    if "check_windows" in result.tables:
        table = table.merge(result.check_windows, on=keys, how="left")
    else:
        table = table.assign(ipm=np.nan, smallest_error=np.nan, agrees=True)
    censuses = table["year"].nunique()

    def image(values: pd.Series) -> np.ndarray:
        return values.to_numpy(np.float64).reshape(censuses, -1).T

    smallest = 100 * table["smallest_error"]
    is_shaded = table["tested"] & (smallest <= _SHOWN_ERRORS[1])
    kinds = {
        "No fish": (table["tested"] & (table["ipm"] == 0), _NO_FISH),
        "Tested without a restart": (table["tested"] & ~is_shaded & (table["ipm"] != 0), _EXACT),
        "Not tested": (~table["tested"], ORANGE),
        "The engines differ": (table["agrees"].eq(False), RED),
    }
    cells = table[table["year"] == table["year"].min()]
    with panels() as (figure, (ax,)):
        figure.set_size_inches(
            8.4, max(2.2 + 0.2 * min(len(cells), _MOST_NAMES), height_for(len(cells)))
        )
        interpolation = interpolation_for(len(cells), censuses // 3)
        start = result.scenario.calendar_start
        extent = (start - 0.5, start + censuses - 0.5, len(cells) - 0.5, -0.5)
        shades = mpl.colormaps["Blues_r"](np.linspace(0, 0.75, 64))
        drawn = ax.imshow(
            image(smallest.where(is_shaded)),
            cmap=ListedColormap(shades),
            norm=LogNorm(*_SHOWN_ERRORS),
            extent=extent,
            aspect="auto",
            interpolation=interpolation,
        )
        names = table["node"].astype(str) + ", " + table["group"].astype(str)
        shaded = {
            "x": table["year"][is_shaded],
            "name": names[is_shaded],
            "value": smallest[is_shaded],
        }
        keep(ax, "Smallest error seen (%)", instead_of=drawn, **shaded)
        explain(ax, "Each count that was tested, by year.")
        if is_shaded.any():
            explain(
                ax,
                "Blue is the smallest error that a restart from the IPM would catch 19 times in 20.",
            )
        key = []
        for label, (chosen, colour) in kinds.items():
            if chosen.any():
                marked = np.where(image(chosen) > 0, 1.0, np.nan)
                layer = ax.imshow(
                    marked,
                    cmap=ListedColormap([colour]),
                    extent=extent,
                    aspect="auto",
                    interpolation=interpolation,
                )
                keep(ax, label, instead_of=layer, x=table["year"][chosen], name=names[chosen])
                key.append(Patch(facecolor=colour, edgecolor="grey", label=label))
        figure.colorbar(drawn, label="Smallest error seen (%)", format="%g", extend="min")
        _name_cells(ax, cells, several_nodes=len(result.scenario.nodes) > 1)
        ax.set(xlabel="Year")
        figure.legend(handles=key, loc="outside lower center", ncols=len(kinds))
    return figure


def _name_cells(ax: Axes, cells: pd.DataFrame, *, several_nodes: bool) -> None:
    rows = spread_evenly(len(cells), _MOST_NAMES)
    names = []
    for node, group in cells.iloc[rows][["node", "group"]].to_numpy():
        names.append(f"{literal(node, NODE_LETTERS)}, {group}" if several_nodes else group)
    ax.set_yticks(rows, names)


@typed
def kernel_audit(result: Tables) -> Figure:
    """Another program's kernel, column by column, beside the converged one and the individuals."""
    table = result.check_kernel
    unit = literal(result.scenario.length.unit)
    x = table["length"]
    label = f"Length ({unit})"
    if not x.is_unique:
        x = pd.Series(np.arange(1, len(table) + 1))
        label = "Column of the matrix"
    with panels(4, 2, (4.8, 3)) as (figure, (mass, next_length, gap, tail)):
        for ax, column in ((mass, "mass"), (next_length, "next_length")):
            ax.plot(
                x, table[f"individuals_{column}"], ".", ms=3, ls="", color=BLUE, label="Individuals"
            )
            ax.plot(
                x, table[f"converged_{column}"], color="black", ls="--", lw=1.2, label="Converged"
            )
            ax.plot(x, table[column], color=RED, ls="-", lw=1.2, label="Your kernel")
        mass.set_yscale("symlog", linthresh=1)
        mass.yaxis.set_major_formatter("{x:g}")
        mass.set(
            title="Sum of each column", xlabel=label, ylabel="Females next year", ylim=(0, None)
        )
        next_length.set(title="Their mean length", xlabel=label, ylabel=f"Length ({unit})")

        limit = 100 * result.options["tolerance"]
        gap.axhspan(-limit, limit, color="grey", alpha=0.3, lw=0)
        gap.plot(x, 100 * table["mass_gap"], color=RED, ls="-", lw=1.2)
        gap.set(title="Mass gained or lost", xlabel=label, ylabel="Gap from the converged (%)")
        tail.axhspan(0, limit, color="grey", alpha=0.3, lw=0)
        tail.plot(x, 100 * table["shape_gap"], color=RED, ls="-", lw=1.2)
        tail.set(title="The worst tail", xlabel=label, ylabel="Gap from the converged (%)")
        for ax in (mass, next_length, gap, tail):
            ax.fill_between(
                x,
                0,
                1,
                where=~table["reached"],
                transform=ax.get_xaxis_transform(),
                color=ORANGE,
                alpha=0.15,
                lw=0,
                label="Next to no fish",
            )
        legend_below(figure)
    return figure
