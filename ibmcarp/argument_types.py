"""Refusing an argument of the wrong type, before a public function starts its work.

An argument's name means the same in every function. Numbers are checked, with their ranges, where
they are used.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sized
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeAlias, TypeGuard, TypeVar

import numpy as np

from ibmcarp.errors import WrongType
from ipmref import Model

P = ParamSpec("P")
R = TypeVar("R")
Unchecked: TypeAlias = Any  # an argument as the caller gave it


def _is_switch(value: object) -> bool:
    if value is None:
        return True
    return isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number)


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_path(value: object) -> bool:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    return isinstance(value, str) and "\0" not in value


def _is_list(value: object) -> TypeGuard[Iterable[object]]:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _is_list_of(value: object, is_item: Callable[[object], bool]) -> bool:
    return _is_list(value) and all(is_item(item) for item in value)


def _is_texts(value: object) -> bool:
    return _is_text(value) or _is_list_of(value, _is_text)


def _is_paths(value: object) -> bool:
    return _is_path(value) or _is_list_of(value, _is_path)


def _is_by_name(value: object) -> bool:
    return isinstance(value, Mapping) and all(_is_text(key) for key in value)


def _is_range(value: Unchecked) -> bool:
    is_in_order = _is_list(value) and isinstance(value, Sized) and not isinstance(value, set)
    return is_in_order and len(value) == 2 and _is_list_of(value, _is_number)


def _is_keys(value: object) -> bool:
    if isinstance(value, Mapping):
        return _is_by_name(value) and _is_list_of(value.values(), _is_range)
    return _is_texts(value)


def _is_variants(value: object) -> bool:
    if _is_path(value):
        return True
    return isinstance(value, Mapping) and _is_list_of(value.values(), _is_by_name)


def _is_table(value: object) -> bool:
    return _is_path(value) or hasattr(value, "itertuples")  # This spares importing pandas.


def _is_matrices(value: object) -> bool:
    return _is_table(value) or _is_list(value)


def _is_scenario(value: object) -> bool:
    return isinstance(value, Model)


def _is_result(value: object) -> bool:
    return hasattr(type(value), "tables")


class _Kind(NamedTuple):
    accepts: Callable[[object], bool]
    wanted: str  # in words, for the message
    arguments: str  # the names of those that are of this kind, with blanks between


_KINDS = (
    _Kind(
        _is_switch,
        wanted="True or False",
        arguments="force progress resume shared_disk mean_environment histories history_seasons "
        "accounts genotypes dead as_published strict",
    ),
    _Kind(_is_number, wanted="a number", arguments="x_scale y_scale fish discount"),
    _Kind(
        _is_text,
        wanted="a name, as text",
        arguments="key measure method engine event of kind format form x y on unit sheet node "
        "group season to_unit time_unit date_order weight_unit baseline",
    ),
    _Kind(_is_path, wanted="a path, as text or a Path", arguments="source out folder path"),
    _Kind(
        _is_list,
        wanted="a list or a range",
        arguments="history_replicates history_years allele_years years size_classes",
    ),
    _Kind(_is_texts, wanted="a name, or a list of names", arguments="nodes measures"),
    _Kind(_is_paths, wanted="a name, or a list of them", arguments="tables"),
    _Kind(
        _is_by_name,
        wanted="a dictionary, with text for its keys",
        arguments="columns where outcomes changes vary fix",
    ),
    _Kind(_is_range, wanted="two numbers, such as (0, 5000)", arguments="between"),
    _Kind(
        _is_keys, wanted="keys as text, or a dictionary of each key's (low, high)", arguments="keys"
    ),
    _Kind(
        _is_variants,
        wanted='a file, or changes by name: {"none": {"release": []}}',
        arguments="variants",
    ),
    _Kind(_is_table, wanted="a file or a DataFrame", arguments="data against"),
    _Kind(
        _is_matrices,
        wanted="a file, an array or a DataFrame, or a list of them",
        arguments="kernel",
    ),
    _Kind(_is_scenario, wanted="a Scenario, from ibmcarp.load(name_or_path)", arguments="scenario"),
    _Kind(_is_result, wanted="a Result, such as ibmcarp.read gives", arguments="result"),
)
_OPTIONAL_IN_COMMON = ("out", "nodes")  # of the options that the questions take as **common


def _kinds_by_argument() -> dict[str, _Kind]:
    kinds = {}
    for kind in _KINDS:
        for name in kind.arguments.split():
            kinds[name] = kind
    return kinds


_KIND_OF = _kinds_by_argument()


def typed(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function raise WrongType, an InputError, for an argument of the wrong kind."""
    parameters = inspect.signature(function).parameters
    optional = {name for name, parameter in parameters.items() if parameter.default is None}
    if "common" in parameters:
        optional.update(_OPTIONAL_IN_COMMON)

    def checked(name: str, value: Unchecked) -> Unchecked:
        kind = _KIND_OF.get(name)
        if kind is None or (value is None and name in optional):
            return value
        is_iterator = hasattr(value, "__next__")
        if is_iterator and kind.accepts is not _is_list:
            value = list(value)  # Looking at its items would use it up.
        if not kind.accepts(value):
            raise WrongType.of(name, value, kind.wanted)
        return value

    @wraps(function)
    def guarded(*arguments: Unchecked, **keywords: Unchecked) -> R:
        named = [checked(name, value) for name, value in zip(parameters, arguments, strict=False)]
        surplus = arguments[len(named) :]
        keywords = {name: checked(name, value) for name, value in keywords.items()}
        return function(*named, *surplus, **keywords)

    return guarded
