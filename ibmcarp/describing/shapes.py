"""The shape of a curve in words: level, stepped, rising, falling or humped."""

from collections.abc import Callable

import numpy as np

from ibmcarp.words import exact, listed, number, to_digits
from ipmref.scenario import Array

Show = Callable[[float], str]
_Crossing = Callable[[int, float], str]  # where a curve passes a value, just before a point

_LEVEL = 1e-3  # as a share of a curve's greatest value: a smaller turn is not mentioned
_MOST_STEPS = 4
_HALVINGS = 30
_CLOSER_POINTS = 200


def share(value: float) -> str:
    """Return a rate as a percentage, without needless digits."""
    if 0 < value < 1e-3:
        return "under 0.1%"
    if 0.999 < value < 1:
        return "over 99.9%"
    return f"{100 * value:.3g}%"


def by_length(curve: Callable[[Array], Array], z: Array, unit: str, show: Show) -> str:
    """Describe a curve over the lengths z. Its steps and half-way points are found between them."""
    with np.errstate(all="ignore"):
        values = curve(z)

    def crossing(point: int, level: float) -> str:
        before, after = z[point - 1 : point + 1]
        was_under = values[point - 1] < level
        for _ in range(_HALVINGS):
            middle = (before + after) / 2
            with np.errstate(all="ignore"):
                is_under = curve(np.array([middle]))[0] < level
            if is_under == was_under:
                before = middle
            else:
                after = middle
        return f"{exact(to_digits(after, 4))} {unit}"

    digits = 1 - int(np.floor(np.log10(np.ptp(z) / 3)))  # about two of the range
    places = [f"{number(length)} {unit}" for length in z.round(digits)]
    for end in (0, -1):  # A curve can be steep there, as it is not at a turn.
        places[end] = f"{exact(to_digits(z[end], 4))} {unit}"
    return _words(values, places, crossing, show, can_be_steps=not _is_steep(curve, z, values))


def _is_steep(curve: Callable[[Array], Array], z: Array, values: Array) -> bool:
    """Say whether a curve passes through many values, where it seems to take steps in a row."""
    changes = np.flatnonzero(np.diff(values))
    in_a_row = changes[:-1][np.diff(changes) == 1]
    if not len(in_a_row):
        return False
    closer = np.linspace(z[in_a_row[0]], z[in_a_row[0] + 2], _CLOSER_POINTS)
    with np.errstate(all="ignore"):
        return len(np.unique(curve(closer))) > _MOST_STEPS + 1


def by_age(values: Array, show: Show) -> str:
    places = [f"age {age}" for age in range(len(values))]
    return _words(values, places, lambda point, level: places[point], show, can_be_steps=True)


def _words(
    values: Array, places: list[str], crossing: _Crossing, show: Show, *, can_be_steps: bool
) -> str:
    low = values.min()
    high = values.max()
    if show(low) == show(high):
        return show(high)
    steps = np.diff(values)
    changes = np.flatnonzero(steps) + 1
    if can_be_steps and len(changes) <= _MOST_STEPS:
        return _stepped(values, changes.tolist(), crossing, show)

    slack = _LEVEL * np.abs(values).max()
    rises = (values >= np.maximum.accumulate(values) - slack).all()
    falls = (values <= np.minimum.accumulate(values) + slack).all()
    first = f"{show(values[0])} at {places[0]}"
    last = f"{show(values[-1])} at {places[-1]}"
    half = (low + high) / 2
    halves = [crossing(point + 1, half) for point in np.flatnonzero(np.diff(values < half))[:2]]
    if (rises or falls) and show is not share:
        return f"from {first} to {last}"
    half_way = f"(half-way at {listed(halves)})"
    if rises or falls:
        return f"from {first} to {last} {half_way}"
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    if turns > 1:
        return f"between {show(low)} and {show(high)}, rising and falling by turns"
    if high > max(values[0], values[-1]):
        return (
            f"{first}, {show(high)} at its peak at {places[values.argmax()]}, and {last} {half_way}"
        )
    return f"{first}, {show(low)} at its lowest at {places[values.argmin()]}, and {last} {half_way}"


def _stepped(values: Array, changes: list[int], crossing: _Crossing, show: Show) -> str:
    limits = [crossing(point, (values[point - 1] + values[point]) / 2) for point in changes]
    parts = [f"{show(values[0])} below {limits[0]}"]
    for point, limit, next_limit in zip(changes, limits, limits[1:], strict=False):
        parts.append(f"{show(values[point])} from {limit} until {next_limit}")
    parts.append(f"{show(values[-1])} from {limits[-1]} up")
    return listed(parts)
