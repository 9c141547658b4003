"""What a formula can name besides a fish's own state: parameters, year effects and totals."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from ipmref.scenario.base import Name, Named, Number, OneOrMore, Part, Raw, Reader, Switch
from ipmref.scenario.curves import Formula, Rate, number_or_formula
from ipmref.scenario.groups import Group
from ipmref.scenario.syntax import CONSTANTS, NAME
from ipmref.scenario.trees import OF_A_FISH

MOST_TOTALS = 30


class Total(Part):
    """A sum over the fish of some groups: in the node of the fish that reads it, or in `node`."""

    sum: Rate = 1.0
    group: OneOrMore[Group] | None = None
    node: OneOrMore[Name] | None = None


BUILT_IN_TOTALS = {"N": Total(), "biomass": Total.model_construct(sum=Formula(text="weight"))}
BUILT_IN_NAMES = frozenset({*OF_A_FISH, "year", *BUILT_IN_TOTALS})


def undotted(table: Mapping[str, Raw]) -> dict[str, Raw]:
    """R's names have dots, and TOML reads surv.int = 1 as a table within. Join those names again."""
    flat = {}
    for name, value in table.items():
        if isinstance(value, dict) and value:
            flat.update({f"{name}.{inner}": one for inner, one in undotted(value).items()})
        else:
            flat[name] = value
    return flat


def is_formula_name(name: str) -> bool:
    """Say whether a parameter can have this name."""
    return bool(NAME.fullmatch(name)) and name not in BUILT_IN_NAMES and name not in CONSTANTS


def _require_name(name: object) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise ValueError(
            f'has "{name}", which a formula cannot name. '
            'Start with a letter, and go on with letters, digits, "_" or ".".'
        )
    if name in BUILT_IN_NAMES or name in CONSTANTS:
        raise ValueError(f'has "{name}", which means something else in a formula. Rename it.')


def _named(kind: Raw, *, with_dots: bool) -> Reader:
    """Return a reader of a table whose keys are names for formulas."""
    table = TypeAdapter(dict[str, kind])

    def read(raw: Raw) -> Named[Raw]:
        if not isinstance(raw, dict):
            raise ValueError("must be a table, with each name as a key.")
        if with_dots:
            raw = undotted(raw)
        for name in raw:
            _require_name(name)
            if "." in name and not with_dots:
                raise ValueError(f'has "{name}". Write it with "_" in place of the dot.')
        return Named(table.validate_python(raw))

    return read


_Parameter = Annotated[float | Formula, PlainValidator(number_or_formula(Number))]
_Column = Annotated[tuple[Annotated[Number, Field(allow_inf_nan=False)], ...], Field(min_length=1)]
Parameters = Annotated[Named[float | Formula], PlainValidator(_named(_Parameter, with_dots=True))]
_Number = Annotated[Number, Field(allow_inf_nan=False)]
OwnParameters = Annotated[Named[float], PlainValidator(_named(_Number, with_dots=True))]
Totals = Annotated[Named[Total], PlainValidator(_named(Total, with_dots=False))]


class YearEffects(Part):
    """Parameters with a value for each year: the rows in order, or a whole row drawn each year."""

    holds_tables = False
    # When it is resampled, it is a source of variation that bears on all fish.
    node: ClassVar[None] = None
    group: ClassVar[None] = None
    season: ClassVar[None] = None
    by_node: ClassVar[bool] = False

    values: Annotated[Named[tuple[float, ...]], PlainValidator(_named(_Column, with_dots=True))]
    resample: Switch = False

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if len({len(column) for column in self.values.values()}) != 1:
            raise ValueError("needs lists of one size. Give each parameter a value for every year.")
        return self

    @property
    def rows(self) -> int:
        return len(next(iter(self.values.values())))
