"""The first time that the surveys stop the control, which declares success. It changes no fish.

A *rule* is a control whose `when` reads a survey, in one node.

- It is *on* while it acts against the fish. One that acts only for want of any follows a success.
- It is *held back* if it does not act, and would if the surveys had found more.
- It *calls* for work if today's findings would have it on, in the last year that it was on or held
  back, or else in its first year. So one that the calendar has paused or ended can still call.

Success is declared when, after some rule has been on, one is held back and none calls.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.fish import Population
from ibmcarp.engine.core.formulas import TOTALS
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import NONE, Code, Record, dtype_of
from ibmcarp.engine.core.slots import ArraySlot, Slot, single
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.observers.counting import QUERY, ROLES, counted_in
from ibmcarp.engine.processes import survey
from ibmcarp.engine.processes.movement import has_moves
from ipmref.resolved import rules_that_read_surveys

_PLENTY = 1e12  # fish, or years
_OF_MOVES = ("move", "barrier", "disperse", "homing")


class Declaration(Record):
    is_made: bool
    year: int
    fish: int  # the counted ones, as that season began
    is_withdrawn: bool  # A rule is on again later.


class State(Record):
    """Of one rule."""

    has_been_on: bool
    year_judged: int  # the last in which it was on or held back, or NONE


class Season(Record):
    fish: int
    has_held_back: bool


DECLARATIONS = ArraySlot("declarations", dtype_of(Declaration), 1)  # [replicate]
STATES = ArraySlot("rule_states", dtype_of(State), 1)  # [rule]
SEEN_WHEN_ON = ArraySlot("seen_when_on", np.float64, 2)  # [rule, total]
LAST_ON = ArraySlot("year_last_on", np.int64, 1)  # [node]: of any rule, or NONE
THIS_SEASON = single("season_of_rules", Season)


class Rule(Record):
    number: int
    years: Years


class Rules(Record):
    entries: Sequence[Rule]
    readings: Sequence[survey.Reading]
    last_year: int  # of the run


class Finding(Code):
    """What the surveys are supposed to have found."""

    as_it_is = 0
    plenty = 1
    some = 2  # just now: their latest counts, or one fish
    nothing = 3  # ever
    as_before = 4  # at least as much as when the rule was last on


def forget(population: Population) -> None:
    states = STATES.of(population)
    for number in range(len(states)):
        state: State = states[number]
        state.has_been_on = False
        state.year_judged = NONE
    for node in population.nodes:
        LAST_ON.of(population)[node.index] = NONE


def begin_season(population: Population) -> None:
    season = THIS_SEASON.only(population)
    season.has_held_back = False
    season.fish = 0
    for shoal in population.shoals:
        if ROLES.at(shoal).counted:
            season.fish += counted_in(shoal, population, QUERY.only(population))


def follow_rules(population: Population, rules: Rules) -> None:
    declaration: Declaration = DECLARATIONS.of(population)[population.row]
    for rule in rules.entries:
        state: State = STATES.of(population)[rule.number]
        if _is_on(population, rules, rule, population.year):
            state.has_been_on = True
            state.year_judged = population.year
            LAST_ON.of(population)[rule.years.node] = population.year
            declaration.is_withdrawn = declaration.is_made
            seen = TOTALS.of(population)[rule.years.node]
            for place in range(len(seen)):
                SEEN_WHEN_ON.of(population)[rule.number, place] = seen[place]
        elif _is_held_back(population, rules, rule):
            state.year_judged = population.year
            THIS_SEASON.only(population).has_held_back = True


def declare(population: Population, rules: Rules) -> None:
    """The rules are those of every season."""
    declaration: Declaration = DECLARATIONS.of(population)[population.row]
    season = THIS_SEASON.only(population)
    has_begun = False
    for node in population.nodes:
        has_begun |= LAST_ON.of(population)[node.index] != NONE
    if declaration.is_made or not (has_begun and season.has_held_back):
        return
    for rule in rules.entries:
        if _calls_for_work(population, rules, rule):
            return
    declaration.is_made = True
    declaration.year = population.year
    declaration.fish = season.fish


@kernel
def _calls_for_work(population: Population, rules: Rules, rule: Rule) -> bool:
    is_replaced = LAST_ON.of(population)[rule.years.node] > rule.years.last  # by a later phase
    if is_replaced:
        return False
    state: State = STATES.of(population)[rule.number]
    year = state.year_judged
    if year == NONE:
        year = max(rule.years.first, population.year)
    return year <= rules.last_year and _is_on(population, rules, rule, year)


@kernel
def _is_on(population: Population, rules: Rules, rule: Rule, year: int) -> bool:
    if not _would_act(population, rules, rule, year, Finding.as_it_is):
        return False
    if _would_act(population, rules, rule, year, Finding.plenty):
        return True
    acts_on_a_few = _would_act(population, rules, rule, year, Finding.some)
    return acts_on_a_few and not _would_act(population, rules, rule, year, Finding.nothing)


@kernel
def _is_held_back(population: Population, rules: Rules, rule: Rule) -> bool:
    year = population.year
    if rule.years.under_way:
        return False
    if _would_act(population, rules, rule, year, Finding.plenty):
        return True
    if _would_act(population, rules, rule, year, Finding.some):
        return True
    state: State = STATES.of(population)[rule.number]
    return state.has_been_on and _would_act(population, rules, rule, year, Finding.as_before)


@kernel
def _would_act(
    population: Population, rules: Rules, rule: Rule, year: int, finding: Finding
) -> bool:
    """Have the rule read another year and other findings, and then put back the true ones."""
    seen = TOTALS.of(population)[rule.years.node]
    before = SEEN_WHEN_ON.of(population)[rule.number]
    for reading in rules.readings:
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
    would_act = rule.years.under_way
    population.year = this_year
    survey.read_in_node(population, rules.readings, rule.years.node)
    return would_act


def plan_opening(setting: Setting) -> list[Step]:
    if not setting.wanted.declarations:
        return []
    sized: dict[Slot, tuple[int, ...]] = {LAST_ON: (len(setting.tables.nodes),)}
    return [Step(forget, sized=sized)]


def plan_before_moves(setting: Setting) -> list[Step]:
    if not _rules(setting, setting.season.name):
        return []
    return [Step(begin_season), *_following(setting, before_moves=True)]


def plan(setting: Setting) -> list[Step]:
    """It comes before the season's surveys."""
    if not _rules(setting, setting.season.name):
        return []
    every_rule = []
    for season in setting.tables.season:
        every_rule += [rule for _, rule in _rules(setting, season.name)]
    return [*_following(setting, before_moves=False), _step(setting, declare, every_rule)]


def _following(setting: Setting, *, before_moves: bool) -> list[Step]:
    """A rule of a move reads the totals from before the moves."""
    entries = []
    for table, rule in _rules(setting, setting.season.name):
        if before_moves == (table in _OF_MOVES and has_moves(setting)):
            entries.append(rule)
    if not entries:
        return []
    return [_step(setting, follow_rules, entries)]


def _step(setting: Setting, function: Callable[..., None], entries: Sequence[Rule]) -> Step:
    count = max(rule.number for rule in entries) + 1
    sized: dict[Slot, tuple[int, ...]] = {
        STATES: (count,),
        SEEN_WHEN_ON: (count, len(setting.totals)),
    }
    readings = survey.readings_of(setting)
    rules = Rules(entries=entries, readings=readings, last_year=setting.tables.years - 1)
    return Step(function, rules, sized=sized)


def _rules(setting: Setting, season: str) -> list[tuple[str, Rule]]:
    """Return a season's, each with its table. A rule has one number in every season and epoch."""
    if not setting.wanted.declarations:
        return []
    numbers: dict[tuple[str, int, str], int] = setting.once("rule numbers", dict)
    found = []
    for table, position in rules_that_read_surveys(setting.tables):
        for node, own in setting.epoch.by_node(table, position, season).items():
            number = numbers.setdefault((table, position, node), len(numbers))
            years = setting.years(own, node, Whom.nobody)
            found.append((table, Rule(number=number, years=years)))
    return found
