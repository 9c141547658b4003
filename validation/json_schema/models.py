"""The schema of each model, from the annotations of its keys."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from ipmref.scenario import controls, curves, laws
from ipmref.scenario.base import Named, Part, Patch, Reader, is_table_class, plain
from ipmref.scenario.environment import Vary
from ipmref.scenario.faults import _reader
from ipmref.scenario.forms import Series
from ipmref.scenario.genetics import MOST_LOCI, Genetics, Selection, Source
from ipmref.scenario.growth import NamedGrowth
from ipmref.scenario.parameters import MOST_TOTALS, YearEffects
from ipmref.scenario.tables import FORMAT, Life, Override, Tables
from ipmref.scenario.uncertain import Uncertain
from validation.json_schema import limits, links
from validation.json_schema.descriptions import described, sentence
from validation.json_schema.shapes import (
    ANYTHING,
    NUMBER,
    TEXT,
    Schema,
    Table,
    closed,
    dotted,
    either,
    list_of,
    one_of,
    types_of,
    words,
)

Annotation = Any

# A table takes just one of these sets of keys. Each is (those it needs, those it can add).
_ALTERNATIVES: dict[type[Part], list[tuple[tuple[str, ...], tuple[str, ...]]]] = {
    controls.Harvest: [
        (("quota",), ("selectivity", "cost", "max_f")),
        (("f",), ("selectivity", "cost")),
        (("rate",), ()),
    ],
    controls.Quota: [(("biomass",), ()), (("fish",), ())],
    Vary: [(("cv",), ()), (("sd",), ())],
    laws.Lognormal: [(("mean", "sd"), ()), (("median", "sdlog"), ())],
    Uncertain: [(("values",), ()), (("key", "distribution"), ())],
}
# Limits that neither an annotation nor an extreme value shows.
_FURTHER_LIMITS: dict[tuple[type[Part], str], Schema] = {
    (Tables, "format"): {"minimum": FORMAT, "maximum": FORMAT},
    (Tables, "totals"): {"maxProperties": MOST_TOTALS},
    (Genetics, "loci"): {"maxItems": MOST_LOCI},
    (curves.Table, "lengths"): {"minItems": 2},
    (curves.Table, "values"): {"minItems": 2},
    (YearEffects, "values"): {"minProperties": 1},
    (Uncertain, "values"): {"minProperties": 1},
}
_LISTS_IN_FILES = ((Tables, "nodes"), (Source, "frequencies"), (Source, "genotypes"))
_THRESHOLD = either(
    NUMBER | {"exclusiveMinimum": 0, "exclusiveMaximum": controls.UNREACHABLE},
    {"type": "string", "pattern": "^(max|(100|[1-9][0-9]?)%)$"},
)
# Editors do not agree on what a letter is, so this refuses just ASCII's blanks and signs.
_FORMULA_NAME = {"pattern": r"^[^\x00-\x2d\x2f\x3a-\x40\x5b-\x5e\x60\x7b-\x7f]*$"}


class Place(NamedTuple):
    """A key of a model, and the validator of a value at some depth within it."""

    model: type[Part]
    key: str
    read: Reader

    def in_list(self) -> "Place":
        return self._replace(read=lambda value: self.read([value]))

    def under_a_name(self) -> "Place":
        return self._replace(read=lambda value: self.read({"a": value}))


@cache
def table_of(model: type[Part]) -> Table:
    keys = {}
    required = []
    for name, field in model.model_fields.items():
        key = field.alias or name
        place = Place(model, key, _reader(model, name).validate_python)
        schema = _value_of_key(Annotated[field.annotation, *field.metadata, name], place)
        keys[key] = described(sentence(_headings(model), key), schema, _default(place, field))
        if field.is_required():
            required.append(key)

    table = Table(keys, tuple(required))
    if form := _form_of(model):
        meaning = {"description": sentence(_headings(model), "form"), **words([form])}
        named = replace(table, label=form).plus({"form": meaning})
        return named.chosen_by("form", {"const": form})
    if model is controls.StableStart:
        return table.chosen_by("state")
    return table


def _headings(model: type[Part]) -> list[str]:
    """Return where in descriptions.toml a model's keys can be."""
    headings = [base.__name__ for base in model.__mro__]
    if model is Override:
        headings.append(Life.__name__)
    return headings


def _form_of(model: type[Part]) -> str | None:
    field = model.model_fields.get("form")
    if field is None or field.is_required():
        return None
    return str(field.default)


def _default(place: Place, field: FieldInfo) -> object:
    """Return a default that is worth showing, or None."""
    is_from_the_file = (place.model, place.key) == (Tables, "name")
    if field.is_required() or is_from_the_file or isinstance(field.default, Part | Named):
        return None
    if field.default == ():
        return None
    return plain(field.default)


def _value_of_key(annotation: Annotation, place: Place) -> Schema:
    model, key, _ = place
    if (model, key) == (controls.Change, "value"):
        return ANYTHING
    if (model, key) == (Selection, "values"):
        annotation = tuple[NamedGrowth | curves.Curve, ...]
    if set(_kinds(annotation)) == {float, str}:
        return _THRESHOLD
    schema = _value(annotation, place) | _FURTHER_LIMITS.get((model, key), {})
    if (model, key) in _LISTS_IN_FILES:
        return either(schema, closed(links.alone(key)))
    if curves.Constant in _kinds(annotation):
        if key in curves.CURVE_KEYS:
            schema["minimum"] = 0
        if key in curves.CHANCES:
            schema["maximum"] = 1
    return schema


def _choices(annotation: Annotation, *notes: object) -> Iterator[tuple[Annotation, list[object]]]:
    """Yield each member of a union, with all that `Annotated` says of it."""
    origin: object = get_origin(annotation)
    if origin is Annotated:
        inner, *own = get_args(annotation)
        for note in own:
            notes += tuple(note.metadata) if isinstance(note, FieldInfo) else (note,)
        yield from _choices(inner, *notes)
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from _choices(member, *notes)
    elif annotation is not NoneType:
        yield annotation, list(notes)


def _kinds(annotation: Annotation) -> list[Annotation]:
    return [kind for kind, _ in _choices(annotation)]


def _value(annotation: Annotation, place: Place) -> Schema:
    kinds = _kinds(annotation)
    # Python takes equal unions for one, whatever their order, so that order cannot be relied on.
    models = sorted(filter(is_table_class, kinds), key=lambda model: _form_of(model) or "")
    schemas = []
    if curves.Formula in models:
        schemas.append(TEXT)
        if not limits.accepts(place.read, {"form": "formula", "text": "1"}):
            models.remove(curves.Formula)
    for kind, notes in _choices(annotation):
        origin: object = get_origin(kind)
        is_covered_by_formulas = origin is Literal and curves.Formula in kinds
        if not (is_table_class(kind) or kind is Patch or is_covered_by_formulas):
            schemas.append(_plain_value(kind, notes, place))
    if models:
        schemas.append(one_of(_tables(models, place), partial=Patch in kinds))
    return either(*sorted(schemas, key=lambda schema: str(schema["type"])))


def _plain_value(kind: Annotation, notes: list[object], place: Place) -> Schema:
    origin: object = get_origin(kind)
    if kind is bool:
        return {"type": "boolean"}
    if kind is str:
        return TEXT
    if kind in (int, float):
        return limits.number(place.read, whole=kind is int)
    if origin is Literal:
        return _listed(get_args(kind))
    if origin is tuple:
        return _list(kind, notes, place)
    if origin is Named:
        return _named(kind, place)
    raise TypeError(f"{place.model.__name__}.{place.key} takes {kind}, which has no schema yet.")


def _listed(allowed: tuple[Any, ...]) -> Schema:
    if all(isinstance(value, str) for value in allowed):
        return words(allowed)
    return NUMBER | {"enum": list(allowed)}


def _list(kind: Annotation, notes: list[object], place: Place) -> Schema:
    first, *others = get_args(kind)
    item = _value(first, place.in_list())
    if others != [...]:
        return list_of(item, minItems=1 + len(others), maxItems=1 + len(others))
    schema = list_of(item, **limits.sizes(place.read, of_numbers="number" in types_of(item)))
    for note in notes:
        if most := getattr(note, "max_length", None):
            schema["maxItems"] = most
    if any(map(_makes_a_list_of_one, notes)):
        return either(item, schema)
    return schema


def _makes_a_list_of_one(note: Any) -> bool:
    if not isinstance(note, BeforeValidator):
        return False
    prepare: Any = note.func
    return isinstance(prepare("name"), list | tuple)


def _named(kind: Annotation, place: Place) -> Schema:
    (inner,) = get_args(kind)
    if curves.Formula in _kinds(inner):
        inner = float | str  # Here a table is part of a dotted name, and never a formula.
    value = _value(inner, place.under_a_name())
    name = f"{place.model.__name__}.{place.key}"
    if is_table_class(inner):
        return {"type": "object", "additionalProperties": value, "propertyNames": _FORMULA_NAME}
    if place.model is Uncertain:
        return dotted(name, value)
    return dotted(name, value, propertyNames=_FORMULA_NAME)


def _tables(models: list[type[Part]], place: Place) -> list[Table]:
    """Return each way to write a table of these models. Those that name a file come first."""
    found = []
    if curves.Table in models and place.model in _with_curve_files():
        found.append(links.curve(table_of(curves.Table)))
    if Series in models:
        found.append(links.series(table_of(Series)))
    if YearEffects in models:
        found.append(links.year_effects(table_of(YearEffects)))

    models = sorted(models, key=lambda model: not table_of(model).condition)
    if place.model is Tables:
        found += links.entries(place.key, table_of(models[-1]), _curve_forms())
    for model in models:
        found += _alternatives(model)
    return found


def _alternatives(model: type[Part]) -> list[Table]:
    table = table_of(model)
    sets = _ALTERNATIVES.get(model)
    if not sets:
        return [table]
    every_key = {key for needed, added in sets for key in needed + added}
    found: list[Table] = []
    for needed, added in sets:
        way = table.without(*every_key.difference(needed, added)).needing(*needed)
        is_last = len(found) == len(sets) - 1
        found.append(way if is_last else way.chosen_by(needed[0]))
    return found


def _curve_forms() -> dict[str, Table]:
    tables = map(table_of, filter(is_table_class, _kinds(curves.Curve)))
    return {table.label: table for table in tables}


def _with_curve_files() -> list[type[Part]]:
    """Return the models in which a curve can be { file = ... }."""
    models: list[type[Part]] = [Life]
    for name in links.LISTS_WITH_CURVE_FILES:
        entry, _ = get_args(Tables.model_fields[name].annotation)
        models += _kinds(entry)
    return models
