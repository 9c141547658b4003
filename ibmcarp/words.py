"""Numbers as they read in a sentence."""

import math
from collections.abc import Callable, Iterable, Sequence

_LARGEST_IN_FULL = 1e12  # From here up, a number is written with an exponent.
_MOST_DIGITS = 12
NEGLIGIBLE = 1e-6  # Fewer fish than this, which only the IPM can have, are none.

CHANCES = ("risk", "recovered", "establishment", "false_success")  # the measures that read as %
AMOUNTS = ("final_size", "minimum_size", "biomass", "catch", "catch_biomass")  # of fish
AS_WRITTEN = (
    "The uncertain parameters are at the values that the scenario writes for them, so this leaves "
    "out their doubt. `run`, `risk` and `sweep` draw them."
)


def number(value: float) -> str:
    """Return a count, or a value of any size, to a precision that reads well."""
    if value == 0 or 100 <= abs(value) < _LARGEST_IN_FULL:
        return f"{value:,.0f}"
    return f"{value:.3g}"


def amount(fish: float) -> str:
    """Return a number or a weight of fish."""
    if abs(fish) < NEGLIGIBLE:
        return "none"
    if abs(fish) < 1e-4:  # It would have an exponent.
        return f"{fish:.7f}".rstrip("0")
    return number(fish)


def decimals(value: float) -> str:
    """Return a rate near 0, with no exponent."""
    return f"{round(value, 5) + 0.0:.5f}".rstrip("0").removesuffix(".")


def exact(value: float) -> str:
    """Return a value that a user gave, with all its digits."""
    return f"{value:,.10g}"


def to_digits(value: float, digits: int) -> float:
    """Round to some significant digits."""
    return float(f"{value:.{digits}g}")


def expected_fish(count: float) -> str:
    """Return every whole fish, and up to two decimals."""
    return f"{count:,.2f}".rstrip("0").rstrip(".")


def one_in(chance: float) -> str:
    """Return a small chance as "1 in 2.7 million"."""
    tries = to_digits(1 / chance, 2)
    if tries >= 1e15:
        return f"1 in {tries:.2g}"
    for size, name in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if tries >= size:
            return f"1 in {tries / size:g} {name}"
    return f"1 in {tries:,g}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def figure(value: float) -> str:
    """Return five digits of a value, to stand in a table, or nothing if it is not known."""
    if math.isnan(value):
        return ""
    if 1e4 <= abs(value) < _LARGEST_IN_FULL:
        return f"{value:,.0f}"
    return f"{value:.5g}"


def to_within(step: float, *, of_fish: bool = False) -> Callable[[float], str]:
    """Return a `number` that adds digits, if it must, so that its last is no coarser than a step."""

    def show(value: float) -> str:
        if of_fish and abs(value) < NEGLIGIBLE:
            return "0"
        has_step = step > 0 and math.isfinite(step)
        if value == 0 or not math.isfinite(value) or not has_step:
            return number(value)
        # The powers of ten of the first digit and of the last.
        first_place = math.floor(math.log10(abs(value)))
        last_place = math.floor(math.log10(step))
        digits = min(first_place - last_place + 1, _MOST_DIGITS)
        whole_number_will_do = last_place >= 0 and abs(value) < _LARGEST_IN_FULL
        if digits <= 3 or whole_number_will_do:
            return number(value)
        return f"{value:,.{digits}g}"

    return show


def percent(share: float) -> str:
    """Return a share as a percentage that is never rounded to 0% or 100%."""
    if abs(share) > 1e6:
        return f"{100 * share:.1e}%"
    if share in (0, 1) or abs(share) > 1:
        return f"{share:,.0%}"
    if abs(share) < 0.01:
        return f"{100 * share:.2g}%"
    to_nearest_end = min(abs(share), abs(1 - share))
    decimals_of_share = math.ceil(-math.log10(max(to_nearest_end, 1e-9)))
    decimals = max(1, decimals_of_share - 2)
    return f"{share:.{decimals}%}"


def formatter_of(measure: str) -> Callable[[float], str]:
    if measure in CHANCES:
        return percent
    if measure in AMOUNTS:
        return amount
    return figure if measure == "lambda" else number


def plural(count: int, noun: str) -> str:
    if count == 1:
        return f"{count:,} {noun}"
    return f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int | None = None) -> str:
    """Return "a, b and c". Beyond the most, the rest are counted."""
    if most and len(names) > most:
        others = len(names) - most + 1
        names = [*names[: most - 1], f"{others:,} others"]
    if len(names) == 1:
        return names[0]
    all_but_last = ", ".join(names[:-1])
    return f"{all_but_last} and {names[-1]}"


def stretches(years: Iterable[int]) -> list[tuple[int, int]]:
    """Return the first and last of each unbroken run of rising years."""
    firsts: list[int] = []
    lasts: list[int] = []
    for year in map(int, years):
        if lasts and year == lasts[-1] + 1:
            lasts[-1] = year
        else:
            firsts.append(year)
            lasts.append(year)
    return list(zip(firsts, lasts, strict=True))


def spans(years: Iterable[int]) -> str:
    """Return "year 3", or "years 3 and 7 to 9"."""
    years = list(map(int, years))
    parts = []
    for first, last in stretches(years):
        if first == last:
            parts.append(str(first))
        else:
            parts.append(f"{first} to {last}")
    noun = "year" if years[0] == years[-1] else "years"
    return f"{noun} {listed(parts)}"


def check_status(passed: object, check: object = "") -> str:
    """`passed` is Python's or NumPy's boolean, or is missing for a check that does not apply."""
    if check == "diagnosis":
        return "why"
    return {"True": "passed", "False": "FAILED"}.get(str(passed), "n/a")
