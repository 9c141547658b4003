"""The report's tables, with their measures in words."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from ibmcarp.describing.overview import Table
from ibmcarp.report.decision_table import decisions_in_words, estimate_words
from ibmcarp.report.labels import ENGINES, fish_label, loss_words, measure_label, variant_labels
from ibmcarp.store.stored import Tables
from ibmcarp.words import capital, decimals, figure, number, percent

_MOST_ROWS = 60
_INTERVAL = "95% interval"
# Those that are shown as they are stored.
_AS_STORED = {
    "sensitivity_long_run": "In the long run",
    "check_untested": "Untested",
}
_LIFE_HISTORY = {
    "lambda": "Lambda: yearly growth in numbers",
    "R0": "R0: daughters in a lifetime",
    "generation_time": "Generation time (years)",
    "parent_age": "Mean age of mothers",
    "elasticity_of_F": "Elasticity of lambda to births",
    "life_expectancy": "Life expectancy (years)",
    "equilibrium": "Equilibrium",
}


class _Measure(NamedTuple):
    label: str
    show: Callable[[float], str] = number


def leading_tables(result: Tables) -> list[Table]:
    """Return the table that stands before the figures, if there is one."""
    if "decisions" in result.tables:
        return [decisions_in_words(result, _MOST_ROWS)]
    if "sweep" in result.tables:  # It was stored without its decisions.
        return [_variants(result)]
    if "analysis" not in result.tables:
        return []
    rows = []
    for measure, ipm, individuals, lower, upper in result.analysis.itertuples(index=False):
        label = _LIFE_HISTORY.get(measure, capital(measure.replace("_", " ")))
        rows.append([label, figure(ipm), figure(individuals), _interval(lower, upper, figure)])
    headings = ["Measure", "IPM", "Individuals", _INTERVAL]
    return [Table("The life history of the females", headings, rows)]


def other_tables(result: Tables) -> Iterator[Table]:
    if "risk_summary" in result.tables:
        key = f"What is counted: {fish_label(result)}."
        yield _measures("Measures", result.risk_summary, _of_risk(result))._replace(key=key)
    if "risk_spread" in result.tables:
        yield _measures(
            "The chance, over the draws of the parameters", result.risk_spread, _OF_SPREAD
        )
    if "stopping" in result.tables:
        yield _measures("Declaring success", result.stopping, _OF_STOPPING)
    if "recovery" in result.tables:
        yield _measures(
            "Times, from the last release", _with_censoring(result.recovery), _OF_RECOVERY
        )
    if "variance_scales" in result.tables:
        yield _sizes(result.variance_scales)
    for name, title in _AS_STORED.items():
        if name in result.tables and len(result.table(name)):
            yield _as_stored(title, result.table(name))


def _of_risk(result: Tables) -> dict[str, _Measure]:
    threshold = result.options["threshold"]
    few = f"{threshold:,} or fewer" if threshold else "none"
    more = f"more than {threshold:,}" if threshold else "some"
    loss = loss_words(result)

    def year(years: float) -> str:
        return f"{round(result.scenario.calendar_start + years, 1):g}"

    return {
        "risk": _Measure(f"Chance of {loss}, in any year", percent),
        "establishment": _Measure(measure_label("establishment", result), percent),
        "terminal_risk": _Measure(f"Chance of {few} at the end", percent),
        "lasting_loss": _Measure(f"Chance of falling to {few} and staying there", percent),
        "refilled": _Measure(f"Chance of falling to {few} and coming back", percent),
        "median_time": _Measure(f"Year by which the chance of {loss} is 50%", year),
        "restricted_mean_time": _Measure(f"Mean years to {loss}, or else to the end of the run"),
        "mean_time_if_lost": _Measure(f"Mean year of {loss}, where it happens", year),
        "minimum_size": _Measure("Mean number at their fewest"),
        "final_size": _Measure("Mean number at the end"),
        "final_size_if_surviving": _Measure(f"Mean number at the end, where {more} are left"),
        "stochastic_growth_rate": _Measure(
            f"Mean yearly growth rate r, while {more} are left", decimals
        ),
    }


_OF_SPREAD = {
    "percentile_5": _Measure("Under this in 1 draw of 20", percent),
    "median": _Measure("Under this in half the draws", percent),
    "percentile_95": _Measure("Over this in 1 draw of 20", percent),
    "sd": _Measure("Its standard deviation over the draws", percent),
}
_OF_STOPPING = {
    "declared": _Measure("Chance that the surveys stop the control", percent),
    "mean_time": _Measure("Mean years until then"),
    "false_success": _Measure("Chance that they stop it too soon", percent),
    "false_if_declared": _Measure("Share of the stops that are too soon", percent),
    "resumed_if_false": _Measure("After one: chance that control resumes", percent),
    "surviving_if_false": _Measure("After one: chance that the fish are there at the end", percent),
    "final_size_if_false": _Measure("After one: mean number at the end"),
}
_OF_RECOVERY = {
    "persistence": _Measure("Mean years that released fish last"),
    "recovered": _Measure("Chance of recovery within the run", percent),
    "recovery_time": _Measure("Mean years to recover"),
    "median_persistence": _Measure("Median years that released fish last"),
    "median_recovery_time": _Measure("Median years to recover"),
}
_MEAN_TIMES = ("persistence", "recovery_time")


def _with_censoring(recovery: pd.DataFrame) -> pd.DataFrame:
    """A folder of version 0.1 does not mark the mean that the end of the run cut short."""
    if "censored" in recovery:
        return recovery
    recovered = recovery[recovery["measure"] == "recovered"].set_index("engine")["estimate"]
    censored = 1 - recovery["engine"].astype(str).map(recovered)
    censored = censored.where(recovery["measure"].str.endswith("recovery_time"), 0.0)
    censored = censored.mask(recovery["estimate"].isna(), 1.0)
    is_cut_short = (censored > 0) & (recovery["measure"] == "recovery_time")
    return recovery.assign(censored=censored, upper=recovery["upper"].mask(is_cut_short))


def _measures(title: str, frame: pd.DataFrame, measures: Mapping[str, _Measure]) -> Table:
    has_engines = "engine" in frame
    rows = []
    for row in frame.to_dict("records"):
        name = row["measure"]
        label, show = measures.get(name, _Measure(name))
        if pd.notna(row["estimate"]):
            estimate = show(row["estimate"])
            if name in _MEAN_TIMES and row.get("censored", 0) > 0:
                estimate += " or more"
        elif name == "median_time" or row.get("censored", 0) > 0:
            estimate = "beyond the run"
        else:
            estimate = "not known"
        cells = [label, estimate, _interval(row["lower"], row["upper"], show)]
        if has_engines:
            cells.insert(0, ENGINES[row["engine"]])
        rows.append(cells)
    headings = ["Measure", "Estimate", _INTERVAL]
    if has_engines:
        headings.insert(0, "Engine")
    return Table(title, headings, rows)


def _interval(lower: float, upper: float, show: Callable[[float], str]) -> str:
    if pd.isna(lower) or lower == upper:
        return ""
    if pd.isna(upper):
        return f"from {show(lower)}"
    return f"{show(lower)} to {show(upper)}"


def _sizes(frame: pd.DataFrame) -> Table:
    rows = []
    for scale, start, fewest, gap, lower, upper in frame.iloc[:, :6].itertuples(index=False):
        sizes = [number(scale), number(start), number(fewest)]
        known_gap = "not known" if pd.isna(gap) else percent(gap)
        rows.append([*sizes, known_gap, _interval(lower, upper, percent)])
    headings = ["Times the size", "At the start", "At their fewest", "Gap from the IPM", _INTERVAL]
    return Table("The IPM's error at each size", headings, rows)


def _variants(result: Tables) -> Table:
    names = variant_labels(result)
    rows = []
    for row in result.sweep.head(_MOST_ROWS).to_dict("records"):
        measure = row["measure"]
        own = {f"{measure}_{name}": row.get(name, 0) for name in ("lower", "upper", "censored")}
        estimate = estimate_words(pd.Series(own | {measure: row["estimate"]}), measure, True)
        label = measure_label(measure, result)
        rows.append([names[row["variant"]], ENGINES[row["engine"]], label, estimate])
    headings = ["Variant", "Engine", "Measure", f"Estimate [{_INTERVAL}]"]
    return Table("Variants", headings, rows, more=len(result.sweep) - len(rows))


def _as_stored(title: str, frame: pd.DataFrame) -> Table:
    rows = []
    for values in frame.head(_MOST_ROWS).itertuples(index=False):
        cells = []
        for column, value in zip(frame.columns, values, strict=True):
            if pd.isna(value):
                cells.append("")
            elif isinstance(value, float) and column.endswith("_year"):
                cells.append(f"{value:.0f}")
            elif isinstance(value, float):
                cells.append(number(value))
            else:
                cells.append(str(value))
        rows.append(cells)
    headings = [capital(column.replace("_", " ")) for column in frame.columns]
    return Table(title, headings, rows, more=len(frame) - len(rows))
