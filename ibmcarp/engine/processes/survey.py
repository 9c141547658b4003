"""Surveys. At the end of its season, each [[survey]] detects a fish with probability(z), and harms none.

In a formula, its name is its latest count over `area`, and 0 before the first. `years_since` is the
whole years that have passed since the last year in which it found any, or since its first year began.
One that lists its nodes gives every formula their sum.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.draws import fill_uniform
from ibmcarp.engine.core.fish import Population, Tile
from ibmcarp.engine.core.formulas import TOTALS
from ibmcarp.engine.core.jit import getter, inlined
from ibmcarp.engine.core.records import NONE, Column, Record, dtype_of
from ibmcarp.engine.core.slots import ArraySlot, Slot, per_tile
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number
from ibmcarp.engine.processes.holding import HELD, first_given
from ipmref.resolved import Cell, selects
from ipmref.scenario import years_since

SURVEYING = stream_number(20)


class Latest(Record):
    count: int
    year_found: int
    has_been_made: bool


class Detected(Record):
    count: int


# [replicate, survey, node]. One row serves, unless populations are saved and restored.
LATEST = ArraySlot("latest_surveys", dtype_of(Latest), 3)
DETECTED = per_tile("detected", Detected)
# [replicate, year, season, survey, node]: the count plus 1, and so 0 where none was made
SURVEYED = ArraySlot("surveyed", np.int64, 5)


class Gear(Record):
    """How a shoal stands to one survey."""

    survey: int
    is_surveyed: bool
    years: Years
    probability: Curve


class Survey(Record):
    index: int
    in_nodes: Sequence[Years]
    is_shared: bool


class Reading(Record):
    """Where formulas find a survey among the totals."""

    index: int
    first_year: int
    count_place: int
    years_place: int
    held_place: int
    area: float


@getter
def _latest(population: Population, survey: int) -> Column:
    latest = LATEST.of(population)
    return latest[min(population.row, len(latest) - 1), survey]


@inlined
def has_been_made(population: Population, survey: int, node: int) -> bool:
    latest: Latest = _latest(population, survey)[node]
    return latest.has_been_made


def forget(population: Population, readings: Sequence[Reading]) -> None:
    for reading in readings:
        for node in population.nodes:
            latest: Latest = _latest(population, reading.index)[node.index]
            latest.count = 0
            latest.has_been_made = False
            latest.year_found = reading.first_year - 1


def read_surveys(population: Population, readings: Sequence[Reading]) -> None:
    for node in population.nodes:
        read_in_node(population, readings, node.index)


@inlined
def read_in_node(population: Population, readings: Sequence[Reading], node: int) -> None:
    """In a year that is restarted, the counts are given."""
    seen = TOTALS.of(population)
    held = HELD.of(population)
    for reading in readings:
        latest: Latest = _latest(population, reading.index)[node]
        seen[node, reading.count_place] = latest.count / reading.area
        seen[node, reading.years_place] = max(population.year - 1 - latest.year_found, 0)
        if held.size:
            seen[node, reading.count_place] = held[population.season, node, reading.held_place]


def detect(tile: Tile, gear: Gear) -> None:
    detected = 0
    if gear.is_surveyed and gear.years.under_way:
        chance = new_singles(tile.lanes)
        evaluate(gear.probability, tile, out=chance)
        u = new_singles(tile.lanes)
        fill_uniform(branch(shoal_stream(tile, SURVEYING), gear.survey), tile.offset, u)
        for i in range(tile.count):
            detected += (u[i] < chance[i]) | (chance[i] >= 1)
    DETECTED.at(tile).count = detected


def count_detected(population: Population, survey: Survey) -> None:
    surveyed = SURVEYED.of(population)
    in_all = NONE
    for years in survey.in_nodes:
        if not years.under_way:
            continue
        count = 0
        for tile in population.nodes[years.node].tiles:
            count += DETECTED.at(tile).count
        in_all = max(in_all, 0) + count
        _note(population, survey, years.node, count)
        if surveyed.size:
            surveyed[
                population.row, population.year, population.season, survey.index, years.node
            ] = count + 1

    if survey.is_shared and in_all != NONE:
        for node in population.nodes:
            _note(population, survey, node.index, in_all)


@inlined
def _note(population: Population, survey: Survey, node: int, count: int) -> None:
    latest: Latest = _latest(population, survey.index)[node]
    latest.count = count
    latest.has_been_made = True
    if count:
        latest.year_found = population.year


def are_made(setting: Setting) -> bool:
    """Surveys that are neither read nor recorded are left out, which changes no fate."""
    are_read = any(epoch.reads.surveys for epoch in setting.epoch.whole.epochs)
    return bool(setting.tables.survey) and (are_read or setting.wanted.surveys)


def plan_opening(setting: Setting) -> list[Step]:
    if not are_made(setting):
        return []
    tables = setting.tables
    sized: dict[Slot, tuple[int, ...]] = {LATEST: (1, len(tables.survey), len(tables.nodes))}
    return [Step(forget, readings_of(setting), sized=sized)]


def plan_reading(setting: Setting) -> list[Step]:
    if not setting.epoch.reads.surveys:
        return []
    sized: dict[Slot, tuple[int, ...]] = {TOTALS: (len(setting.tables.nodes), len(setting.totals))}
    return [Step(read_surveys, readings_of(setting), sized=sized)]


def plan(setting: Setting) -> list[Step]:
    if not are_made(setting):
        return []
    steps = []
    for index, written in enumerate(setting.tables.survey):
        if not selects(written.season, setting.season.name):
            continue
        by_node = setting.epoch.by_node("survey", index, setting.season.name)
        survey = Survey(
            index=index,
            in_nodes=[setting.years(own, node) for node, own in by_node.items()],
            is_shared=written.node is not None,
        )
        steps += [
            Step(detect, setting.by_shoal(partial(_gear, index))),
            Step(count_detected, survey),
        ]
    return steps


def readings_of(setting: Setting) -> list[Reading]:
    readings = []
    for index, survey in enumerate(setting.tables.survey):
        reading = Reading(
            index=index,
            first_year=survey.first_year,
            count_place=setting.totals.index(survey.name),
            years_place=setting.totals.index(years_since(survey.name)),
            held_place=first_given(setting.tables) + index,
            area=setting.tables.area,
        )
        readings.append(reading)
    return readings


def _gear(index: int, setting: Setting, cell: Cell) -> Gear:
    written = setting.tables.survey[index]
    survey = setting.epoch.in_cell(written, ("survey", index), cell)
    return Gear(
        survey=index,
        is_surveyed=cell.is_among(written.node, written.group, written.season),
        years=setting.years(survey, cell.node),
        probability=setting.curve(survey.probability),
    )
