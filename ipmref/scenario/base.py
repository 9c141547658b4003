"""The building blocks of the schema: immutable tables, and the kinds of value in them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

Array = NDArray[np.float64]
T = TypeVar("T")
DEEPEST = 20  # levels of tables and lists
RICKER = 'Ricker\'s curve is the form "exponential": survival is a * exp(-b * crowding).'
_NESTING = (dict, list, tuple)


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: object) -> object:
    return (value,) if isinstance(value, str) else value


# Text and booleans are not numbers. The bounds keep every formula finite in single precision.
Number = Annotated[float, Field(strict=True, ge=-1e30, le=1e30)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e30)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Position = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Scale = Annotated[float, Field(strict=True, ge=1e-6, le=1e9)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Year = Annotated[Whole, Field(ge=0, le=10**9)]
Name = Annotated[str, Field(strict=True, min_length=1)]
Age = Annotated[Whole, Field(ge=0, le=250)]
Switch = Annotated[bool, Field(strict=True)]
OneOrMore = Annotated[tuple[T, ...], Field(min_length=1), BeforeValidator(_listed)]


def nearest(word: object, known: Iterable[str]) -> str | None:
    """Return the known word that `word` is most likely a slip for, if any is close."""
    folded = {name.casefold(): name for name in known}
    close = get_close_matches(str(word).casefold().strip(), folded, n=1)
    return folded[close[0]] if close else None


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them."""
    known = list(known)
    if str(word).casefold() == "ricker" and "beverton_holt" in known:
        return RICKER
    if guess := nearest(word, known):
        return f'Did you mean "{guess}"?'
    return f"Choose from: {', '.join(known[:20])}{', ...' * (len(known) > 20)}."


@dataclass(frozen=True)
class Unknown:
    """Stands in for the value of an unknown key, so that its error can name the known ones."""

    known: tuple[str, ...]
    home: str | None = None  # the table within that does have this key


class Part(BaseModel):
    """One table of a scenario."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    written_if_changed: ClassVar[tuple[str, ...]] = ()  # keys that `plain` omits at their default
    holds_tables: ClassVar[bool] = True  # False spares `parts_of` a search through many numbers

    @classmethod
    def _keys(cls) -> dict[str, str]:
        """Return the attribute for each key. They differ where the key is a Python keyword."""
        return {field.alias or name: name for name, field in cls.model_fields.items()}

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys(cls, raw: Any) -> Any:
        if not isinstance(raw, dict):
            return raw
        known = tuple(cls._keys())
        return {
            key: value if key in known else Unknown(known, cls._home_of(key))
            for key, value in raw.items()
        }

    @classmethod
    def _home_of(cls, key: str) -> str | None:
        for name, field in cls.model_fields.items():
            table = field.annotation
            if isinstance(table, type) and issubclass(table, Part) and key in table._keys():
                return name
        return None


@dataclass(frozen=True)
class Patch:
    """A table without `form` in an override: it changes just the parameters that it names."""

    items: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "Patch":
        return cls(tuple((key, frozen(value)) for key, value in table.items()))

    def apply(self, earlier: Part) -> Part:
        """A scale multiplies the earlier one, so that it stays a share of the others' rate."""
        patched = type(earlier).model_validate(plain(earlier) | plain(self))
        if "scale" in dict(self.items):
            scale = vars(earlier)["scale"] * vars(patched)["scale"]
            return patched.model_copy(update={"scale": scale})
        return patched


def parts_of(value: object) -> Iterator[Part]:
    """Yield every table within a value."""
    inner: Iterable[object] = ()
    if isinstance(value, Part):
        yield value
        if value.holds_tables:
            inner = vars(value).values()
    elif isinstance(value, tuple):
        inner = value
    for item in inner:
        if isinstance(item, Part | tuple):
            yield from parts_of(item)


def too_deep(value: Any) -> bool:
    """Say whether tables and lists nest further than any scenario's do."""
    level = [value]
    for _ in range(DEEPEST):
        inner = (held.values() if isinstance(held, Mapping) else held for held in level)
        nested = (item for items in inner for item in items if isinstance(item, _NESTING))
        level = list({id(item): item for item in nested}.values())
    return bool(level)


def frozen(value: Any) -> Any:
    """Return plain data in a form that cannot change. `plain` undoes it."""
    if isinstance(value, dict):
        return Patch.of(value)
    return tuple(map(frozen, value)) if isinstance(value, list) else value


def word_or(*words: str) -> Callable[[Any], str]:
    """Return a reader of the words that can stand in place of a table."""

    def read(raw: Any) -> str:
        if raw not in words:
            raise ValueError(f"must be a table with a form, or a word. {suggest(raw, words)}")
        return str(raw)

    return read


def plain(value: Any) -> Any:
    """Return `value` as the dictionaries, lists and scalars that TOML and JSON can hold."""
    if isinstance(value, Part):
        part = value
        value = {key: getattr(part, name) for key, name in part._keys().items()}
        for key in part.written_if_changed:
            if value[key] == type(part).model_fields[key].default:
                del value[key]
    elif isinstance(value, Patch):
        value = dict(value.items)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [item if type(item) is float else plain(item) for item in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def by_form(
    *forms: type[Part], otherwise: Callable[[Any], Any] | None = None
) -> Callable[..., Any]:
    """Return a reader that picks a table's class by its `form` key.

    `otherwise` reads a value that is not a table.
    """
    classes = {form.model_fields["form"].default: form for form in forms}

    def read(raw: Any) -> Any:
        if not isinstance(raw, dict):
            if otherwise:
                return otherwise(raw)
            raise ValueError(f'must be a table, such as {{ form = "{next(iter(classes))}", ... }}.')
        if "form" not in raw:
            raise ValueError(f"needs a form. {suggest('', classes)}")
        if not isinstance(raw["form"], str) or raw["form"] not in classes:
            raise ValueError(
                f'cannot have the form "{raw["form"]}". {suggest(raw["form"], classes)}'
            )
        return classes[raw["form"]].model_validate(raw)

    return read


def or_patch(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Extend a reader to take a table without `form` as a patch."""
    return lambda raw: Patch.of(raw) if isinstance(raw, dict) and "form" not in raw else read(raw)
