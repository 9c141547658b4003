"""Reading --vary: a key, with its range or its values."""

import re
from collections.abc import Sequence

import ibmcarp
from ibmcarp.words import to_digits

_MOST_VALUES = 100_000


def key_and_range(text: str) -> tuple[str, list[float]]:
    """Read KEY=LOW:HIGH."""
    return _key_and_numbers(text, 2, example="release.count=0:20000")


def keys_or_ranges(given: list[str]) -> list[str] | dict[str, list[float]]:
    """Read keys alone, or each with its range."""
    if any("=" in text for text in given):
        ranges = dict(key_and_range(text) for text in given)
        if len(ranges) < len(given):
            raise ibmcarp.InputError("--vary has a key twice. Give it one range.")
        return ranges
    return given


def grid(given: list[str]) -> dict[str, Sequence[object]]:
    """Read the values of each key of a sweep."""
    values_by_key = dict(_key_and_values(text) for text in given)
    if len(values_by_key) < len(given):
        raise ibmcarp.InputError("--vary has a key twice. List all its values in one.")
    return values_by_key


def _key_and_values(text: str) -> tuple[str, Sequence[object]]:
    """Read KEY=1,2,5 or KEY=LOW:HIGH:COUNT."""
    from ibmcarp.formats.scenario_file import parse_setting

    key, _, listing = text.partition("=")
    is_range = re.match(r"\s*[-+.0-9e]+:", listing)
    if is_range:
        return _key_and_even_steps(text)
    has_thousands_separator = re.search(r"[0-9],0[0-9]", listing)
    if not key or not listing.strip() or has_thousands_separator:
        raise ibmcarp.InputError(
            f"--vary {text}: write a key and its values, such as release.count=0,1000,5000."
        )
    # Lists, tables and quoted text can hold commas of their own, so TOML must split them.
    if any(mark in listing for mark in "[{\"'"):
        return parse_setting(f"{key}=[{listing}]")
    values = []
    for item in _outside_brackets(listing):
        _, value = parse_setting(f"{key}={item}")
        values.append(value)
    return key.strip(), values


def _outside_brackets(listing: str) -> list[str]:
    """Split at the commas, but not at those between a function's arguments."""
    items: list[str] = []
    for piece in listing.split(","):
        if items and items[-1].count("(") > items[-1].count(")"):
            items[-1] += f",{piece}"
        else:
            items.append(piece)
    return items


def _key_and_even_steps(text: str) -> tuple[str, list[float]]:
    key, (low, high, count) = _key_and_numbers(text, 3, example="release.count=0:20000:5")
    if not (2 <= count <= _MOST_VALUES and count.is_integer()):
        raise ibmcarp.InputError(
            f"--vary {text}: the last number is how many values to take, from 2 up."
        )
    values = []
    for step in range(int(count)):
        value = low + (high - low) * step / (count - 1)
        values.append(to_digits(value, 12))  # so that 0.30000000000000004 is 0.3
    return key, values


def _key_and_numbers(text: str, count: int, example: str) -> tuple[str, list[float]]:
    """Read a key, and so many numbers with colons between them."""
    key, _, listing = text.partition("=")
    try:
        numbers = [float(item) for item in listing.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise ibmcarp.InputError(f"--vary {text}: write a key and its range, such as {example}.")
    return key.strip(), numbers
