"""The environment: what varies by year, and which of a year's draws moves which value.

A year's draws are a row. Column 0 is the factor on recruitment. Each [[environment.vary]] then has
standard normal shocks and each catastrophe a 1 or a 0, in one column or in one for each node.
"""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from ipmref.scenario import forms
from ipmref.scenario.base import Array, Name, NonNegative, OneOrMore, Part, Probability, Switch
from ipmref.scenario.curves import CHANCES, CURVE_KEYS, Constant, with_form
from ipmref.scenario.groups import Group

Between = Annotated[float, Field(strict=True, gt=-1, lt=1)]


class _Selection(Part):
    name: Name | None = None
    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    season: OneOrMore[Name] | None = None


class Vary(_Selection):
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
        return math.sqrt(math.log1p((self.cv or 0) ** 2))


class Catastrophe(_Selection):
    """In a year that it strikes, these factors apply."""

    probability: Probability
    survival: Probability = 1.0
    recruitment: Probability = 1.0
    capacity: Probability = 1.0
    by_node: Switch = False  # Each node is struck independently.


class Correlation(Part):
    between: tuple[Name, Name]
    value: Annotated[float, Field(strict=True, ge=-1, le=1)]


class Environment(Part):
    recruitment: (
        Annotated[forms.Beta | forms.Series, PlainValidator(forms.read_recruitment)] | None
    ) = None
    vary: tuple[Vary, ...] = ()
    catastrophe: tuple[Catastrophe, ...] = ()
    correlation: tuple[Correlation, ...] = ()

    @property
    def sources(self) -> tuple[Vary | Catastrophe, ...]:
        return self.vary + self.catastrophe

    @property
    def varies(self) -> bool:
        """Whether replicates differ in their environment."""
        return isinstance(self.recruitment, forms.Beta) or bool(self.sources)

    @property
    def names(self) -> list[str]:
        """The names of recruitment and of each source."""
        catastrophes = [c.name or f"catastrophe[{i}]" for i, c in enumerate(self.catastrophe)]
        return ["recruitment", *(vary.name or vary.key for vary in self.vary), *catastrophes]

    def first_columns(self, nodes: int) -> list[int]:
        """Return the first column of each source, and then the number of columns."""
        return np.cumsum([1, *(nodes if source.by_node else 1 for source in self.sources)]).tolist()

    def correlations(self) -> Array:
        matrix = np.eye(len(self.names))
        for correlation in self.correlation:
            a, b = map(self.names.index, correlation.between)
            matrix[a, b] = matrix[b, a] = correlation.value
        return matrix

    def mean(self, years: int, nodes: int) -> Array:
        """Return the draws [year, column] that leave each value at its mean."""
        columns = self.first_columns(nodes)
        law = self.recruitment
        draws = np.zeros((years, columns[-1]))
        draws[:, 0] = (
            law.values[:years] if isinstance(law, forms.Series) else law.mean if law else 1
        )
        for source, start, stop in zip(self.sources, columns, columns[1:], strict=False):
            draws[:, start:stop] = (
                source.sdlog / 2 if isinstance(source, Vary) else source.probability
            )
        return draws


class Effect(NamedTuple):
    """What a column of the draws does to a value, which is then held from `low` to `high`."""

    kind: Literal["add", "multiply", "strike"]
    amount: float
    column: int
    low: float
    high: float

    def on(self, value: float, draws: Array) -> float:
        x = float(draws[self.column])
        a = self.amount
        moved = (
            value + a * x
            if self.kind == "add"
            else value * math.exp(a * x - a * a / 2)
            if self.kind == "multiply"
            else value * (1 - x + a * x)
        )
        return float(min(max(moved, self.low), self.high))


# What stands in a scenario for a number under an effect: its value in a year, or a note of it.
Weather = Callable[[float, Effect], float]


def weather_of(draws: Array) -> Weather:
    return lambda value, effect: effect.on(value, draws)


_LEVELS = ("min", "max", "below", "above", "value", "values")


def bounds(part: Part, path: Sequence[Any]) -> tuple[float, float]:
    """Return the range of the number at a path. Raises LookupError if there is none there."""
    owner: Any = None
    value: Any = part
    name = ""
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
    if isinstance(value, Constant):
        return bounds(part, [*path, "value"])
    if not (isinstance(value, float) or name == "count") or name == "lengths":
        raise LookupError
    if name == path[0] or name in _LEVELS:
        if path[0] in (*CHANCES, "egg_survival", "female_fraction", "selfing"):
            return 0, 1
        if path[0] in ("weight", "eggs", "mating_weight", "count"):
            return 0, 1e30
    if name == "sd":
        return 1e-6, 1e9
    limits = type(owner).model_fields[name].metadata
    low = max([-1e9, *(rule.ge for rule in limits if hasattr(rule, "ge"))])
    return low, min([1e30, *(rule.le for rule in limits if hasattr(rule, "le"))])


def affected(value: Any, path: Sequence[Any], weather: Weather, effect: Effect) -> Any:
    """Return a copy with the number at a path as the weather has it."""
    if not path and isinstance(value, Constant):
        return affected(value, ["value"], weather, effect)
    if not path:
        return weather(value, effect)
    if isinstance(value, tuple):
        return tuple(
            affected(v, path[1:], weather, effect) if i == path[0] else v
            for i, v in enumerate(value)
        )
    value = with_form(value)
    return value.model_copy(
        update={path[0]: affected(getattr(value, path[0]), path[1:], weather, effect)}
    )
