"""A *rule* is a control whose `when` reads a survey, in one node. `declaring` asks these of it.

- It is *open* in a year if it acts then, or would if the surveys had found more. So it makes no difference
  whether its years are set by keys, by a formula, by a change, or by a strength of 0.
- It is *on* while it acts against the fish. One that acts only for want of any follows a success.
- It is *held back* if it is open and does not act, once one of its surveys has been made.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.fish import Population
from ibmcarp.engine.core.formulas import TOTALS
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import Code, Flags, Record, dtype_of
from ibmcarp.engine.core.slots import ArraySlot, Slot
from ibmcarp.engine.core.steps import Setting, Years
from ibmcarp.engine.core.varied import drawn
from ibmcarp.engine.processes import survey
from ipmref.resolved import TABLES_WITH_STRENGTH, rules_that_read_surveys, years_with_strength

_PLENTY = 1e12  # fish, or years


class Stretch(Record):
    """Some years in which no change alters a rule."""

    first: int
    last: int
    years: Years


class Rule(Record):
    number: int
    node: int
    readings: Sequence[survey.Reading]  # of the surveys that it reads
    stretches: Sequence[Stretch]
    has_strength: Flags  # [year]
    surveys: Sequence[Years]  # in which those are made
    first_surveyed: int  # the earliest year that they are given


class History(Record):
    has_been_on: bool
    first_open: int  # a year, no earlier than its surveys' first, or NONE
    last_open: int


HISTORIES = ArraySlot("rule_histories", dtype_of(History), 1)  # [rule]
SEEN_WHEN_ON = ArraySlot("seen_when_on", np.float64, 2)  # [rule, total]


class Finding(Code):
    """What the surveys are supposed to have found."""

    as_it_is = 0
    plenty = 1
    some = 2  # just now: their latest counts, or one fish
    nothing = 3  # ever
    as_before = 4  # at least as much as when the rule was last on


@kernel
def is_open(population: Population, rule: Rule, year: int) -> bool:
    if _would_act(population, rule, year, Finding.as_it_is):
        return True
    if _would_act(population, rule, year, Finding.plenty):
        return True
    if _would_act(population, rule, year, Finding.some):
        return True
    history: History = HISTORIES.of(population)[rule.number]
    return history.has_been_on and _would_act(population, rule, year, Finding.as_before)


@kernel
def is_on(population: Population, rule: Rule, year: int) -> bool:
    if not _would_act(population, rule, year, Finding.as_it_is):
        return False
    if _would_act(population, rule, year, Finding.plenty):
        return True
    return not _would_act(population, rule, year, Finding.nothing)


@kernel
def is_held_back(population: Population, rule: Rule) -> bool:
    """It is for a rule that is open this year."""
    acts = _would_act(population, rule, population.year, Finding.as_it_is)
    return _has_findings(population, rule) and not acts


@kernel
def awaits_a_survey(
    population: Population, rule: Rule, readings: Sequence[survey.Reading], last_year: int
) -> bool:
    """Say whether its first is still to be made, if the others find no more. `readings` are of them all."""
    if _has_findings(population, rule):
        return False
    this_year = population.year
    is_planned = False
    for years in rule.surveys:
        for year in range(this_year, last_year + 1):
            population.year = year
            survey.read_in_node(population, readings, years.node)
            is_planned |= years.under_way
        population.year = this_year
        survey.read_in_node(population, readings, years.node)
    return is_planned


@kernel
def _has_findings(population: Population, rule: Rule) -> bool:
    has_findings = False
    for reading in rule.readings:
        has_findings |= survey.has_been_made(population, reading.index, rule.node)
    return has_findings


@kernel
def remember_findings(population: Population, rule: Rule) -> None:
    """Keep those on which a rule is on."""
    history: History = HISTORIES.of(population)[rule.number]
    history.has_been_on = True
    seen = TOTALS.of(population)[rule.node]
    for place in range(len(seen)):
        SEEN_WHEN_ON.of(population)[rule.number, place] = seen[place]


@kernel
def _would_act(population: Population, rule: Rule, year: int, finding: Finding) -> bool:
    """Have the rule read another year and other findings, and then put back the true ones."""
    if not rule.has_strength[year]:
        return False
    seen = TOTALS.of(population)[rule.node]
    before = SEEN_WHEN_ON.of(population)[rule.number]
    for reading in rule.readings:
        count = seen[reading.count_place]
        years_since = seen[reading.years_place]
        if finding == Finding.plenty:
            count = _PLENTY
            years_since = 0.0
        elif finding == Finding.some:
            count = max(count, 1 / reading.area)
            years_since = 0.0
        elif finding == Finding.nothing:
            count = 0.0
            years_since = _PLENTY
        elif finding == Finding.as_before:
            count = max(count, before[reading.count_place])
            years_since = min(years_since, before[reading.years_place])
        seen[reading.count_place] = count
        seen[reading.years_place] = years_since

    this_year = population.year
    population.year = year
    would_act = False
    for stretch in rule.stretches:
        if stretch.first <= year <= stretch.last:
            would_act = stretch.years.under_way
    population.year = this_year
    survey.read_in_node(population, rule.readings, rule.node)
    return would_act


class Place(NamedTuple):
    """A rule has one number in every season and epoch."""

    table: str
    position: int
    node: str


def of_season(setting: Setting) -> dict[Place, Rule]:
    """Return the rules that have years in this epoch, as they are in this season and weather."""
    numbers: dict[Place, int] = setting.once("rule numbers", dict)
    readings = survey.readings_of(setting)
    span = setting.epoch.whole.span_of(setting.first_year)
    found = {}
    for (table, position), surveys in rules_that_read_surveys(setting.tables).items():
        written = getattr(setting.tables, table)[position]
        if not any(written.acts_in(year) for year in range(*span)):
            continue
        own_readings = [readings[index] for index in surveys]
        surveys_by_node = _years_of_surveys(setting, surveys)
        for node, entry in setting.epoch.by_node(table, position, setting.season.name).items():
            place = Place(table, position, node)
            years = setting.years(entry, node, Whom.nobody)
            found[place] = Rule(
                number=numbers.setdefault(place, len(numbers)),
                node=years.node,
                readings=own_readings,
                stretches=[Stretch(first=years.first, last=years.last, years=years)],
                has_strength=_has_strength(setting, place),
                surveys=surveys_by_node[node],
                first_surveyed=min(reading.first_year for reading in own_readings),
            )
    return found


def _has_strength(setting: Setting, place: Place) -> Flags:
    """A move is taken to have some in every year."""
    found = years_with_strength(setting.epoch.whole).get(place)
    if found is not None:
        return found
    is_a_move = place.table not in TABLES_WITH_STRENGTH
    return setting.once(("every year", is_a_move), lambda: np.full(setting.tables.years, is_a_move))


def _years_of_surveys(setting: Setting, indexes: Sequence[int]) -> dict[str, list[Years]]:
    """Return them by the node that reads them. The first node of a shared survey stands for it."""
    found: dict[str, list[Years]] = {node: [] for node in setting.tables.nodes}
    for index, season in product(indexes, setting.tables.season):
        where_made = setting.epoch.by_node("survey", index, season.name)
        is_shared = setting.tables.survey[index].node is not None
        if not where_made:
            continue
        for node in found:
            made_in = next(iter(where_made)) if is_shared else node
            found[node].append(setting.years(where_made[made_in], made_in, Whom.nobody))
    return found


def of_run(setting: Setting) -> list[Rule]:
    """Return each season's rules through all their epochs, with the weather at its mean."""
    resolved = setting.epoch.whole
    found: dict[tuple[str, Place], Rule] = {}
    for span, epoch in zip(resolved.spans, resolved.drawing(drawn), strict=True):
        for season in setting.tables.season:
            in_epoch = of_season(
                replace(setting, epoch=epoch, first_year=span.first, season=season)
            )
            for place, rule in in_epoch.items():
                stretch = Stretch(
                    first=span.first, last=span.stop - 1, years=rule.stretches[0].years
                )
                earlier = found.get((season.name, place))
                found[season.name, place] = _continued(earlier, rule, stretch)
    return list(found.values())


def _continued(earlier: Rule | None, rule: Rule, stretch: Stretch) -> Rule:
    """Return a rule with one more epoch. Most changes leave it as it was, and add no stretch."""
    whole = copy(rule)
    whole.stretches = [stretch]
    if earlier is None:
        return whole
    *before, last = earlier.stretches
    if last.years is stretch.years and last.last + 1 == stretch.first:
        whole.stretches = [*before, Stretch(first=last.first, last=stretch.last, years=last.years)]
    else:
        whole.stretches = [*earlier.stretches, stretch]
    whole.readings = list({one.index: one for one in (*rule.readings, *earlier.readings)}.values())
    whole.surveys = list({id(one): one for one in (*rule.surveys, *earlier.surveys)}.values())
    return whole


def slots_for(setting: Setting, rules: Sequence[Rule]) -> dict[Slot, tuple[int, ...]]:
    count = max(rule.number for rule in rules) + 1
    return {HISTORIES: (count,), SEEN_WHEN_ON: (count, len(setting.totals))}
