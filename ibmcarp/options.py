"""Checking a run's options."""

import operator
import os
import secrets
from collections.abc import Iterable
from numbers import Real
from typing import Any

from ibmcarp.errors import InputError, TooManyFish
from ipmref import Model


def whole(name: str, value: Any, least: int, most: int) -> int:
    try:
        number = (
            int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
        )
    except TypeError:
        number = least - 1
    if isinstance(value, bool) or not least <= number <= most:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
    return number


def chosen(name: str, values: Iterable[int] | None, most: int) -> list[int] | None:
    """Return a selection of replicates or years, sorted, with None for all."""
    if values is None:
        return None
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} is {values!r}. Give a list or a range, such as range(10).")
    selection = sorted({whole(f"One of {name}", value, 0, most) for value in values})
    if not selection:
        raise InputError(f"{name} is empty. Choose at least one, or leave it out for all.")
    return selection


def seed_or_drawn(seed: int | None) -> int:
    # A drawn seed fits the integers of R and of spreadsheets.
    return secrets.randbits(31) if seed is None else whole("seed", seed, 0, 2**64 - 1)


def threads_or_all(threads: int | None) -> int:
    if threads is not None:
        return whole("threads", threads, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fish_limit(max_fish: float, scenario: Model) -> int:
    """Check the limit, and refuse stocked fish beyond it before anything is compiled."""
    limit = whole("max_fish", max_fish, 1, 2_000_000_000)  # A fish's place is a 32-bit integer.
    initial = sum(stocking.count * (len(stocking.node or ()) or 1) for stocking in scenario.initial)
    if initial > limit:
        raise TooManyFish.of("The scenario would have", initial, "at the start", limit)
    for release in scenario.release:
        if release.count > limit and release.first_year < scenario.years:
            raise TooManyFish.of(
                "A release would add", release.count, f"in year {release.first_year}", limit
            )
    return limit


def real(name: str, value: Any, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} is {value!r}. Give a number from {least:g} to {most:g}.")
    return float(value)
