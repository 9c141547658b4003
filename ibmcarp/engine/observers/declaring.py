"""The first time that the surveys stop the control, which declares success. It changes no fish.

A *rule* is a control whose `when` reads a survey, in one node.

- It is *on* while it acts against the fish. One that acts only for want of any follows a success.
- It *stops* when it holds back, having been on, and would act if the surveys had found more.

Success is declared when a rule stops, and no other was on when it last had its season.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.fish import Population
from ibmcarp.engine.core.formulas import TOTALS
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import Code, Record, dtype_of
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

    can_stop: bool  # It has been on since it last stopped.
    on_until: (
        int  # the season at which it is next judged, counted from the start, or 0 if it is off
    )


class Season(Record):
    fish: int
    has_stop: bool


DECLARATIONS = ArraySlot("declarations", dtype_of(Declaration), 1)  # [replicate]
STATES = ArraySlot("rule_states", dtype_of(State), 1)  # [rule]
SEEN_WHEN_ON = ArraySlot("seen_when_on", np.float64, 2)  # [rule, total]
THIS_SEASON = single("season_of_rules", Season)


class Rule(Record):
    number: int
    years: Years


class Rules(Record):
    entries: Sequence[Rule]
    readings: Sequence[survey.Reading]
    seasons: int


class Finding(Code):
    """What the surveys are supposed to have found."""

    plenty = 0
    some = 1  # just now: their latest counts, or one fish
    nothing = 2  # ever
    as_before = 3  # at least as much as when the rule was last on


def forget(population: Population) -> None:
    states = STATES.of(population)
    for number in range(len(states)):
        state: State = states[number]
        state.can_stop = False
        state.on_until = 0


def begin_season(population: Population) -> None:
    season = THIS_SEASON.only(population)
    season.has_stop = False
    season.fish = 0
    for shoal in population.shoals:
        if ROLES.at(shoal).counted:
            season.fish += counted_in(shoal, population, QUERY.only(population))


def follow_rules(population: Population, rules: Rules) -> None:
    declaration: Declaration = DECLARATIONS.of(population)[population.row]
    now = population.year * rules.seasons + population.season
    for rule in rules.entries:
        state: State = STATES.of(population)[rule.number]
        state.on_until = 0
        if _is_on(population, rules, rule):
            state.can_stop = True
            state.on_until = now + rules.seasons
            declaration.is_withdrawn = declaration.is_made
            seen = TOTALS.of(population)[rule.years.node]
            for place in range(len(seen)):
                SEEN_WHEN_ON.of(population)[rule.number, place] = seen[place]
        elif state.can_stop and _is_held_back(population, rules, rule):
            state.can_stop = False
            THIS_SEASON.only(population).has_stop = True


def declare(population: Population, rules: Rules) -> None:
    declaration: Declaration = DECLARATIONS.of(population)[population.row]
    season = THIS_SEASON.only(population)
    if declaration.is_made or not season.has_stop:
        return
    now = population.year * rules.seasons + population.season
    states = STATES.of(population)
    for number in range(len(states)):
        state: State = states[number]
        if state.on_until > now:
            return
    declaration.is_made = True
    declaration.year = population.year
    declaration.fish = season.fish


@kernel
def _is_on(population: Population, rules: Rules, rule: Rule) -> bool:
    if not rule.years.under_way:
        return False
    if _would_act(population, rules, rule, Finding.plenty):
        return True
    acts_on_a_few = _would_act(population, rules, rule, Finding.some)
    return acts_on_a_few and not _would_act(population, rules, rule, Finding.nothing)


@kernel
def _is_held_back(population: Population, rules: Rules, rule: Rule) -> bool:
    if rule.years.under_way:
        return False
    if _would_act(population, rules, rule, Finding.plenty):
        return True
    return _would_act(population, rules, rule, Finding.as_before)


@kernel
def _would_act(population: Population, rules: Rules, rule: Rule, finding: Finding) -> bool:
    """Have the rule read other findings, and then put back the true ones."""
    seen = TOTALS.of(population)[rule.years.node]
    before = SEEN_WHEN_ON.of(population)[rule.number]
    for reading in rules.readings:
        count = seen[reading.count_place]
        years_since = 0.0
        if finding == Finding.plenty:
            count = _PLENTY
        elif finding == Finding.some:
            count = max(count, 1 / reading.area)
        elif finding == Finding.nothing:
            count = 0.0
            years_since = _PLENTY
        else:
            count = max(count, before[reading.count_place])
            years_since = min(seen[reading.years_place], before[reading.years_place])
        seen[reading.count_place] = count
        seen[reading.years_place] = years_since

    would_act = rule.years.under_way
    survey.read_in_node(population, rules.readings, rule.years.node)
    return would_act


def plan_opening(setting: Setting) -> list[Step]:
    if not setting.wanted.declarations:
        return []
    return [Step(forget)]


def plan_before_moves(setting: Setting) -> list[Step]:
    if not _rules(setting):
        return []
    return [Step(begin_season), *_following(setting, before_moves=True)]


def plan(setting: Setting) -> list[Step]:
    """It comes before the season's surveys."""
    if not _rules(setting):
        return []
    return [*_following(setting, before_moves=False), Step(declare, _record(setting, []))]


def _following(setting: Setting, *, before_moves: bool) -> list[Step]:
    """A rule of a move reads the totals from before the moves."""
    entries = []
    for table, rule in _rules(setting):
        if before_moves == (table in _OF_MOVES and has_moves(setting)):
            entries.append(rule)
    if not entries:
        return []
    count = max(rule.number for rule in entries) + 1
    sized: dict[Slot, tuple[int, ...]] = {
        STATES: (count,),
        SEEN_WHEN_ON: (count, len(setting.totals)),
    }
    return [Step(follow_rules, _record(setting, entries), sized=sized)]


def _record(setting: Setting, entries: Sequence[Rule]) -> Rules:
    seasons = len(setting.tables.season)
    return Rules(entries=entries, readings=survey.readings_of(setting), seasons=seasons)


def _rules(setting: Setting) -> list[tuple[str, Rule]]:
    """Return the season's, each with its table. A rule has one number in every season and epoch."""
    if not setting.wanted.declarations:
        return []
    numbers: dict[tuple[str, int, str], int] = setting.once("rule numbers", dict)
    found = []
    for table, position in rules_that_read_surveys(setting.tables):
        for node, own in setting.epoch.by_node(table, position, setting.season.name).items():
            number = numbers.setdefault((table, position, node), len(numbers))
            years = setting.years(own, node, Whom.nobody)
            found.append((table, Rule(number=number, years=years)))
    return found
