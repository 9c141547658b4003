"""The dip that releases cause, and each replicate's recovery from it.

Each replicate is run twice under one seed: with the releases and without them ("untreated"). It has
recovered when it is back to its count before the first release, or to what it has without them if
that is less. So a decline or a bad year that would have come anyway is not put down to the releases.

A "spell" is an unbroken stretch of censuses at which the count is short of that.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.questions.intervals import TINY, Mask, t95
from ibmcarp.scenario import Scenario
from ibmcarp.words import stretches
from ipmref.resolved import resolve, years_of_control, years_with_releases
from ipmref.scenario import Array, Barrier, Harvest, parse_key

RECOVERED = 0.99  # the share of its former count that a population must regain
_DEEP = 0.25  # A dip this deep is not to be called none, however few the replicates.
# A later dip undoes a recovery if it costs this share of the fish-years of the greatest.
_RELAPSE = 0.5


class ReleaseSpan(NamedTuple):
    before: int  # the last census before any release
    after: int  # the first census after them all


class Recovery(NamedTuple):
    """Years from the last release, for each replicate.

    `times` are infinite where the run ended first, 0 if the releases cause no dip, and NaN if the
    replicates are too few to tell.
    """

    times: Array
    dips: bool  # whether the mean count dips by more than chance
    at_most: Array  # the times, were a dip that cannot be shown there after all
    hidden_depth: float = 0  # the depth, as a share, that such a dip could have
    later_depth: float = 0  # the depth of any lesser dip that comes after the recovery


def release_span(scenario: Scenario) -> ReleaseSpan:
    resolved = resolve(scenario)
    years = years_with_releases(resolved)
    if not years or max(years) + 1 >= scenario.years:
        raise InputError(
            "Recovery and persistence need releases that end before the run does. Give each "
            "[[release]] a last_year, and run for more years than that."
        )
    return ReleaseSpan(before=min(years), after=max(years) + 1)


def campaign_controls(scenario: Scenario) -> list[str]:
    """Return the keys of the harvests and barriers that act only in the years of the releases.

    They are part of one campaign with them. One year's entry of a longer series is not.
    """
    span = release_span(scenario)
    changed_tables = {parse_key(change.key)[0] for change in scenario.change}

    def is_confined(table: str, position: int, entry: Harvest | Barrier) -> bool:
        years = years_of_control(resolve(scenario), table, position)
        if not years:  # It is idle, and belongs with the years that it is written for.
            years = [
                entry.first_year,
                scenario.years if entry.last_year is None else entry.last_year,
            ]
        return span.before <= min(years) and max(years) < span.after

    tables: dict[str, Sequence[Harvest | Barrier]] = {
        "barrier": scenario.barrier,
        "harvest": scenario.harvest,
    }
    keys = []
    for table, entries in tables.items():
        if table in changed_tables:
            continue
        longer_series = set()
        for position, entry in enumerate(entries):
            if not is_confined(table, position, entry):
                longer_series.add(_series(entry))
        for position, entry in enumerate(entries):
            if _series(entry) not in longer_series:
                keys.append(f"{table}[{position}]")
    return keys


def _series(entry: Harvest | Barrier) -> tuple[object, ...]:
    """Entries are of one series if they act in the same place, on the same fish and season."""
    if isinstance(entry, Harvest):
        return entry.node, entry.group, entry.season
    return entry.side, entry.group, entry.season


def without_releases(scenario: Scenario) -> Scenario:
    """Put the campaign off beyond the run. The entries stay, since other keys can name them."""
    written = scenario.to_dict()
    end = scenario.calendar_start + scenario.years
    too_late = {"first_year": end, "last_year": end}
    late_releases = [release | too_late for release in written["release"]]
    put_off = {"key": "release", "value": late_releases}
    changes: dict[str, object] = {"change": [*written["change"], put_off]}
    for control in campaign_controls(scenario):
        changes[f"{control}.first_year"] = end
        changes[f"{control}.last_year"] = end
    return scenario.with_values(changes)


def recovery_of(
    totals: Array, untreated: Array, before: int, after: int, *, exact: bool
) -> Recovery:
    """Find the dip in the mean of counts[replicate, census], and time each replicate's return.

    With N the count, and U the untreated count, a replicate is low at census t if

        surplus[t] = N[t] - 0.99 min(N[before], U[t])

    is negative. With `exact`, one row has no sampling error.
    """
    start = totals[:, before, None]
    totals = totals[:, after:]
    untreated = untreated[:, after:]
    surplus = totals - RECOVERED * np.minimum(start, untreated)
    at_once = np.zeros(len(totals))
    if (surplus >= 0).all():
        return Recovery(at_once, dips=False, at_most=at_once)

    depth, margin = _mean_shortfall(totals, untreated, start, exact=exact)
    spells = _spells_beyond_chance(depth, margin)
    if spells:
        low = (surplus < 0) | (totals == 0)
        return _from_last_dip(spells, depth, surplus, low)

    hidden_depth = float((depth + margin).max() + 1 - RECOVERED)
    if hidden_depth < _DEEP:
        at_most = _times_back(surplus, surplus < 0, trough=0)
        return Recovery(at_once, dips=False, at_most=at_most, hidden_depth=hidden_depth)
    never = np.full(len(totals), np.inf)
    if depth.max() < _DEEP:
        return Recovery(at_once, dips=False, at_most=never, hidden_depth=hidden_depth)
    unknown = np.full(len(totals), np.nan)
    return Recovery(unknown, dips=False, at_most=never, hidden_depth=hidden_depth)


def recovery_of_each(totals: Array, untreated: Array, before: int, after: int) -> Recovery:
    """Each row has no sampling error, as a draw's IPM has none, and so has a dip of its own."""
    found = []
    for own, own_untreated in zip(totals, untreated, strict=True):
        found.append(recovery_of(own[None], own_untreated[None], before, after, exact=True))
    times = np.concatenate([one.times for one in found])
    later_depth = max(one.later_depth for one in found)
    dips = any(one.dips for one in found)
    return Recovery(times, dips, at_most=times, later_depth=later_depth)


def _from_last_dip(spells: list[slice], depth: Array, surplus: Array, low: Mask) -> Recovery:
    """Time the recovery from the last spell that costs at least half as much as the greatest."""
    greatest_cost = max(depth[spell].sum() for spell in spells)
    dips = [spell for spell in spells if depth[spell].sum() >= _RELAPSE * greatest_cost]
    last_dip = dips[-1]
    trough = last_dip.start + int(depth[last_dip].argmax())
    times = _times_back(surplus, low, trough)

    years_between = [later.start - earlier.stop for earlier, later in pairwise(dips)]
    years_since = len(depth) - last_dip.stop
    if years_between and years_since <= max(years_between):  # The next dip may yet come.
        times[low[:, trough]] = np.inf

    later_spells = [spell for spell in spells if spell.start > last_dip.start]
    later_depths = [depth[spell].max() + 1 - RECOVERED for spell in later_spells]
    return Recovery(times, dips=True, at_most=times, later_depth=max(later_depths, default=0))


def _spells_beyond_chance(depth: Array, margin: Array) -> list[slice]:
    """Return the spells in which the mean is low, and at some time by more than chance."""
    spells = []
    for first, last in stretches(np.flatnonzero(depth > 0)):
        spell = slice(first, last + 1)
        if (depth[spell] > margin[spell]).any():
            spells.append(spell)
    return spells


def _mean_shortfall(
    totals: Array, untreated: Array, start: Array, *, exact: bool
) -> tuple[Array, Array]:
    """Return each year's mean `_shortfall`, and a margin that holds for all the years at once.

    In the mean, the chance dips of single replicates cancel. But the growth of some can then hide
    the loss of others, so it is also taken with every count capped at its start. The greater counts.
    The margin is t s / sqrt(n), for n replicates whose shortfalls have the standard deviation s.
    """
    replicates, years = totals.shape
    level = np.where(untreated.mean(axis=0) < start.mean(), untreated, start)
    plain = _shortfall(totals, level)
    capped = _shortfall(np.minimum(start, totals), np.minimum(start, untreated))
    shortfall = np.where(capped.mean(axis=0) > plain.mean(axis=0), capped, plain)
    depth = shortfall.mean(axis=0)
    if exact:
        return depth, np.zeros(years)
    if replicates == 1:
        return depth, np.full(years, np.inf)
    compared = 2 * years  # Each year is looked at in both ways.
    margin = t95(replicates, compared) * shortfall.std(axis=0, ddof=1) / replicates**0.5
    return depth, margin


def _shortfall(counts: Array, level: Array) -> Array:
    """Return (0.99 level - count) / mean level, as [replicate, census]."""
    return (RECOVERED * level - counts) / level.mean(axis=0).clip(TINY)


def _times_back(surplus: Array, low: Mask, trough: int) -> Array:
    """Return when each replicate ends the last low spell that began by the trough.

    The crossing is interpolated between censuses. With t the first at which it is back, it is

        t - surplus[t] / (surplus[t] - surplus[t - 1])
    """
    times = np.zeros(len(low))
    low_by_trough = low[:, : trough + 1]
    for replicate in np.flatnonzero(low_by_trough.any(axis=1)):
        last_low = np.flatnonzero(low_by_trough[replicate])[-1]
        years_until_back = np.flatnonzero(~low[replicate, last_low:])
        if not len(years_until_back):
            times[replicate] = np.inf
            continue
        back = last_low + years_until_back[0]
        below = surplus[replicate, back - 1]
        above = surplus[replicate, back]
        if below < 0:
            times[replicate] = back - above / (above - below)
        else:
            times[replicate] = back
    return times
