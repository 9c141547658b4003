"""A scenario as the engine runs it: for each epoch, its steps and their packed rules."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from ibmcarp.engine import year
from ibmcarp.engine.core import curves, formulas, lengths
from ibmcarp.engine.core.curves import Curve, can_need_formula
from ibmcarp.engine.core.demands import Watched
from ibmcarp.engine.core.fish import Node, Population, Tile
from ibmcarp.engine.core.laws import Law
from ibmcarp.engine.core.layout import ArrayBlock, RecordBlock
from ibmcarp.engine.core.loop import Plan, PlannedStep, Scope
from ibmcarp.engine.core.records import NONE, Bytes, Column, Record, array_of, dtype_of
from ibmcarp.engine.core.slots import Slot
from ibmcarp.engine.core.steps import Setting, Step, Wanted
from ibmcarp.engine.core.varied import drawn, noted
from ibmcarp.engine.processes.weather import effects_on
from ipmref.resolved import FOR_EVER, Epoch, Resolved, Years, resolve
from ipmref.scenario import GROUPS, Genetics, Tables

Function = Callable[..., None]
_SCOPES = {Tile: Scope.tile, Node: Scope.node, Population: Scope.population}


@dataclass(frozen=True)
class Program:
    plans: Column  # of Plan
    steps: Column  # of PlannedStep, without their addresses
    functions: tuple[Function | None, ...]  # of each step. The end of a year has none.
    records: Bytes
    effects: Column  # of the weather, on those records
    arrays: Bytes
    wanted: Wanted
    uses: frozenset[Slot]
    sized: dict[Slot, tuple[int, ...]]
    years: int
    calendar_start: int  # for messages
    nodes: int
    groups: tuple[int, ...]  # those that occur
    gene_words: int
    watched: tuple[Watched, ...]  # the formulas whose values are checked as it runs
    # What steps call, by the field of `Population` that has its address.
    shared: dict[str, Function]


class _InSeason(NamedTuple):
    step: Step | None  # None for the end of the year
    season: int


def make_program(scenario: Tables, wanted: Wanted) -> Program:
    resolved = resolve(scenario)
    resolved.require_rates()
    genetics = _genes_to_carry(scenario, wanted)
    made: dict[Hashable, object] = {}
    watched: list[Watched] = []
    arrays = ArrayBlock()
    records = RecordBlock(arrays)
    plans = []
    steps: list[Step | None] = []
    packed = []
    effects = []
    effect_count = 0
    for years, epoch in _stretches(resolved):
        settings = []
        for season in scenario.season:
            settings.append(Setting(epoch, years.first, season, wanted, genetics, made, watched))
        opening, each_year = _steps_of_years(settings)
        records.begin_plan()
        packed.append(_packed(opening + each_year, records, first=len(steps)))
        effects.append(effects_on(records.varied))
        plan = Plan(
            first_year=-1 if years.first == 0 else years.first,
            last_year=FOR_EVER if years.stop == scenario.years else years.stop - 1,
            first_step=len(steps) + len(opening),
            first_effect=effect_count,
            stop_effect=effect_count + len(effects[-1]),
        )
        plans.append(plan)
        steps += [step for step, _ in opening + each_year]
        effect_count = plan.stop_effect

    uses: set[Slot] = set()
    sized: dict[Slot, tuple[int, ...]] = {}
    for step in filter(None, steps):
        uses.update(step.uses)
        for slot, shape in step.sized.items():  # It must serve every step.
            sized[slot] = tuple(map(max, shape, sized.get(slot, shape)))
    return Program(
        plans=array_of(plans, Plan),
        steps=np.concatenate(packed),
        functions=tuple(step.function if step else None for step in steps),
        records=records.finished(),
        effects=np.concatenate(effects),
        arrays=arrays.finished(),
        wanted=wanted,
        uses=frozenset(uses),
        sized=sized,
        years=scenario.years,
        calendar_start=scenario.calendar_start,
        nodes=len(scenario.nodes),
        groups=tuple(GROUPS.index(group) for group in resolved.groups),
        gene_words=genetics.layout.words if genetics else 0,
        watched=tuple(watched),
        shared=_shared_functions(made.values()),
    )


def _stretches(resolved: Resolved) -> Iterator[tuple[Years, Epoch]]:
    for years, epoch in zip(resolved.spans, resolved.drawing(drawn), strict=True):
        yield from resolved.stretches(years, epoch.under(noted))


def _steps_of_years(settings: Sequence[Setting]) -> tuple[list[_InSeason], list[_InSeason]]:
    """Return the steps of year -1, if these settings are of year 0, and those of each of their years."""
    year_end = _in_season(year.YEAR_END, settings, len(settings) - 1)
    year_end.append(_InSeason(None, 0))
    opening = []
    if settings[0].first_year == 0:
        opening = _in_season(year.OPENING, [replace(settings[0], is_opening=True)], 0) + year_end
    each_year = _in_season(year.YEAR_START, settings, 0)
    for position in range(len(settings)):
        each_year += _in_season(year.SEASON, settings, position)
    return opening, each_year + year_end


def _shared_functions(records: Collection[object]) -> dict[str, Function]:
    """What no rule needs is not compiled."""
    shared: dict[str, Function] = {"evaluator": curves.evaluation, "length_drawer": lengths.drawing}
    if any(isinstance(one, Curve) and can_need_formula(one) for one in records):
        shared["number_worker"] = formulas.work_out_numbers
        shared["formula_runner"] = formulas.run
    if any(isinstance(one, Law) and not one.is_simple for one in records):
        shared["any_drawer"] = lengths.any_drawing
    return shared


def _genes_to_carry(scenario: Tables, wanted: Wanted) -> Genetics | None:
    """Genes that are neither observed nor felt are left out, which changes no fate."""
    genetics = scenario.genetics
    if genetics and (wanted.diversity or wanted.genotypes or genetics.felt):
        return genetics
    return None


def _in_season(order: year.Order, settings: Sequence[Setting], season: int) -> list[_InSeason]:
    return [_InSeason(step, season) for step in year.steps_of(order, settings[season])]


def _packed(steps: Sequence[_InSeason], records: RecordBlock, first: int) -> Column:
    """Return the steps as the loop reads them from the position `first` on, and add their rules to `records`."""
    planned = np.zeros(len(steps), dtype_of(PlannedStep))
    planned["scope"] = Scope.end_of_year
    planned["rules"] = NONE
    for row, (step, season) in zip(planned, steps, strict=True):
        if step is None:
            continue
        scope, rules_kind = _arguments_of(step.function)
        row["scope"] = scope
        row["season"] = season
        assert (rules_kind is None) == (step.rules is None)
        if isinstance(step.rules, Record):  # The same rules, whatever the step is called on.
            assert type(step.rules) is rules_kind
            row["rules"] = records.add(step.rules)
        elif step.rules is not None and rules_kind:
            row["rules"] = records.add_rows(step.rules, rules_kind)
            row["rule_count"] = len(step.rules)
            row["rule_size"] = dtype_of(rules_kind).itemsize

    on_tiles = planned["scope"] == Scope.tile
    for position in reversed(range(len(steps))):
        stop = first + position + 1
        if on_tiles[position] and on_tiles[position + 1]:
            stop = planned["series_stop"][position + 1]
        planned["series_stop"][position] = stop
    return planned


@cache
def _arguments_of(function: Function) -> tuple[Scope, type[Record] | None]:
    """Return what a step is called on, and the record of its rules."""
    hints = get_type_hints(function)
    is_annotated = len(hints) == function.__code__.co_argcount + 1
    assert is_annotated, f"The step {function.__name__} must annotate each argument, and -> None."
    del hints["return"]
    subject, *rules = hints.values()
    if not rules:
        return _SCOPES[subject], None
    if get_origin(rules[0]) is Sequence:
        return _SCOPES[subject], get_args(rules[0])[0]
    return _SCOPES[subject], rules[0]
