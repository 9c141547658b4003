"""What a check returns."""

from typing import NamedTuple

import pandas as pd

# Each of the eight statistical tests has this chance of a false alarm: 0.8% in all.
ALPHA = 0.001


class Row(NamedTuple):
    check: str
    passed: bool | None  # None when the check does not apply
    statistic: float | None
    limit: float | None
    message: str


def judged(check: str, statistic: float, limit: float, *, passing: str, failing: str) -> Row:
    passed = bool(statistic <= limit)
    return Row(check, passed, float(statistic), float(limit), passing if passed else failing)


def not_applicable(check: str, reason: str) -> Row:
    return Row(check, None, None, None, f"Does not apply: {reason}")


def as_table(rows: list[Row]) -> pd.DataFrame:
    kinds = {"passed": "boolean", "statistic": "float64", "limit": "float64"}
    table = pd.DataFrame(rows, columns=Row._fields).astype(kinds)
    return table.assign(check=pd.Categorical(table["check"], table["check"].unique()))
