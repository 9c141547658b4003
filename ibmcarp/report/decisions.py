"""Figures of `sweep` and `solve`."""

import re
from collections.abc import Iterator
from itertools import cycle, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ibmcarp.argument_types import typed
from ibmcarp.report.estimates import (
    MOST_ROWS,
    band_and_bounds,
    dots,
    explain_bars,
)
from ibmcarp.report.labels import ENGINES, fish_label, key_label, measure_label, variant_labels
from ibmcarp.report.marks import count_axis, mark_control
from ibmcarp.report.style import (
    COLOURS,
    Setting,
    explain,
    in_grey,
    keep,
    legend_below,
    literal,
    panels,
    wrapped,
)
from ibmcarp.report.variants import every_variant, spread_evenly
from ibmcarp.store.stored import Tables
from ibmcarp.words import AMOUNTS, CHANCES
from ipmref.scenario import Array

_MOST_LABELLED = 12  # points, beside which their names still fit
_MARKERS = "osD^v<>p"
_WIDE_RANGE = 50  # the ratio of the greatest value to the least that calls for a logarithmic axis


class _Axis(NamedTuple):
    label: str
    scale: float = 1.0  # the factor on the values


class _Line(NamedTuple):
    """The rows of a sweep that are drawn together."""

    name: str
    rows: pd.DataFrame
    marker: str


def _axis_of(measure: str, result: Tables) -> _Axis:
    label = measure_label(measure, result)
    if measure in CHANCES:
        return _Axis(wrapped(f"{label} (%)", 34), scale=100.0)
    return _Axis(wrapped(label, 34))


def _log_scale_if_wide(ax: Axes, values: pd.Series) -> None:
    positive = values[values > 0]
    if positive.empty or values.min() < 0:
        return
    if positive.max() < _WIDE_RANGE * positive.min():
        return
    if values.min() > 0:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=positive.min())
    ax.xaxis.set_major_formatter("{x:,.10g}")


@typed
def sweep(result: Tables) -> Figure:
    """Each measure against the first key that was varied, or else for each variant."""
    table = result.sweep
    key = _first_numeric_key(result)
    names = variant_labels(result)
    line_names = _line_names(result, key)
    table = table.assign(variant=table["variant"].map(names))
    line_count = line_names.nunique()
    has_colour_for_each = line_count <= len(COLOURS)
    variants = list(table["variant"].unique())
    as_dots = not key and len(variants) <= MOST_ROWS
    if key:
        size = (3.5, 3.0)
    else:
        size = (4.0, 1.2 + 0.22 * min(len(variants), MOST_ROWS))

    measures = table.groupby("measure", observed=True)
    with panels(len(measures), size=size, sharey=as_dots) as (figure, axes):
        for ax, (measure, rows) in zip(axes, measures, strict=True):
            axis = _axis_of(str(measure), result)
            for line in _lines(rows, line_names):
                if key:
                    _against_key(ax, line, key, axis, in_colour=has_colour_for_each)
                    _log_scale_if_wide(ax, table[key])
                    ax.set_xlabel(wrapped(key_label(key, result), 36))
                elif as_dots:
                    _beside_names(ax, line, variants, axis)
                else:
                    _in_rank_order(ax, line, axis)
            if measure in AMOUNTS and not as_dots:
                count_axis(ax, np.sort(rows["estimate"])[::-1])
            elif measure == "cost" and not as_dots:
                ax.yaxis.set_major_formatter("{x:,.10g}")
        if line_count > 1 and has_colour_for_each:
            legend_below(figure, 2)
        elif key and line_count > 1:
            explain(axes[0], f"The {line_count:,} lines are too many to name. The table has each.")
    return figure


def _first_numeric_key(result: Tables) -> str | None:
    for key in result.options["vary"] or ():
        if pd.api.types.is_numeric_dtype(result.sweep[key]):
            return key
    return None


def _line_names(result: Tables, key: str | None) -> pd.Series:
    """Name each row's line, by all that sets it apart but the key along the axis."""
    table = result.sweep
    names = pd.Series("", table.index)
    if key:
        key_and_value = rf"(^|, ){re.escape(key)}=[^,]*"
        variants = table["variant"].astype(str)
        names = variants.str.replace(key_and_value, "", regex=True).str.strip(", ")
    if table["engine"].nunique() > 1:
        names = names + ", " + table["engine"].astype(str).map(ENGINES)
        names = names.str.strip(", ")
    return names


def _lines(rows: pd.DataFrame, line_names: pd.Series) -> Iterator[_Line]:
    markers = cycle(_MARKERS)
    for name, own_rows in rows.groupby(line_names, sort=False):
        yield _Line(str(name), own_rows, next(markers))


def _against_key(ax: Axes, line: _Line, key: str, axis: _Axis, *, in_colour: bool) -> None:
    style: dict[str, Setting]
    if in_colour:
        style = {"marker": line.marker, "label": literal(line.name, 60)}
    else:
        style = {"color": "grey", "lw": 0.5, "ls": "-", "label": literal(line.name, 500)}
    rows = line.rows.sort_values(key)
    band_and_bounds(ax, rows[key], rows, scale=axis.scale, ms=4, **style)
    ax.set_ylabel(axis.label)


def _beside_names(ax: Axes, line: _Line, variants: list[str], axis: _Axis) -> None:
    dots(ax, variants, line.rows, "variant", axis.scale, marker=line.marker, label=line.name)
    ax.set_xlabel(axis.label)


def _in_rank_order(ax: Axes, line: _Line, axis: _Axis) -> None:
    rows = line.rows.sort_values("estimate")
    ranks = np.arange(len(rows))
    band_and_bounds(ax, ranks, rows, scale=axis.scale, label=line.name)
    ax.set(xlabel="Variants, from least to most", ylabel=axis.label)


@typed
def trade_off(result: Tables) -> Figure:
    """Each variant's outcome against its cost, with those that no other is shown to beat filled in."""
    table = result.decisions
    table = table[table["engine"] == table["engine"].iloc[0]]
    measure = next(name for name in result.options["measures"] if name != "cost")
    axis = _axis_of(measure, result)
    # Of a time that always outlasts the run, only the lower bound is known.
    outcomes = axis.scale * table[measure].fillna(table[f"{measure}_lower"])
    names = table["variant"].astype(str).map(variant_labels(result))
    is_censored = table.get(f"{measure}_censored", pd.Series(0, table.index)) > 0
    with panels() as (figure, (ax,)):
        for is_unbeaten, is_bound in product((True, False), (False, True)):
            rows = table[(table["unbeaten"] == is_unbeaten) & (is_censored == is_bound)]
            if rows.empty:
                continue
            label = "Unbeaten" if is_unbeaten else "Beaten"
            if is_bound:
                label += ", and at least this long"
            drawn = ax.errorbar(
                rows["cost"],
                outcomes[rows.index],
                xerr=_errors(rows, "cost"),
                yerr=axis.scale * _errors(rows, measure),
                color=COLOURS[0] if is_unbeaten else "grey",
                fillstyle="full" if is_unbeaten else "none",
                marker="^" if is_bound else "o",
                ls="",
                lw=1,
                label=label,
            )
            limits = {
                "x_lower": rows["cost_lower"],
                "x_upper": rows["cost_upper"],
                "lower": axis.scale * rows[f"{measure}_lower"],
                "upper": axis.scale * rows[f"{measure}_upper"],
            }
            keep(
                ax,
                label,
                instead_of=drawn,
                name=names[rows.index],
                x=rows["cost"],
                y=outcomes[rows.index],
                **limits,
            )
            explain_bars(ax, _errors(rows, "cost") + _errors(rows, measure))
        if len(table) <= _MOST_LABELLED:
            _name_points(ax, names, np.column_stack([table["cost"], outcomes]))
        ax.set(xlabel=_axis_of("cost", result).label, ylabel=axis.label)
        ax.margins(x=0.15, y=0.1)
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.yaxis.set_major_formatter("{x:,.10g}")
        explain(ax, "A variant is beaten only where these replicates show it.")
        legend_below(figure, 2)
    return figure


def _name_points(ax: Axes, names: pd.Series, points: Array) -> None:
    """A name goes a line lower for each earlier one that it would run into."""
    label_size = np.array([0.2, 0.04]) * np.ptp(points, axis=0)
    for position, name in enumerate(names):
        is_near = (np.abs(points[:position] - points[position]) <= label_size).all(axis=1)
        offset = (5, 4 - 14 * int(is_near.sum()))
        ax.annotate(
            literal(name, 32), tuple(points[position]), offset, textcoords="offset points", size=8
        )


def _errors(rows: pd.DataFrame, measure: str) -> Array:
    below = rows[measure] - rows[f"{measure}_lower"]
    above = rows[f"{measure}_upper"] - rows[measure]
    return np.nan_to_num([below, above]).clip(0)


@typed
def trajectories(result: Tables) -> Figure:
    """The mean count through time for each variant of a sweep. Beyond eight, the others are grey."""
    table = result.sweep_years
    first_engine = table["engine"].iloc[0]
    table = table[(table["measure"] == "size") & (table["engine"] == first_engine)]
    starts = table.groupby("variant", observed=True)["year"].transform("min")
    share_calendar = starts.nunique() == 1
    if not share_calendar:
        table = table.assign(year=table["year"] - starts)
    labels = variant_labels(result)
    variants = table.groupby("variant", observed=True)
    chosen = spread_evenly(len(variants), len(COLOURS))
    others = []
    with panels() as (figure, (ax,)):
        for position, (name, rows) in enumerate(variants):
            label = labels[str(name)]
            drawn = None
            if position in chosen:
                (drawn,) = ax.plot(rows["year"], rows["estimate"], label=literal(label, 48))
            else:
                others.append(rows[["year", "estimate"]].to_numpy())
            keep(ax, label, instead_of=drawn, x=rows["year"], y=rows["estimate"])
        in_grey(ax, others, "other variant")
        count_axis(ax, *(rows["estimate"] for _, rows in variants))
        ax.set(xlabel="Year", ylabel=wrapped(f"{fish_label(result)} (mean)", 40))
        if first_engine == "ipm":
            explain(ax, "The counts are the IPM's.")
        else:
            explain(ax, "Each line is a mean over the replicates, with those that have none left.")
        if share_calendar:
            mark_control(ax, every_variant(result).values(), result.options.get("nodes"))
        else:
            ax.set_xlabel("Years from each variant's start")
        legend_below(figure, 2)
    return figure


@typed
def solve(result: Tables) -> Figure:
    """The values that were tried, the target and the answer."""
    trials = result.solve_trials
    answer = result.solve.iloc[0]
    options = result.options
    axis = _axis_of(options["measure"], result)
    target = options["at_least"]
    if target is None:
        target = options["at_most"]
    with panels() as (figure, (ax,)):
        band_and_bounds(ax, trials["value"], trials, scale=axis.scale, marker=".", label="Trials")
        ax.axhline(axis.scale * target, color="grey", ls=":", label="Target")
        if answer["reached"]:
            ax.axvline(answer["value"], color="black", ls="--", lw=1, label="Least control")
        if np.isfinite([answer["lower"], answer["upper"]]).all():
            ax.axvspan(answer["lower"], answer["upper"], color="black", alpha=0.1, lw=0)
            keep(ax, "Least control", x_lower=[answer["lower"]], x_upper=[answer["upper"]])
            if (trials["upper"] > trials["lower"]).any():
                explain(ax, "The grey strip holds the values that could be the least control.")
        ax.set(xlabel=wrapped(key_label(options["key"], result), 60), ylabel=axis.label)
        if min(options["between"]) > 0:
            _log_scale_if_wide(ax, trials["value"])
        ax.legend()
    return figure
