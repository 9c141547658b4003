"""The environment: what varies by year, and which of a year's draws moves which value.

A year's draws are a row. Column 0 is the factor on recruitment. Each [[environment.vary]] then has
standard normal shocks and each catastrophe a 1 or a 0, in one column or in one for each node. Year
effects that are resampled have the last column: the row of their table from 1, or 0 for its means.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from ipmref.scenario import forms
from ipmref.scenario.base import Array, Name, NonNegative, OneOrMore, Part, Probability, Switch
from ipmref.scenario.curves import AMOUNTS, CHANCES, CURVE_KEYS, OF_A_FISHERY, Constant, with_form
from ipmref.scenario.groups import Group
from ipmref.scenario.laws import Law, Mixture, limits_of
from ipmref.scenario.limits import LEAST_SCALE
from ipmref.scenario.parameters import YearEffects
from ipmref.scenario.sequences import of_each, one_for_each

Between = Annotated[float, Field(strict=True, gt=-1, lt=1)]


class _Source(Part):
    """A source of variation by year, and the fish that it bears on."""

    name: Name | None = None
    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    season: OneOrMore[Name] | None = None


class Vary(_Source):
    """A number that varies around its value: normally with `sd`, or lognormally with `cv`."""

    key: Name
    sd: NonNegative | None = None
    cv: Annotated[float, Field(strict=True, ge=0, le=100)] | None = None
    autocorrelation: Between = 0.0
    node_correlation: Probability = 1.0

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        if (self.sd is None) == (self.cv is None):
            raise ValueError("needs either sd or cv. Give one.")
        return self

    @property
    def by_node(self) -> bool:
        return self.node_correlation < 1

    @property
    def sdlog(self) -> float:
        """The sd of the log of a lognormal factor with this cv: sqrt(log(1 + cv^2))."""
        return math.sqrt(math.log1p((self.cv or 0) ** 2))


class Catastrophe(_Source):
    """In a year that it strikes, these factors apply."""

    probability: Probability
    survival: Probability = 1.0
    recruitment: Probability = 1.0
    capacity: Probability = 1.0
    by_node: Switch = False  # Each node is struck independently.


class Correlation(Part):
    between: tuple[Name, Name]
    value: Annotated[float, Field(strict=True, ge=-1, le=1)]


VariationSource = Vary | Catastrophe | YearEffects


class Environment(Part):
    written_if_changed = ("year_effects",)

    recruitment: (
        Annotated[forms.Beta | forms.Series, PlainValidator(forms.read_recruitment)] | None
    ) = None
    vary: tuple[Vary, ...] = ()
    catastrophe: tuple[Catastrophe, ...] = ()
    correlation: tuple[Correlation, ...] = ()
    year_effects: YearEffects | None = None

    @property
    def resamples(self) -> bool:
        return self.year_effects is not None and self.year_effects.resample

    @property
    def sources(self) -> tuple[VariationSource, ...]:
        if self.year_effects and self.resamples:
            return (*self.vary, *self.catastrophe, self.year_effects)
        return self.vary + self.catastrophe

    @property
    def varies(self) -> bool:
        """Whether replicates differ in their environment."""
        return isinstance(self.recruitment, forms.Beta) or bool(self.sources)

    @property
    def names(self) -> list[str]:
        """The names of recruitment and of each source."""
        names = ["recruitment"]
        for vary in self.vary:
            names.append(vary.name or vary.key)
        for position, catastrophe in enumerate(self.catastrophe):
            names.append(catastrophe.name or f"catastrophe[{position}]")
        if self.resamples:
            names.append("year_effects")
        return names

    def first_columns(self, nodes: int) -> list[int]:
        """Return the first column of each source, and then the number of columns."""
        columns = [1]
        for source in self.sources:
            width = nodes if source.by_node else 1
            columns.append(columns[-1] + width)
        return columns

    def correlations(self) -> Array:
        """Return the matrix of correlations, in the order of `names`."""
        names = self.names
        matrix = np.eye(len(names))
        for correlation in self.correlation:
            first, second = map(names.index, correlation.between)
            matrix[first, second] = correlation.value
            matrix[second, first] = correlation.value
        return matrix

    def mean(self, years: int, nodes: int) -> Array:
        """Return the draws [year, column] that leave each value at its mean."""
        columns = self.first_columns(nodes)
        draws = np.zeros((years, columns[-1]))
        if isinstance(self.recruitment, forms.Series):
            draws[:, 0] = self.recruitment.values[:years]
        elif isinstance(self.recruitment, forms.Beta):
            draws[:, 0] = self.recruitment.mean
        else:
            draws[:, 0] = 1
        for source, (start, stop) in zip(self.sources, pairwise(columns), strict=True):
            if isinstance(source, Vary):
                # This makes the lognormal factor 1. With `sd`, it is 0 and adds nothing.
                draws[:, start:stop] = source.sdlog / 2
            elif isinstance(source, Catastrophe):
                draws[:, start:stop] = source.probability
        return draws


class Effect(NamedTuple):
    """What a column of the draws does to a value, which is then held from `low` to `high`.

    A valid curve can have a level outside those: under a scale, or beyond any fish's length. Its own
    value is then the limit on that side.
    """

    kind: Literal["add", "multiply", "strike", "draw"]  # The last is for [[uncertain]].
    amount: float
    column: int
    low: float
    high: float

    def on(self, value: float, draws: Array) -> float:
        """Return the value under one year's draws, which are [column] or [sequence, column].

        With x the draw and a the amount, "add" gives value + a x, "multiply" gives
        value * exp(a x - a^2 / 2), and "strike" gives value * (1 - x + a x).
        """
        x = np.atleast_1d(draws[..., self.column])
        a = self.amount
        if self.kind == "add":
            moved = of_each(value) + a * x
        elif self.kind == "multiply":
            moved = of_each(value) * np.exp(a * x - a * a / 2)
        else:
            moved = of_each(value) * (1 - x + a * x)
        before = of_each(value)
        low = np.where(before < 0, np.minimum(self.low, before), self.low)
        high = np.maximum(self.high, before)
        return one_for_each(np.minimum(np.maximum(moved, low), high))


# What stands in a scenario for a number under an effect: its value in a year, or a note of it.
Weather = Callable[[float, Effect], float]


def weather_of(draws: Array) -> Weather:
    return lambda value, effect: effect.on(value, draws)


# The parameters of a curve that are values of the curve, and so share its range.
_LEVELS = ("min", "max", "below", "above", "value", "values")
_PROBABILITIES = (*CHANCES, "female_fraction", "selfing")
_AMOUNTS = (*AMOUNTS, "count")


def bounds(part: Part, path: Sequence[str | int]) -> tuple[float, float]:
    """Return the range of the number at a path. Raises LookupError if there is none there."""
    owner, name, value = _follow(part, path)
    if isinstance(value, Constant):
        return bounds(part, [*path, "value"])
    is_number = isinstance(value, float) or (name == "count" and isinstance(value, int))
    # One share of a mixture cannot move alone, and a law's bounds could cross.
    is_tied = isinstance(owner, Mixture) or (isinstance(owner, Law) and name in ("min", "max"))
    if not is_number or is_tied or name == "lengths":
        raise LookupError
    rate = path[0]
    if name in (*OF_A_FISHERY, "max_f", "cost"):
        return 0, 1e30
    if name == rate or name in _LEVELS:
        if rate in _PROBABILITIES:
            return 0, 1
        if rate in _AMOUNTS:
            return 0, 1e30
    if name == "sd":
        return 1e-6, 1e9  # those of a Scale
    if isinstance(owner, Law):
        least, most, _ = limits_of(owner, name)
        return least or 1e-6, most
    return _declared_bounds(owner, name)


def bounds_of_draws(part: Part, path: Sequence[str | int]) -> tuple[float, float]:
    """The same, widened to hold a level that is written outside them, and any that its scale allows."""
    low, high = bounds(part, path)
    owner, _, value = _follow(part, path)
    if isinstance(value, Constant):
        owner = value
        value = value.value
    assert isinstance(value, float | int)
    if value > high:
        scale = getattr(owner, "scale", 1.0)
        high = max(value, high / max(scale, LEAST_SCALE))
    if value < 0:
        low = min(low, value)
    return low, high


def _follow(part: Part, path: Sequence[str | int]) -> tuple[Part, str, object]:
    """Return the last table on a path, the key that is taken in it, and the value at the end."""
    owner = part
    name = ""
    value: object = part
    for step in path:
        if step == "scale" and name == path[0] and name in CURVE_KEYS:
            value = with_form(value)
        if isinstance(step, str) and isinstance(value, Part) and step in type(value).model_fields:
            owner = value
            name = step
            value = getattr(value, step)
        elif isinstance(step, int) and isinstance(value, tuple):
            value = value[step]
        else:
            raise LookupError
    return owner, name, value


def _declared_bounds(owner: Part, name: str) -> tuple[float, float]:
    """Return the range that the schema gives a key, within that which keeps formulas finite."""
    low = -1e9
    high = 1e30
    for constraint in type(owner).model_fields[name].metadata:
        if hasattr(constraint, "ge"):
            low = max(low, constraint.ge)
        if hasattr(constraint, "le"):
            high = min(high, constraint.le)
    return low, high


def affected(value: Any, path: Sequence[str | int], weather: Weather, effect: Effect) -> Any:
    """Return a copy with the number at a path as the weather has it.

    `value` is whatever lies on the way: a table, a list or the number itself.
    """
    if not path:
        if isinstance(value, Constant):
            return affected(value, ["value"], weather, effect)
        return weather(value, effect)
    step, *rest = path
    if isinstance(step, int):
        items = list(value)
        items[step] = affected(items[step], rest, weather, effect)
        return tuple(items)
    table = with_form(value)
    moved = affected(getattr(table, step), rest, weather, effect)
    return table.model_copy(update={step: moved})
