"""Numbers as they read in a sentence."""

import math
from collections.abc import Callable, Iterable, Sequence


def number(value: float) -> str:
    """Return a count, or a value of any size, to a precision that reads well."""
    if value == 0 or 100 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.3g}"


def to_within(step: float) -> Callable[[float], str]:
    """Return a `number` that adds digits, if it must, so that its last is no coarser than a step."""

    def show(value: float) -> str:
        if not (value and step > 0 and math.isfinite(value) and math.isfinite(step)):
            return number(value)
        last = math.floor(math.log10(step))
        digits = min(math.floor(math.log10(abs(value))) - last + 1, 12)
        if digits <= 3 or (last >= 0 and abs(value) < 1e12):
            return number(value)
        return f"{value:,.{digits}g}"

    return show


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


def listed(names: Sequence[str], most: int | None = None) -> str:
    """Return "a, b and c". Beyond the most, the rest are counted."""
    if most and len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]


def stretches(years: Iterable[int]) -> list[tuple[int, int]]:
    """Return the first and last of each unbroken run of rising years."""
    found: list[tuple[int, int]] = []
    for year in map(int, years):
        if found and year == found[-1][1] + 1:
            found[-1] = found[-1][0], year
        else:
            found.append((year, year))
    return found


def spans(years: Iterable[int]) -> str:
    """Return "year 3", or "years 3 and 7 to 9"."""
    runs = stretches(years)
    parts = [str(first) if first == last else f"{first} to {last}" for first, last in runs]
    return f"{'year' if runs[0][0] == runs[-1][1] else 'years'} {listed(parts)}"


def check_status(passed: object) -> str:
    return {"True": "passed", "False": "FAILED"}.get(str(passed), "n/a")
