"""The environment: putting a year's draws into the rules, as the year begins.

With the draw x and an amount a, a number v becomes

    add       v + a * x                 x is standard normal, and a the sd
    multiply  v * exp(a * (x - a / 2))  a is the sd of the logarithm
    strike    v * (1 - x + a * x)       x is 1 in a catastrophe and else 0, and a its factor

and is then held within its bounds. Before year 0, there is no weather.

An [[uncertain]] number is the replicate's own draw, in every year. The weather acts on top of that.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ibmcarp.engine.core.fish import Population
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.layout import VariedAt
from ibmcarp.engine.core.loop import CURSOR, PLANS
from ibmcarp.engine.core.operations import compiled_operate
from ibmcarp.engine.core.records import Code, Column, Record, array_of
from ibmcarp.engine.core.slots import ArraySlot, RecordSlot
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.varied import Derived, Varied


class EffectKind(Code):
    add = 0
    multiply = 1
    strike = 2
    draw = 3
    derive = 4  # an operation on other numbers


class Effect(Record):
    place: int  # of its number in PLAN_NUMBERS
    is_first: bool  # on that number, which so starts from `start`
    kind: EffectKind
    start: float = 0.0
    column: int = 0  # of the draws
    amount: float = 0.0
    low: float = 0.0
    high: float = 0.0
    operation: int = 0
    a: int = 0  # the places of its arguments
    b: int = 0
    c: int = 0


DRAWS = ArraySlot("draws", np.float64, 3)  # [replicate, year, column]
RECRUITMENT = 0  # the column of E, the year's factor on recruitment
PARAMETERS = ArraySlot("parameters", np.float64, 2)  # [replicate, drawn number], or one row for all
EFFECTS = RecordSlot("effects", Effect)
PLAN_NUMBERS = ArraySlot("plan_numbers", np.float64, 1)  # the same memory as PLAN_RECORDS


@inlined
def draw_of(population: Population, column: int) -> float:
    """Return one of the year's draws. One replicate's can stand for all, and so can one year's."""
    draws = DRAWS.of(population)
    row = min(population.row, draws.shape[0] - 1)
    year = min(population.year, draws.shape[1] - 1)
    return draws[row, year, column]


def set_weather(population: Population) -> None:
    numbers = PLAN_NUMBERS.of(population)
    in_force = PLANS.of(population)[CURSOR.only(population).plan]
    for effect in EFFECTS.of(population)[in_force.first_effect : in_force.stop_effect]:
        if effect.kind == EffectKind.derive:
            out = numbers[effect.place : effect.place + 1]
            compiled_operate(
                effect.operation, numbers[effect.a :], numbers[effect.b :], numbers[effect.c :], out
            )
            continue
        value = effect.start if effect.is_first else numbers[effect.place]
        if effect.kind == EffectKind.draw:
            parameters = PARAMETERS.of(population)
            value *= parameters[min(population.row, len(parameters) - 1), effect.column]
        elif population.year >= 0:
            x = draw_of(population, effect.column)
            amount = effect.amount
            low = min(effect.low, value) if value < 0 else effect.low
            high = max(effect.high, value)
            if effect.kind == EffectKind.add:
                value += amount * x
            elif effect.kind == EffectKind.multiply:
                value *= math.exp(amount * (x - amount / 2))
            else:
                value *= 1 - x + amount * x
            value = min(max(value, low), high)
        numbers[effect.place] = value


_set_weather = kernel(set_weather)


def set_draws(population: Population) -> None:
    """With no weather, the numbers hold until another replicate or plan begins."""
    in_force = PLANS.of(population)[CURSOR.only(population).plan]
    if population.year == population.start_year or population.year == in_force.first_year:
        _set_weather(population)


def plan(setting: Setting) -> list[Step]:
    if setting.tables.environment.sources:
        return [Step(set_weather)]
    if setting.epoch.whole.drawn:
        return [Step(set_draws)]
    return []


def effects_on(varied: Sequence[VariedAt]) -> Column:
    """Return EFFECTS, for the numbers that were noted while a plan's rules were packed."""
    rows: list[Effect] = []
    for place, value in varied:
        rows += _effects_of(value, place // PLAN_NUMBERS.element.itemsize)
    return array_of(rows, Effect)


def _effects_of(value: Varied, place: int) -> Iterator[Effect]:
    if isinstance(value, Derived):
        a, b, c, *_ = (place - back for back in (*value.places_back, 0, 0))
        yield Effect(
            place=place,
            is_first=False,
            kind=EffectKind.derive,
            operation=value.operation,
            a=a,
            b=b,
            c=c,
        )
    for order, effect in enumerate(value.effects):
        yield Effect(
            place=place,
            is_first=order == 0,
            kind=EffectKind[effect.kind],
            start=value.start,
            column=effect.column,
            amount=effect.amount,
            low=effect.low,
            high=effect.high,
        )
