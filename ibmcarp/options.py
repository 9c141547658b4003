"""Checking a run's options."""

import operator
import os
import secrets
from collections.abc import Iterable
from numbers import Real
from pathlib import Path

from ibmcarp.errors import InputError, TooManyFish
from ipmref import Model
from ipmref.internal import machine
from ipmref.scenario import stable_starts, stocked_at_start

_MOST_FISH = 2_000_000_000  # A fish's place is a 32-bit integer.
_MOST_THREADS = 1024


def whole(name: str, value: object, least: int, most: int) -> int:
    number = _as_integer(value)
    if number is None or not least <= number <= most:
        end = str(most) if least >= 1000 else f"{most:,}"  # Calendar years have no comma.
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {end}.")
    return number


def _as_integer(value: object) -> int | None:
    """Take an integer of any type, or a whole float such as 1e6, but not True or False."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        return None
    try:
        return operator.index(value)
    except TypeError:  # Every array has the method, whatever it holds.
        return None


def real(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} is {value!r}. Give a number from {least:g} to {most:g}.")
    return float(value)


def chosen(name: str, values: Iterable[int] | None, most: int, least: int = 0) -> list[int] | None:
    """Return a selection of replicates or years, sorted, with None for all."""
    if values is None:
        return None
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} is {values!r}. Give a list or a range, such as range(10).")
    selection = sorted({whole(f"One of {name}", value, least, most) for value in values})
    if not selection:
        raise InputError(f"{name} is empty. Choose at least one, or leave it out for all.")
    return selection


def chosen_years(name: str, years: Iterable[int] | None, scenario: Model) -> list[int] | None:
    """Return a selection of censuses, as the user calls them."""
    start = scenario.calendar_start
    return chosen(name, years, start + scenario.years, start)


def from_0(years: Iterable[int], scenario: Model) -> list[int]:
    return [year - scenario.calendar_start for year in years]


def seed_or_drawn(seed: int | None) -> int:
    if seed is None:
        return secrets.randbits(31)  # A drawn seed fits the integers of R and of spreadsheets.
    return whole("seed", seed, 0, 2**64 - 1)


def threads_or_all(threads: int | None) -> int:
    if threads is not None:
        return whole("threads", threads, 1, _MOST_THREADS)
    return machine.cores()


def fish_limit(max_fish: float, scenario: Model) -> int:
    """Check the limit, and refuse stocked fish beyond it before anything is compiled."""
    limit = whole("max_fish", max_fish, 1, _MOST_FISH)
    initial = sum(start.count or 0 for start in stable_starts(scenario).values())
    for stocking in stocked_at_start(scenario).values():
        nodes = len(stocking.node) if stocking.node else 1
        initial += stocking.written_count * nodes
    if initial > limit:
        raise TooManyFish.of("The scenario would have", initial, "at the start", limit)
    for release in scenario.release:
        if release.written_count > limit and release.first_year < scenario.years:
            when = f"in year {release.first_year + scenario.calendar_start}"
            raise TooManyFish.of("A release would add", release.written_count, when, limit)
    return limit


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return a path with any ~ at its start as the home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser can raise.
