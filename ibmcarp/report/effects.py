"""The figure of `sensitivity`."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ibmcarp import defaults
from ibmcarp.argument_types import typed
from ibmcarp.report.estimates import MOST_ROWS, dots
from ibmcarp.report.labels import measure_label
from ibmcarp.report.marks import mark_control
from ibmcarp.report.style import (
    COLOURS,
    DASHES,
    band,
    explain,
    keep,
    legend_below,
    literal,
    panels,
    wrapped,
)
from ibmcarp.store.stored import Tables

_EFFECTS = ["elasticity", "mu_star", "sigma", "first_order", "total_order"]


@typed
def sensitivity(result: Tables) -> Figure:
    """Elasticities, through time for the growth rate, or the indices of a global method."""
    table = result.sensitivity
    table = table[table["measure"].isin(_EFFECTS)]
    with panels() as (figure, (ax,)):
        if "year" in table:
            _yearly_elasticities(ax, result, table)
            ax.set(xlabel="Year", ylabel="Elasticity of the yearly growth rate")
            mark_control(ax, [result.scenario], result.options.get("nodes"))
            legend_below(figure, 3)
        else:
            _effects_of_keys(ax, table)
            measure = measure_label(result.options["measure"], result)
            ax.set_xlabel(wrapped(f"Effect on: {measure}", 50))
            legend_below(figure)
    return figure


def _explain_keys(ax: Axes, drawn: int, table: pd.DataFrame) -> None:
    if (table["measure"] == "elasticity").any():
        explain(
            ax, "An elasticity is the percentage change in the measure for each 1% change in a key."
        )
    if drawn < table["key"].nunique():
        explain(
            ax, f"{drawn} of the {table['key'].nunique()} keys are drawn. The table has them all."
        )


def _effects_of_keys(ax: Axes, table: pd.DataFrame) -> None:
    keys = list(table["key"].unique())[:MOST_ROWS]
    _explain_keys(ax, len(keys), table)
    effects = table.groupby("measure", observed=True)
    for (effect, rows), marker in zip(effects, "os", strict=False):
        label = str(effect).replace("_", " ")
        dots(ax, keys, rows, "key", marker=marker, label=label)
    ax.axvline(0, color="grey", lw=0.8, ls="-")


def _yearly_elasticities(ax: Axes, result: Tables, table: pd.DataFrame) -> None:
    """Beside the last year stands each key's long-run value, by which the summary ranks them."""
    has_long_run = "sensitivity_long_run" in result.tables
    if has_long_run:
        ranked = result.sensitivity_long_run.query("measure == 'elasticity'")
    else:
        ranked = table
    sizes = ranked["estimate"].abs().fillna(0)
    greatest = sizes.groupby(ranked["key"], observed=True).max()
    keys = greatest.nlargest(len(COLOURS)).index
    _explain_keys(ax, len(keys), table)
    years = result.scenario.years
    end = result.scenario.calendar_start + years

    for rank, key in enumerate(keys):
        colour = COLOURS[rank]
        rows = table[table["key"] == key]
        band(ax, rows["year"], rows, color=colour, ls=DASHES[rank], label=literal(key))
        if has_long_run:
            long_run = ranked[ranked["key"] == key].iloc[0]
            at = end + years * rank / 80  # side by side, so that their intervals do not overlap
            estimate, lower, upper = long_run[["estimate", "lower", "upper"]]
            ax.vlines(at, lower, upper, color=colour, lw=1)
            (dot,) = ax.plot(at, estimate, color=colour, marker="o", ls="", ms=5)
            keep(
                ax,
                f"{key}, in the long run",
                instead_of=dot,
                y=[estimate],
                lower=[lower],
                upper=[upper],
            )
    if has_long_run:
        last_quarter = defaults.long_run_years(years)
        ax.axvspan(end - last_quarter - 0.5, end - 0.5, color="black", alpha=0.06, lw=0)
        ax.plot([], [], color="grey", marker="o", ls="", ms=5, label="Long run (shaded years)")
