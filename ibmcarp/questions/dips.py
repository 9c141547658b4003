"""The dip that releases cause, and each replicate's recovery from it.

Each replicate is run twice under one seed: with the releases and without them. It has recovered
when it is back to its count before the first release, or to what it has without them if that is
less. So a decline or a bad year that would have come anyway is not put down to the releases.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError
from ibmcarp.questions.intervals import t95
from ibmcarp.scenario import Scenario
from ibmcarp.words import stretches
from ipmref.resolved import resolve
from ipmref.scenario import Array, Barrier, Harvest, parse_key

RECOVERED = 0.99
_DEEP = 0.25  # A dip this deep is not to be called none, however few the replicates.
# A later dip undoes a recovery if it costs this share of the fish-years of the greatest.
_RELAPSE = 0.5


class Recovery(NamedTuple):
    """Years from the last release, for each replicate.

    `times` are infinite where the run ended first, 0 if the releases cause no dip, and NaN if the
    replicates are too few to tell.
    """

    times: Array
    dips: bool  # whether the mean count dips by more than chance
    at_most: Array  # the times, were a dip that cannot be shown there after all
    hidden: float = 0  # the depth, as a share, that such a dip could have
    echo: float = 0  # the depth of any lesser dip that comes after the recovery


def release_span(scenario: Scenario) -> tuple[int, int]:
    """Return the last census before any release, and the first after them all."""
    resolved = resolve(scenario)
    releases = resolved.in_effect("release")
    releases = [r for r in releases if resolved.adds_fish(r)] or releases
    ends = [r.last_year + 1 for r in releases]
    if not releases or max(ends) >= scenario.years:
        raise InputError(
            "Recovery and persistence need releases that end before the run does. Give each "
            "[[release]] a last_year, and run for more years than that."
        )
    return min(r.first_year for r in releases), max(ends)


def companions(scenario: Scenario) -> list[str]:
    """Return the harvests and barriers that act only in the years of the releases.

    They are part of one campaign with them. One year's entry of a longer series is not.
    """
    before, after = release_span(scenario)
    changed = {parse_key(entry.key)[0] for entry in scenario.change}

    def is_confined(entry: Harvest | Barrier) -> bool:
        last = scenario.years if entry.last_year is None else entry.last_year
        return before <= entry.first_year and last < after

    def aim(entry: Harvest | Barrier) -> object:
        place = entry.node if isinstance(entry, Harvest) else entry.side
        return place, entry.group, entry.season

    found = []
    for table in sorted({"harvest", "barrier"} - changed):
        entries = getattr(scenario, table)
        lasting = {aim(entry) for entry in entries if not is_confined(entry)}
        found += [f"{table}[{i}]" for i, entry in enumerate(entries) if aim(entry) not in lasting]
    return found


def without_releases(scenario: Scenario) -> Scenario:
    """Put the campaign off beyond the run. The entries stay, since other keys can name them."""
    keys = scenario.to_dict()
    late = {"first_year": scenario.years, "last_year": scenario.years}
    put_off = {"key": "release", "value": [entry | late for entry in keys["release"]]}
    others = {f"{entry}.{key}": late[key] for entry in companions(scenario) for key in late}
    return scenario.with_values({"change": [*keys["change"], put_off]} | others)


def recovery_of(
    totals: Array, untreated: Array, before: int, after: int, *, exact: bool
) -> Recovery:
    """The counts are [replicate, census]. With `exact`, one row has no sampling error."""
    start = totals[:, before, None]
    totals = totals[:, after:]
    untreated = untreated[:, after:]
    surplus = totals - RECOVERED * np.minimum(start, untreated)
    at_once = np.zeros(len(totals))
    if (surplus >= 0).all():
        return Recovery(at_once, dips=False, at_most=at_once)

    depth, margin = _mean_shortfall(totals, untreated, start, exact=exact)
    if spells := _clear_spells(depth, margin):
        low = (surplus < 0) | (totals == 0)
        return _from_last_dip(spells, depth, surplus, low)

    hidden = float((depth + margin).max() + 1 - RECOVERED)
    if hidden < _DEEP:
        at_most = _times_back(surplus, surplus < 0, trough=0)
        return Recovery(at_once, dips=False, at_most=at_most, hidden=hidden)
    never = np.full(len(totals), np.inf)
    unknown = np.full(len(totals), np.nan)
    times = at_once if depth.max() < _DEEP else unknown
    return Recovery(times, dips=False, at_most=never, hidden=hidden)


def _from_last_dip(
    spells: list[slice], depth: Array, surplus: Array, low: NDArray[np.bool_]
) -> Recovery:
    greatest = max(depth[spell].sum() for spell in spells)
    dips = [spell for spell in spells if depth[spell].sum() >= _RELAPSE * greatest]
    last = dips[-1]
    trough = last.start + int(depth[last].argmax())
    times = _times_back(surplus, low, trough)
    respites = [later.start - earlier.stop for earlier, later in pairwise(dips)]
    if respites and len(depth) - last.stop <= max(respites):  # The next dip may yet come.
        times[low[:, trough]] = np.inf
    echoes = [depth[spell].max() + 1 - RECOVERED for spell in spells if spell.start > last.start]
    return Recovery(times, dips=True, at_most=times, echo=max(echoes, default=0))


def _clear_spells(depth: Array, margin: Array) -> list[slice]:
    """Return the spells in which the mean is low, and at some time by more than chance."""
    spells = [slice(first, last + 1) for first, last in stretches(np.flatnonzero(depth > 0))]
    return [spell for spell in spells if (depth[spell] > margin[spell]).any()]


def _mean_shortfall(
    totals: Array, untreated: Array, start: Array, *, exact: bool
) -> tuple[Array, Array]:
    """Return each year's shortfall as a share, and a margin that holds for all the years at once.

    In the mean, the chance dips of single replicates cancel. But the growth of some can then hide
    the loss of others, so it is also taken with every count held to its start. The greater counts.
    """
    replicates, years = totals.shape
    level = np.where(untreated.mean(axis=0) < start.mean(), untreated, start)
    plain = _shortfall(totals, level)
    held = _shortfall(np.minimum(start, totals), np.minimum(start, untreated))
    shortfall = np.where(held.mean(axis=0) > plain.mean(axis=0), held, plain)
    depth = shortfall.mean(axis=0)
    if exact:
        return depth, np.zeros(years)
    if replicates == 1:
        return depth, np.full(years, np.inf)
    compared = 2 * years  # Each year is looked at in both ways.
    return depth, t95(replicates, compared) * shortfall.std(axis=0, ddof=1) / replicates**0.5


def _shortfall(counts: Array, level: Array) -> Array:
    return (RECOVERED * level - counts) / level.mean(axis=0).clip(1e-300)


def _times_back(surplus: Array, low: NDArray[np.bool_], trough: int) -> Array:
    """Return when each replicate ends the last low spell that began by the trough.

    The crossing is interpolated between censuses.
    """
    times = np.zeros(len(low))
    for row in np.flatnonzero(low[:, : trough + 1].any(axis=1)):
        last_low = np.flatnonzero(low[row, : trough + 1])[-1]
        later = np.flatnonzero(~low[row, last_low:])
        if not len(later):
            times[row] = np.inf
            continue
        back = last_low + later[0]
        below, above = surplus[row, back - 1 : back + 1]
        times[row] = back - (above / (above - below) if below < 0 else 0)
    return times
