"""Making the formulas of a table ready to evaluate, in three passes.

`with_demands` gives each its key and limits. `in_scope` puts the values of the parameters into its
tree. `informed` tells it the year and the totals, which only the IPM needs: the individuals' engine
has its own.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple, TypeVar

from ipmref.resolved.cells import Rates
from ipmref.resolved.effects import Moved
from ipmref.resolved.names import formulas_in
from ipmref.scenario import limits
from ipmref.scenario.base import SINGLE_VALUES, Part
from ipmref.scenario.curves import AMOUNTS, CHANCES, OF_A_FISHERY, Bound, Formula, tree_of
from ipmref.scenario.environment import Effect, Weather
from ipmref.scenario.faults import Key, key_text
from ipmref.scenario.laws import Law, limits_of
from ipmref.scenario.limits import Demand, Limits
from ipmref.scenario.tables import Life, Tables, greatest_boost
from ipmref.scenario.trees import Lookup, Tree, names_in, operation, substituted

V = TypeVar("V")
_Change = Callable[[Formula, Part | None, Key], Formula]  # given its table and its key

_MOST_SHOWN = 8  # parameters, in a message


def _changed(value: V, change: _Change, owner: Part | None = None, key: Key = ()) -> V:
    """Return a value with each formula changed. What has no changed formula is not copied."""
    if isinstance(value, Formula):
        return change(value, owner, key)  # type: ignore[return-value]
    if isinstance(value, Part) and value.holds_tables:
        update = {}
        for name, inner in vars(value).items():
            if type(inner) not in SINGLE_VALUES:
                new = _changed(inner, change, value, (*key, name))
                if new is not inner:
                    update[name] = new
        if update:
            return value.model_copy(update=update)
    elif isinstance(value, tuple) and any(isinstance(inner, Part) for inner in value):
        items = [_changed(one, change, owner, (*key, place)) for place, one in enumerate(value)]
        if any(new is not old for new, old in zip(items, value, strict=True)):
            return tuple(items)  # type: ignore[return-value]
    return value


def with_demands(value: V, key: Key) -> V:
    """Return the value that has this key, with each formula's limits noted on it."""

    def change(formula: Formula, owner: Part | None, at: Key) -> Formula:
        if isinstance(formula, Bound):
            return formula
        demand = Demand(at, key_text(at), _limits_at(owner, at), formula.scale)
        return Bound.model_construct(
            text=formula.text, scale=formula.scale, resolved=formula.tree, demand=demand
        )

    return _changed(value, change, key=key)


def _limits_at(owner: Part | None, key: Key) -> Limits:
    name = next(step for step in reversed(key) if isinstance(step, str))
    if isinstance(owner, Law):
        return limits_of(owner, name)
    if name in CHANCES or key[0] == "genetics":
        return limits.CHANCE
    if name in (*AMOUNTS, *OF_A_FISHERY):
        return limits.AMOUNT
    if name == "count":
        return limits.COUNT
    return limits.FINITE


def life_with_demands(tables: Tables, life: Rates, overrides: Sequence[int]) -> Rates:
    """A message names the last of these overrides that wrote a formula, or else [life]."""
    rates = {}
    for name in Life.model_fields:
        key: Key = ("life", name)
        for position in overrides:
            if any(formulas_in(getattr(tables.override[position], name))):
                key = ("override", position, name)
        rates[name] = with_demands(getattr(life, name), key)
    if life.brood != "poisson":
        boost = greatest_boost(tables, life)
        rates["egg_survival"] = _for_counted_eggs(rates["egg_survival"], boost)
    return life.model_copy(update=rates)


def _for_counted_eggs(egg_survival: V, boost: float) -> V:
    """Only a Poisson brood can have more recruits than eggs, so others can need a lower limit."""
    if not (isinstance(egg_survival, Bound) and egg_survival.demand and boost > 1):
        return egg_survival
    fix = f"With this brood, density and recruitment, keep it between 0 and {1 / boost:.6g}"
    demand = egg_survival.demand._replace(limits=Limits(0.0, 1 / boost, fix))
    return egg_survival.model_copy(update={"demand": demand})


class Scope(NamedTuple):
    """What the names mean for the fish of one cell."""

    meanings: dict[str, Tree]
    numbers: dict[str, tuple[str, ...]]  # for each parameter, the plain ones that it comes of


def parameters_in_order(tables: Tables) -> list[str]:
    """Return each parameter after those that it names. Raises CycleError if there is no such order."""
    needs = {}
    for name, value in tables.parameters.items():
        needs[name] = sorted(names_in(tree_of(value)).intersection(tables.parameters))
    return list(TopologicalSorter(needs).static_order())


def given_values(
    tables: Tables, overrides: Sequence[int], effects: Sequence[Moved], weather: Weather | None
) -> dict[str, Tree]:
    """Return the year effects, and the parameters that these overrides and effects move."""
    given = _year_effects(tables, weather)
    for position in overrides:
        given.update(tables.override[position].parameters or {})
    for (name,), effect in effects:
        value = given.get(str(name), tables.parameters[str(name)])
        assert weather
        assert isinstance(value, float)
        given[str(name)] = weather(value, effect)
    return given


def _year_effects(tables: Tables, weather: Weather | None) -> dict[str, Tree]:
    """Return each as a look-up: by the year, or by the row that the weather draws."""
    table = tables.environment.year_effects
    if table is None:
        return {}
    if not table.resample:
        return {name: Lookup("year", column) for name, column in table.values.items()}
    row = 0.0
    if weather:
        last_column = tables.environment.first_columns(len(tables.nodes))[-2]
        row = weather(row, Effect("add", 1.0, last_column, 0, table.rows))
    found: dict[str, Tree] = {}
    for name, column in table.values.items():
        mean = math.fsum(column) / len(column)
        found[name] = Lookup(row, (mean, *column))
    return found


def of_the_calendar(tables: Tables) -> dict[str, Tree]:
    """A user's `year` is the calendar's. Once this is put in its place, a tree's counts from 0."""
    if not tables.calendar_start:
        return {}
    return {"year": operation("add", "year", float(tables.calendar_start))}


def scope_of(tables: Tables, life: Life, given: Mapping[str, Tree]) -> Scope:
    """`given` is from `given_values`."""
    meanings = of_the_calendar(tables) | dict(given)
    if not life.matures:
        meanings["mature"] = 1.0
    numbers: dict[str, tuple[str, ...]] = {}
    for name in parameters_in_order(tables):
        value = tables.parameters[name]
        meanings.setdefault(name, substituted(tree_of(value), meanings))
        numbers[name] = (name,)
        if isinstance(value, Formula) and name not in given:
            numbers[name] = _numbers_behind(value.tree, numbers)
    if life.weight is None:  # The rules refuse this, but for a group that is yet to come.
        meanings["weight"] = math.nan
    else:
        meanings["weight"] = substituted(tree_of(life.weight), meanings)
    return Scope(meanings, numbers)


def _numbers_behind(tree: Tree, numbers: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    found: set[str] = set()
    for name in names_in(tree):
        found.update(numbers.get(name, ()))
    return tuple(sorted(found))


def in_scope(value: V, scope: Scope) -> V:
    """Return a value whose formulas name only z, age, mature, the year and totals."""

    def change(formula: Formula, owner: Part | None, key: Key) -> Formula:
        tree = substituted(formula.tree, scope.meanings)
        if "weight" in names_in(tree):  # through a parameter
            tree = substituted(tree, {"weight": scope.meanings["weight"]})
        shown = _numbers_behind(formula.tree, scope.numbers)[:_MOST_SHOWN]
        parameters = tuple((name, scope.meanings[name]) for name in shown)
        return formula.model_copy(update={"resolved": tree, "parameters": parameters})

    return _changed(value, change)


def informed(value: V, known: Mapping[str, float]) -> V:
    """Return a value whose formulas each know those of these names that they read."""

    def change(formula: Formula, owner: Part | None, key: Key) -> Formula:
        read = sorted(names_in(formula.tree).intersection(known))
        if not read:
            return formula
        return formula.model_copy(update={"known": tuple((name, known[name]) for name in read)})

    return _changed(value, change)
