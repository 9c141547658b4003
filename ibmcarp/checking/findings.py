"""What a check returns."""

from typing import NamedTuple

import pandas as pd

# Each of the ten statistical tests has this chance of a false alarm: 1% in all.
ALPHA = 0.001
# The verdict repeats whatever follows this word in a row's message.
FINDING = "Finding:"


class Row(NamedTuple):
    """A row of the table `checks`."""

    check: str
    passed: bool | None  # None when the check does not apply
    statistic: float | None
    limit: float | None  # the greatest statistic that passes
    message: str

    @property
    def failed(self) -> bool:
        return self.passed is not None and not self.passed


def judged(check: str, statistic: float, limit: float, *, passing: str, failing: str) -> Row:
    """Return a row that passes if the statistic is within the limit, with the message that fits."""
    if statistic <= limit:
        return Row(check, True, float(statistic), float(limit), passing)
    return Row(check, False, float(statistic), float(limit), failing)


def not_applicable(check: str, reason: str) -> Row:
    return Row(check, None, None, None, f"Does not apply: {reason}")


def as_table(rows: list[Row]) -> pd.DataFrame:
    kinds = {"passed": "boolean", "statistic": "float64", "limit": "float64"}
    table = pd.DataFrame(rows, columns=Row._fields).astype(kinds)
    in_order_of_appearance = table["check"].unique()
    return table.assign(check=pd.Categorical(table["check"], in_order_of_appearance))
