"""Every key and word that the schema allows, and those that a scenario uses."""

from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from ibmcarp import Scenario
from ipmref.scenario.base import Part, parts_of


def allowed() -> set[str]:
    """Return names such as Harvest.rate, and Life.mating=pair for each word that a key takes."""
    found: set[str] = set()
    tables: list[type[Part]] = [Scenario]
    for table in tables:
        for key, field in table.model_fields.items():
            found.add(f"{table.__name__}.{key}")
            for choice in _choices(field.annotation):
                if isinstance(choice, str | int):
                    found.add(f"{table.__name__}.{key}={choice}")
                elif choice not in tables:
                    tables.append(choice)
    return found


def _choices(annotation: Any) -> Iterator[str | int | type[Part]]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    elif isinstance(annotation, type) and issubclass(annotation, Part):
        yield annotation
    else:
        for argument in get_args(annotation):
            yield from _choices(argument)


def used(scenario: Scenario) -> set[str]:
    """Return the same names for the keys that were given, and not left to their defaults."""
    found = set()
    for part in parts_of(scenario):
        for key in part.model_fields_set:
            name = f"{type(part).__name__}.{key}"
            value = getattr(part, key)
            words = value if isinstance(value, tuple) else (value,)
            found.add(name)
            found |= {f"{name}={word}" for word in words if isinstance(word, str | int)}
    return found
