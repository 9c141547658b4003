"""Figures of `sweep`, `solve` and `sensitivity`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ibmcarp.argument_types import typed
from ibmcarp.report.style import COLOURS, DASHES, band, counted, key_below, literal, panels
from ibmcarp.store.stored import Tables

_MOST_ROWS = 25


def _axis(measure: str, options: Any) -> tuple[str, float]:
    """Return a measure's label, and the factor on its values."""
    what = counted(options)
    return {
        "risk": (f"Risk of {options['threshold']:,} or fewer (%)", 100.0),
        "recovered": ("Recovered (%)", 100.0),
        "final_size": (f"{what} at the end", 1.0),
        "minimum_size": (f"{what} at their fewest", 1.0),
        "recovery_time": ("Recovery time (years)", 1.0),
        "persistence": ("Persistence (years)", 1.0),
    }[measure]


def _spread_out(ax: Axes, values: pd.Series) -> None:
    positive = values[values > 0]
    if len(positive) and values.min() >= 0 and positive.max() >= 50 * positive.min():
        ax.set_xscale("log") if values.min() > 0 else ax.set_xscale(
            "symlog", linthresh=positive.min()
        )


def _uncensored(rows: pd.DataFrame) -> pd.DataFrame:
    """Blank the times that outlast the run. `_mark_bounds` draws what is known of them."""
    cut = rows["censored"] > 0 if "censored" in rows else pd.Series(False, rows.index)
    return rows.assign(estimate=rows["estimate"].mask(cut), lower=rows["lower"].mask(cut))


def _mark_bounds(ax: Axes, rows: pd.DataFrame, places: Any, *, upright: bool = True) -> None:
    """Draw their lower bounds, in the colour of the last line."""
    if "censored" not in rows:
        return
    cut = (rows["censored"] > 0).to_numpy()
    bounds = rows["lower"].to_numpy()[cut]
    at = np.asarray(places)[cut]
    style: Any = {"color": ax.lines[-1].get_color(), "ls": "", "fillstyle": "none"}
    if upright:
        ax.plot(at, bounds, marker="^", **style)
    else:
        ax.plot(bounds, at, marker=">", **style)


def _dots(
    ax: Axes, names: list[str], rows: pd.DataFrame, by: str, scale: float = 1, **style: Any
) -> None:
    rows = rows[rows[by].isin(names)]
    places = [names.index(name) for name in rows[by]]
    known = _uncensored(rows)
    values = scale * known["estimate"]
    errors = np.nan_to_num([values - scale * known["lower"], scale * known["upper"] - values]).clip(
        0
    )
    ax.errorbar(values, places, xerr=errors, ls="", **style)
    _mark_bounds(ax, rows, places, upright=False)
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)


@typed
def sweep(result: Tables) -> Figure:
    """Each measure against the first key that was varied, or else for each variant."""
    table = result.sweep
    keys = list(result.options["vary"] or ())
    across = next((key for key in keys if pd.api.types.is_numeric_dtype(table[key])), None)
    series = pd.Series("", table.index)
    if across:
        series = (
            table["variant"]
            .astype(str)
            .str.replace(rf"(^|, ){_escaped(across)}=[^,]*", "", regex=True)
            .str.strip(", ")
        )
    if table["engine"].nunique() > 1:
        series = (series + ", " + table["engine"].astype(str)).str.strip(", ")
    names = list(table["variant"].unique())
    measures = table.groupby("measure", observed=True)
    many = series.nunique() > len(COLOURS)
    size = (3.5, 3) if across else (4, 1.2 + 0.22 * min(len(names), _MOST_ROWS))
    with panels(len(measures), size=size, sharey=not across and len(names) <= _MOST_ROWS) as (
        figure,
        axes,
    ):
        for ax, (measure, rows) in zip(axes, measures, strict=True):
            label, scale = _axis(str(measure), result.options)
            for (name, line), marker in zip(
                rows.groupby(series, sort=False), "osD^v<>p" * len(rows), strict=False
            ):
                style = (
                    {"color": "grey", "lw": 0.5, "ls": "-"}
                    if many
                    else {"marker": marker, "label": literal(name, 60)}
                )
                if across:
                    line = line.sort_values(across)
                    band(ax, line[across], _uncensored(line), scale=scale, ms=4, **style)
                    _mark_bounds(ax, line, line[across])
                    ax.set(xlabel=literal(across), ylabel=label)
                    _spread_out(ax, table[across])
                elif len(names) <= _MOST_ROWS:
                    _dots(ax, names, line, "variant", scale, marker=marker, label=name)
                    ax.set_xlabel(label)
                else:
                    places = np.arange(len(line))
                    line = line.sort_values("estimate")
                    band(ax, places, _uncensored(line), scale=scale, label=name)
                    _mark_bounds(ax, line, places)
                    ax.set(xlabel="Variants, from least to most", ylabel=label)
        if 1 < series.nunique() <= len(COLOURS):
            key_below(figure, axes[0], 2)
    return figure


def _escaped(key: str) -> str:
    return "".join(f"\\{c}" if c in ".[]" else c for c in key)


@typed
def trajectories(result: Tables) -> Figure:
    """The mean count through time for the variants of a sweep, or for eight spread among them."""
    table = result.sweep_years
    table = table[(table["measure"] == "size") & (table["engine"] == table["engine"].iloc[0])]
    names = table["variant"].unique()
    with panels() as (figure, (ax,)):
        for name in names[
            np.unique(np.linspace(0, len(names) - 1, len(COLOURS)).round().astype(int))
        ]:
            rows = table[table["variant"] == name]
            ax.plot(rows["year"], rows["estimate"], label=literal(name, 48))
        ax.set(xlabel="Year", ylabel=f"{counted(result.options)} (mean)", ylim=(0, None))
        key_below(figure, ax, 2)
    return figure


@typed
def solve(result: Tables) -> Figure:
    """The values that were tried, the target and the answer."""
    trials = result.solve_trials
    answer = result.solve.iloc[0]
    options = result.options
    label, scale = _axis(options["measure"], options)
    with panels() as (figure, (ax,)):
        band(ax, trials["value"], _uncensored(trials), scale=scale, marker=".", label="Trials")
        _mark_bounds(ax, trials, trials["value"])
        target = options["at_most"] if options["at_least"] is None else options["at_least"]
        ax.axhline(scale * target, color="grey", ls=":", label="Target")
        if answer["reached"]:
            ax.axvline(answer["value"], color="black", ls="--", lw=1, label="Least control")
        if np.isfinite([answer["lower"], answer["upper"]]).all():
            ax.axvspan(answer["lower"], answer["upper"], color="black", alpha=0.1, lw=0)
        ax.set(xlabel=literal(options["key"]), ylabel=label)
        if min(options["between"]) > 0:
            _spread_out(ax, trials["value"])
        ax.legend()
    return figure


def _yearly_elasticities(ax: Axes, result: Tables, table: pd.DataFrame) -> None:
    """Beside the last year stands each key's long-run value, by which the summary ranks them."""
    has_long_run = "sensitivity_long_run" in result.tables
    ranked = result.sensitivity_long_run.query("measure == 'elasticity'") if has_long_run else table
    sizes = ranked["estimate"].abs().fillna(0).groupby(ranked["key"], observed=True).max()
    years = result.scenario.years
    for place, key in enumerate(sizes.nlargest(len(COLOURS)).index):
        rows = table[table["key"] == key]
        band(ax, rows["year"], rows, color=COLOURS[place], ls=DASHES[place], label=literal(key))
        if has_long_run:
            value, lower, upper = ranked.loc[
                ranked["key"] == key, ["estimate", "lower", "upper"]
            ].iloc[0]
            at = years * (1 + place / 80)
            ax.plot([at, at], [lower, upper], color=COLOURS[place], ls="-", lw=1)
            ax.plot(at, value, color=COLOURS[place], marker="o", ls="", ms=5)
    if has_long_run:
        ax.axvspan(years - max(years // 4, 1) - 0.5, years - 0.5, color="black", alpha=0.06, lw=0)
        ax.plot([], [], color="grey", marker="o", ls="", ms=5, label="Long run (shaded years)")


@typed
def sensitivity(result: Tables) -> Figure:
    """Elasticities, through time for the growth rate, or the indices of a global method."""
    table = result.sensitivity
    table = table[
        table["measure"].isin(["elasticity", "mu_star", "sigma", "first_order", "total_order"])
    ]
    names = list(table["key"].unique())[:_MOST_ROWS]
    with panels() as (figure, (ax,)):
        if "year" in table:
            _yearly_elasticities(ax, result, table)
            ax.set(xlabel="Year", ylabel="Elasticity of the yearly growth rate")
            key_below(figure, ax, 3)
        else:
            for (measure, rows), marker in zip(
                table.groupby("measure", observed=True), "os", strict=False
            ):
                _dots(ax, names, rows, "key", marker=marker, label=str(measure).replace("_", " "))
            ax.axvline(0, color="grey", lw=0.8, ls="-")
            ax.set_xlabel(f"Effect on {result.options['measure'].replace('_', ' ')}")
            key_below(figure, ax)
    return figure
