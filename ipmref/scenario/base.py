"""The building blocks of the schema: immutable tables, and the kinds of value in them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any, ClassVar, TypeGuard, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

Array = NDArray[np.float64]
Ages = int | NDArray[np.integer]  # one age for all the fish, or an age for each
T = TypeVar("T")

# Plain data, as a file or a caller gives it and as `plain` returns it. It has not been validated.
Raw = Any
RawTable = dict[str, Raw]
Reader = Callable[[Raw], Raw]  # validates one value, and raises ValueError with the fix

# Most values are of these types. To rule them out first is far quicker than `isinstance` of a table.
SINGLE_VALUES = frozenset({float, int, bool, str, type(None)})

DEEPEST = 20  # levels of tables and lists
RICKER = 'Ricker\'s curve is the form "exponential": survival is a * exp(-b * crowding).'
_MOST_CHOICES_LISTED = 20


def _whole(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _none_or_some(sd: float) -> float:
    if 0 < sd < 1e-6:
        raise ValueError(f"is {sd:g}. Give 0, or 1e-06 or more.")
    return sd


def as_list(value: object) -> object:
    if isinstance(value, str):
        return (value,)
    return value


# Text and booleans are not numbers. The bounds keep every formula finite in single precision.
Number = Annotated[float, Field(strict=True, ge=-1e30, le=1e30)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e30)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Position = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Scale = Annotated[float, Field(strict=True, ge=1e-6, le=1e9)]
Spread = Annotated[float, Field(strict=True, ge=0, le=1e9), AfterValidator(_none_or_some)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Year = Annotated[Whole, Field(ge=0, le=10**9)]
Name = Annotated[str, Field(strict=True, min_length=1)]
Age = Annotated[Whole, Field(ge=0, le=250)]
Switch = Annotated[bool, Field(strict=True)]
OneOrMore = Annotated[tuple[T, ...], Field(min_length=1), BeforeValidator(as_list)]


def nearest(word: object, known: Iterable[str]) -> str | None:
    """Return the known word that `word` is most likely a slip for, if any is close."""
    folded = {name.casefold(): name for name in known}
    close = get_close_matches(str(word).casefold().strip(), folded, n=1)
    if not close:
        return None
    return folded[close[0]]


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them."""
    known = list(known)
    if str(word).casefold() == "ricker" and "beverton_holt" in known:
        return RICKER
    guess = nearest(word, known)
    if guess:
        return f'Did you mean "{guess}"?'
    return f"Choose from: {first_few(known, _MOST_CHOICES_LISTED)}."


def first_few(words: Sequence[str], most: int) -> str:
    """Return the words with commas between, and dots for any beyond the first `most`."""
    listed = ", ".join(words[:most])
    if len(words) > most:
        listed += ", ..."
    return listed


@dataclass(frozen=True)
class Unknown:
    """Stands in for the value of an unknown key, so that its error can name the known ones."""

    known: tuple[str, ...]
    home: str | None = None  # the table within that does have this key


class Part(BaseModel):
    """One table of a scenario."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    written_if_changed: ClassVar[tuple[str, ...]] = ()  # keys that `plain` omits at their default
    holds_tables: ClassVar[bool] = True  # False spares `parts_of` a search through many numbers

    @classmethod
    @cache
    def _keys(cls) -> dict[str, str]:
        """Return the attribute for each key. They differ where the key is a Python keyword."""
        return {field.alias or name: name for name, field in cls.model_fields.items()}

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys(cls, raw: Raw) -> Raw:
        if not isinstance(raw, dict):
            return raw
        known = tuple(cls._keys())
        marked = dict(raw)
        for key in raw:
            if key not in known:
                marked[key] = Unknown(known, cls._home_of(key))
        return marked

    @classmethod
    def _home_of(cls, key: str) -> str | None:
        for name, field in cls.model_fields.items():
            table = field.annotation
            if is_table_class(table) and key in table._keys():
                return name
        return None

    def written(self) -> Raw:
        """Return the table as a user would write it. Its values are as they are held."""
        table = {key: getattr(self, name) for key, name in self._keys().items()}
        for key in self.written_if_changed:
            if table[key] == type(self).model_fields[key].default:
                del table[key]
        return table


class Named(Mapping[str, T]):
    """Values under names that the user chooses. Unlike a dict, it cannot change."""

    def __init__(self, values: Mapping[str, T] | None = None) -> None:
        self._values = dict(values or {})

    def __getitem__(self, name: str) -> T:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def is_table_class(annotation: object) -> TypeGuard[type[Part]]:
    return isinstance(annotation, type) and issubclass(annotation, Part)


@dataclass(frozen=True)
class Patch:
    """A table without `form` in an override: it changes just the parameters that it names."""

    items: tuple[tuple[str, Raw], ...]

    @classmethod
    def of(cls, table: Mapping[str, Raw]) -> "Patch":
        return cls(tuple((key, frozen(value)) for key, value in table.items()))

    def apply(self, earlier: Part) -> Part:
        """A scale multiplies the earlier one, so that it stays a share of the others' rate."""
        patched = type(earlier).model_validate(plain(Part.written(earlier)) | plain(self))
        own = dict(self.items)

        # Validation makes plain numbers of those that stand for a draw, so they are put back.
        kept = {name: value for name, value in vars(earlier).items() if name not in own}
        kept.update({name: value for name, value in own.items() if _has_marker(value)})
        if "scale" in own:
            kept["scale"] = vars(earlier)["scale"] * kept.get("scale", vars(patched)["scale"])
        return patched.model_copy(update=kept)


def _has_marker(value: object) -> bool:
    """A number that is drawn, or that the weather moves, can be marked by a subclass of float."""
    if isinstance(value, tuple):
        return any(map(_has_marker, value))
    return isinstance(value, float) and type(value) is not float


def parts_of(value: object) -> Iterator[Part]:
    """Yield every table within a value."""
    inner: Iterable[object] = ()
    if isinstance(value, Part):
        yield value
        if value.holds_tables:
            inner = vars(value).values()
    elif isinstance(value, tuple):
        inner = value
    elif isinstance(value, Named):
        inner = value.values()
    for item in inner:
        if type(item) not in SINGLE_VALUES:
            yield from parts_of(item)


def too_deep(value: Raw) -> bool:
    """Say whether tables and lists nest further than any scenario's do."""
    level = [value]
    for _ in range(DEEPEST):
        level = _next_level(level)
        if not level:
            break
    return bool(level)


def _next_level(level: list[Raw]) -> list[Raw]:
    """Return the tables and lists that these hold. One that is held many times is given once."""
    nested = {}
    for holder in level:
        items = holder
        if isinstance(holder, Mapping):
            items = holder.values()
        for item in items:
            if isinstance(item, (dict, list, tuple)):
                nested[id(item)] = item
    return list(nested.values())


def frozen(value: Raw) -> Raw:
    """Return plain data in a form that cannot change. `plain` undoes it."""
    if isinstance(value, dict):
        return Patch.of(value)
    if isinstance(value, list):
        return tuple(frozen(item) for item in value)
    return value


def plain(value: object) -> Raw:
    """Return `value` as the dictionaries, lists and scalars that TOML and JSON can hold."""
    if type(value) in SINGLE_VALUES:
        return value
    if isinstance(value, Part):
        value = value.written()
    elif isinstance(value, Patch):
        value = dict(value.items)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        if set(map(type, value)) == {float}:
            return list(value)  # A row of a large matrix is copied at once.
        return [plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return value


def word_or(*words: str) -> Reader:
    """Return a reader of the words that can stand in place of a table."""

    def read(raw: Raw) -> str:
        if raw not in words:
            raise ValueError(f"must be a table with a form, or a word. {suggest(raw, words)}")
        return str(raw)

    return read


def by_form(*forms: type[Part], otherwise: Reader | None = None) -> Reader:
    """Return a reader that picks a table's class by its `form` key.

    `otherwise` reads a value that is not a table.
    """
    classes = {form.model_fields["form"].default: form for form in forms}
    example = next(iter(classes))

    def read(raw: Raw) -> Raw:
        if not isinstance(raw, dict):
            if otherwise:
                return otherwise(raw)
            raise ValueError(f'must be a table, such as {{ form = "{example}", ... }}.')
        if "form" not in raw:
            raise ValueError(f"needs a form. {suggest('', classes)}")
        form = raw["form"]
        if not isinstance(form, str) or form not in classes:
            raise ValueError(f'cannot have the form "{form}". {suggest(form, classes)}')
        return classes[form].model_validate(raw)

    return read


def or_patch(read_whole: Reader) -> Reader:
    """Extend a reader to take a table without `form` as a patch."""

    def read(raw: Raw) -> Raw:
        if isinstance(raw, dict) and "form" not in raw:
            return Patch.of(raw)
        return read_whole(raw)

    return read
