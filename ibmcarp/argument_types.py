"""Refusing an argument of the wrong type, before a public function starts its work.

An argument's name means the same in every function. Numbers are checked, with their ranges, where
they are used.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from ibmcarp.errors import WrongType
from ipmref import Model

P = ParamSpec("P")
R = TypeVar("R")


class _Kind(NamedTuple):
    holds: Callable[[Any], bool]
    wanted: str


def _is_switch(value: Any) -> bool:
    return value is None or (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1))


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_path(value: Any) -> bool:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    return isinstance(text, str) and "\0" not in text


def _is_list(value: Any) -> bool:
    is_scalar_array = isinstance(value, np.ndarray) and not value.ndim
    return (
        isinstance(value, Iterable)
        and not isinstance(value, str | bytes | Mapping)
        and not is_scalar_array
    )


def _one_or_more(holds: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: holds(value) or (_is_list(value) and all(map(holds, value)))


def _is_by_name(value: Any) -> bool:
    return isinstance(value, Mapping) and all(map(_is_text, value))


def _is_range(value: Any) -> bool:
    is_pair = _is_list(value) and not isinstance(value, set) and len(value) == 2
    return is_pair and all(isinstance(end, int | float | np.number) for end in value)


def _is_keys(value: Any) -> bool:
    if isinstance(value, Mapping):
        return _is_by_name(value) and all(map(_is_range, value.values()))
    return _one_or_more(_is_text)(value)


def _is_variants(value: Any) -> bool:
    return _is_path(value) or (isinstance(value, Mapping) and all(map(_is_by_name, value.values())))


def _is_table(value: Any) -> bool:
    return _is_path(value) or hasattr(value, "itertuples")


def _named(names: str, holds: Callable[[Any], bool], wanted: str) -> dict[str, _Kind]:
    return dict.fromkeys(names.split(), _Kind(holds, wanted))


_KINDS = {
    **_named("force progress resume shared_disk mean_environment", _is_switch, "True or False"),
    **_named("histories history_seasons accounts genotypes", _is_switch, "True or False"),
    **_named("dead as_published strict", _is_switch, "True or False"),
    **_named("source out folder against", _is_path, "a path, as text or a Path"),
    **_named("key measure method engine event of kind format", _is_text, "a name, as text"),
    **_named("form x y on unit sheet node group season", _is_text, "a name, as text"),
    **_named("to_unit time_unit date_order", _is_text, "a name, as text"),
    **_named("columns where outcomes", _is_by_name, "a dictionary, with text for its keys"),
    **_named("nodes measures", _one_or_more(_is_text), "a name, or a list of names"),
    **_named("tables", _one_or_more(_is_path), "a name, or a list of them"),
    **_named("history_replicates history_years allele_years", _is_list, "a list or a range"),
    **_named("years size_classes", _is_list, "a list or a range"),
    **_named("changes vary fix", _is_by_name, "a dictionary, with text for its keys"),
    **_named("between", _is_range, "two numbers, such as (0, 5000)"),
    **_named("keys", _is_keys, "keys as text, or a dictionary of each key's (low, high)"),
    **_named("variants", _is_variants, 'a file, or changes by name: {"none": {"release": []}}'),
    **_named("data", _is_table, "a file or a DataFrame"),
    **_named("x_scale y_scale fish", lambda v: isinstance(v, int | float | np.number), "a number"),
    **_named(
        "scenario", lambda v: isinstance(v, Model), "a Scenario, from ibmcarp.load(name_or_path)"
    ),
    **_named(
        "result", lambda v: hasattr(type(v), "tables"), "a Result, such as ibmcarp.read gives"
    ),
}
_OPTIONAL_IN_COMMON = ("out", "nodes")


def typed(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function raise WrongType, an InputError, for an argument of the wrong kind."""
    parameters = inspect.signature(function).parameters
    optional = {name for name, parameter in parameters.items() if parameter.default is None}
    if "common" in parameters:
        optional.update(_OPTIONAL_IN_COMMON)

    def checked(name: str, value: Any) -> Any:
        if name not in _KINDS or (value is None and name in optional):
            return value
        if _KINDS[name].holds is not _is_list and hasattr(value, "__next__"):
            value = list(value)  # Looking at its items would use it up.
        if not _KINDS[name].holds(value):
            raise WrongType.of(name, value, _KINDS[name].wanted)
        return value

    @wraps(function)
    def guarded(*arguments: Any, **keywords: Any) -> R:
        first = [checked(name, value) for name, value in zip(parameters, arguments, strict=False)]
        others = {name: checked(name, value) for name, value in keywords.items()}
        return function(*first, *arguments[len(first) :], **others)

    return guarded
