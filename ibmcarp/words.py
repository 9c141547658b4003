"""Numbers as they read in a sentence."""

import math


def number(value: float) -> str:
    """Return a count, or a value of any size, to a precision that reads well."""
    if value == 0 or 100 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.3g}"


def percent(share: float) -> str:
    """Return a share as a percentage that is never rounded to 0% or 100%."""
    if share in (0, 1) or abs(share) > 1:
        return f"{share:,.0%}"
    nearest_end = min(abs(share), abs(1 - share))
    if abs(share) < 0.01:
        return f"{100 * share:.2g}%"
    return f"{share:.{max(1, math.ceil(-math.log10(max(nearest_end, 1e-9))) - 2)}%}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_status(passed: object) -> str:
    return {"True": "passed", "False": "FAILED"}.get(str(passed), "n/a")
