"""The least and the most that a formula can be, when some of its names are not known."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.base import Array
from ipmref.scenario.trees import COMPARISONS, Operation, Tree, names_in

Bounds = tuple[Array, Array]

_NEVER_NEGATIVE = ("N", "biomass", "age", "mature")
_TESTS = (*COMPARISONS, "both", "either", "is_false")
_ANY = (np.array(-np.inf), np.array(np.inf))


def bounds_of(tree: Tree, known: Mapping[str, ArrayLike]) -> Bounds:
    """They always hold, and can be wider than they need be. A number that is NaN is not known."""
    unknown = dict.fromkeys(names_in(tree), np.nan)
    value = value_of(tree, {**unknown, **known})
    if not np.isnan(value).any():
        return value, value
    with np.errstate(all="ignore"):
        least, most = _by_parts(tree, known)
    least = np.where(np.isnan(least), -np.inf, least)
    most = np.where(np.isnan(most), np.inf, most)
    return np.where(np.isnan(value), least, value), np.where(np.isnan(value), most, value)


def _by_parts(tree: Tree, known: Mapping[str, ArrayLike]) -> Bounds:
    if tree in _NEVER_NEGATIVE:
        return np.array(0.0), np.array(np.inf)
    if not isinstance(tree, Operation):
        return _ANY
    if tree.name in _TESTS:
        return np.array(0.0), np.array(1.0)
    parts = [bounds_of(argument, known) for argument in tree.arguments]
    if tree.name == "ifelse":
        return _of_either(*parts)
    if len(parts) != 2:
        return _ANY
    a, b = parts
    match tree.name:
        case "add":
            return a[0] + b[0], a[1] + b[1]
        case "subtract":
            return a[0] - b[1], a[1] - b[0]
        case "pmin":
            return np.minimum(a[0], b[0]), np.minimum(a[1], b[1])
        case "pmax":
            return np.maximum(a[0], b[0]), np.maximum(a[1], b[1])
        case "multiply":
            return _of_product(a, b)
        case "divide":
            has_one_sign = (b[0] > 0) | (b[1] < 0)
            least = np.where(has_one_sign, 1 / b[1], -np.inf)
            most = np.where(has_one_sign, 1 / b[0], np.inf)
            return _of_product(a, (least, most))
    return _ANY


def _of_product(a: Bounds, b: Bounds) -> Bounds:
    """0 times a number without bound is 0."""
    corners = []
    for x in a:
        for y in b:
            corners.append(np.where((x == 0) | (y == 0), 0.0, x * y))
    stacked = np.array(np.broadcast_arrays(*corners))
    return stacked.min(axis=0), stacked.max(axis=0)


def _of_either(test: Bounds, yes: Bounds, no: Bounds) -> Bounds:
    can_be_true = (test[0] != 0) | (test[1] != 0)
    can_be_false = (test[0] <= 0) & (test[1] >= 0)
    least = np.minimum(np.where(can_be_true, yes[0], np.inf), np.where(can_be_false, no[0], np.inf))
    most = np.maximum(
        np.where(can_be_true, yes[1], -np.inf), np.where(can_be_false, no[1], -np.inf)
    )
    return least, most
