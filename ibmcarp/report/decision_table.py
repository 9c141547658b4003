"""The table `decisions` as a reader sees it, in the report and in the terminal."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from ibmcarp.store.stored import Tables
from ibmcarp.words import CHANCES, figure, number, percent


class InWords(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    key: str  # how to read it


def decisions_in_words(result: Tables, most_rows: int, *, intervals: bool = True) -> InWords:
    """Each interval of an estimate goes on a line of its own, or is left out."""
    table = result.decisions.head(most_rows)
    columns = {"variant": [str(name) for name in table["variant"]]}
    if result.decisions["engine"].nunique() > 1:
        columns["engine"] = [str(name) for name in table["engine"]]
    rows = [row for _, row in table.iterrows()]
    for measure in result.options["measures"]:
        columns[measure] = [_estimate(row, measure, intervals) for row in rows]
        columns[f"{measure} - baseline"] = [_difference(row, measure, intervals) for row in rows]
    if "unbeaten" in table:
        columns["unbeaten"] = ["yes" if row["unbeaten"] else "no" for row in rows]

    key = (
        "Differences are paired by replicate, and those of chances are in percentage points. A tie is a "
        "difference that these replicates cannot tell from none, at 5% for a column as a whole."
    )
    if intervals:
        key += " Brackets hold 95% intervals of simulation error."
    if result.decisions.filter(like="_censored").any(axis=None):
        key += " Where a time outlasts the run, the estimate and the difference count it as ending with the run."
    return InWords(
        list(columns), [list(cells) for cells in zip(*columns.values(), strict=True)], key
    )


def _formatter(measure: str) -> Callable[[float], str]:
    if measure in CHANCES:
        return percent
    return figure if measure == "lambda" else number


def _estimate(row: pd.Series, measure: str, with_interval: bool) -> str:
    show = _formatter(measure)
    censored = row.get(f"{measure}_censored", 0)
    lower = row[f"{measure}_lower"]
    if censored == 1:
        return f"over {show(lower)}"
    if censored > 0:
        text = f"{show(row[measure])} or more"
        if with_interval:
            text += f"\n[from {show(lower)}]"
        return text
    if pd.isna(row[measure]):
        return "not known"
    if not with_interval:
        return show(row[measure])
    return show(row[measure]) + _interval(row, measure, show)


def _difference(row: pd.Series, measure: str, with_interval: bool) -> str:
    name = f"{measure}_difference"
    if row["baseline"]:
        return "baseline"
    if pd.isna(row[name]):
        return "not known"

    def signed(value: float) -> str:
        sign = "+" if value > 0 else ""
        return sign + _formatter(measure)(value).removesuffix("%")

    text = signed(row[name])
    if row[f"{measure}_versus"] == "tie":
        text = f"tie ({text})"
    if not with_interval:
        return text
    return text + _interval(row, name, signed)


def _interval(row: pd.Series, name: str, show: Callable[[float], str]) -> str:
    lower = row[f"{name}_lower"]
    upper = row[f"{name}_upper"]
    if pd.isna(lower) or pd.isna(upper) or show(lower) == show(upper):
        return ""
    return f"\n[{show(lower)} to {show(upper)}]"
