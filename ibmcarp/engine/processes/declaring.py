"""The first time that the surveys stop the control, which declares success. It changes no fish.

`rules` says when a rule is open, on, and held back. A rule *calls* for work if today's findings would
have it on when it is next open, in ordinary weather, or if its first survey is still to come. One that will
never be open again is judged as in its last open year, until another has taken over in its node.

Success is declared when, after some control has acted, a rule is held back and none calls.
"""

from collections.abc import Sequence

from ibmcarp.engine.core.fish import Population
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import NONE, Record, dtype_of
from ibmcarp.engine.core.slots import ArraySlot, Slot, single
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.observers.counting import QUERY, ROLES, counted_in
from ibmcarp.engine.processes import rules, survey
from ibmcarp.engine.processes.movement import has_moves
from ibmcarp.engine.processes.rules import HISTORIES, History, Place, Rule
from ipmref.resolved import FOR_EVER, OF_MOVES, end_of_campaigns


class Declaration(Record):
    is_made: bool
    year: int
    fish: int  # the counted ones, as that season began
    is_withdrawn: bool  # A rule is on again later.


class InNode(Record):
    """Of all its rules. Each is NONE at first."""

    year_last_on: int
    # The latest year in which one first opened, of those that have been held back.
    latest_phase: int


class Season(Record):
    fish: int
    has_rule_on: bool
    has_held_back: bool


DECLARATIONS = ArraySlot("declarations", dtype_of(Declaration), 1)  # [replicate]
IN_NODES = ArraySlot("rules_in_nodes", dtype_of(InNode), 1)  # [node]
THIS_SEASON = single("season_of_rules", Season)


class Programme(Record):
    rules: Sequence[Rule]  # of every season and year
    readings: Sequence[survey.Reading]
    campaigns_last_year: int  # of the controls that read no survey
    campaigns_last_season: int
    last_year: int  # of the run


def forget(population: Population) -> None:
    histories = HISTORIES.of(population)
    for number in range(len(histories)):
        history: History = histories[number]
        history.has_been_on = False
        history.first_open = NONE
        history.last_open = NONE
    for node in population.nodes:
        in_node: InNode = IN_NODES.of(population)[node.index]
        in_node.year_last_on = NONE
        in_node.latest_phase = NONE


def begin_season(population: Population) -> None:
    season = THIS_SEASON.only(population)
    season.has_rule_on = False
    season.has_held_back = False
    season.fish = 0
    for shoal in population.shoals:
        if ROLES.at(shoal).counted:
            season.fish += counted_in(shoal, population, QUERY.only(population))


def follow_rules(population: Population, of_season: Sequence[Rule]) -> None:
    declaration: Declaration = DECLARATIONS.of(population)[population.row]
    season = THIS_SEASON.only(population)
    year = population.year
    for rule in of_season:
        if not rules.is_open(population, rule, year):
            continue
        history: History = HISTORIES.of(population)[rule.number]
        in_node: InNode = IN_NODES.of(population)[rule.node]
        if history.first_open == NONE:
            history.first_open = max(year, rule.first_surveyed)
        history.last_open = year
        if rules.is_on(population, rule, year):
            rules.remember_findings(population, rule)
            in_node.year_last_on = year
            season.has_rule_on = True
            declaration.is_withdrawn = declaration.is_made
        elif rules.is_held_back(population, rule):
            in_node.latest_phase = max(in_node.latest_phase, history.first_open)
            season.has_held_back = True


def declare(population: Population, programme: Programme) -> None:
    declaration: Declaration = DECLARATIONS.of(population)[population.row]
    season = THIS_SEASON.only(population)
    if declaration.is_made or season.has_rule_on or not season.has_held_back:
        return
    has_begun = population.year > programme.campaigns_last_year
    if population.year == programme.campaigns_last_year:
        has_begun = population.season > programme.campaigns_last_season
    for node in population.nodes:
        in_node: InNode = IN_NODES.of(population)[node.index]
        has_begun |= in_node.year_last_on != NONE
    if not has_begun:
        return
    for rule in programme.rules:
        if _calls_for_work(population, programme, rule):
            return
    declaration.is_made = True
    declaration.year = population.year
    declaration.fish = season.fish


@kernel
def _calls_for_work(population: Population, programme: Programme, rule: Rule) -> bool:
    last_year = programme.last_year
    for year in range(population.year, last_year + 1):
        if rules.is_open(population, rule, year):
            is_on = rules.is_on(population, rule, year)
            return is_on or rules.awaits_a_survey(population, rule, programme.readings, last_year)

    history: History = HISTORIES.of(population)[rule.number]
    if history.last_open == NONE:
        return False
    in_node: InNode = IN_NODES.of(population)[rule.node]
    another_went_on = in_node.year_last_on > history.last_open
    has_successor = in_node.latest_phase >= max(history.last_open, history.first_open + 1)
    if another_went_on or has_successor:
        return False
    return rules.is_on(population, rule, history.last_open)


def plan_opening(setting: Setting) -> list[Step]:
    if not setting.wanted.declarations:
        return []
    sized: dict[Slot, tuple[int, ...]] = {IN_NODES: (len(setting.tables.nodes),)}
    return [Step(forget, sized=sized)]


def plan_before_moves(setting: Setting) -> list[Step]:
    if not _rules_to_follow(setting):
        return []
    return [Step(begin_season), *_following(setting, before_moves=True)]


def plan(setting: Setting) -> list[Step]:
    """It comes before the season's surveys."""
    if not _rules_to_follow(setting):
        return []
    programme = setting.once("programme", lambda: _programme(setting))
    declaring = Step(declare, programme, sized=rules.slots_for(setting, programme.rules))
    return [*_following(setting, before_moves=False), declaring]


def _rules_to_follow(setting: Setting) -> dict[Place, Rule]:
    if not setting.wanted.declarations:
        return {}
    key = ("rules", setting.first_year, setting.season.name)
    return setting.once(key, lambda: rules.of_season(setting))


def _programme(setting: Setting) -> Programme:
    year, season = end_of_campaigns(setting.epoch.whole) or (FOR_EVER, 0)
    return Programme(
        rules=rules.of_run(setting),
        readings=survey.readings_of(setting),
        campaigns_last_year=year,
        campaigns_last_season=season,
        last_year=setting.tables.years - 1,
    )


def _following(setting: Setting, *, before_moves: bool) -> list[Step]:
    """A rule of a move reads the totals from before the moves."""
    followed = []
    for place, rule in _rules_to_follow(setting).items():
        if before_moves == (place.table in OF_MOVES and has_moves(setting)):
            followed.append(rule)
    if not followed:
        return []
    return [Step(follow_rules, followed, sized=rules.slots_for(setting, followed))]
