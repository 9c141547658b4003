"""The least and the most that a formula can be, when some of its names are not known."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.base import Array
from ipmref.scenario.trees import COMPARISONS, Operation, Tree, names_in


class Bounds(NamedTuple):
    least: Array
    most: Array


_NEVER_NEGATIVE = ("N", "biomass", "age", "mature")
_TESTS = (*COMPARISONS, "both", "either", "is_false")
_ANY = Bounds(np.array(-np.inf), np.array(np.inf))


def bounds_of(tree: Tree, known: Mapping[str, ArrayLike]) -> Bounds:
    """They always hold, and can be wider than they need be. A number that is NaN is not known."""
    unknown = dict.fromkeys(names_in(tree), np.nan)
    value = value_of(tree, {**unknown, **known})
    if not np.isnan(value).any():
        return Bounds(value, value)
    with np.errstate(all="ignore"):
        least, most = _by_parts(tree, known)
    least = np.where(np.isnan(least), -np.inf, least)
    most = np.where(np.isnan(most), np.inf, most)
    is_known = ~np.isnan(value)
    return Bounds(np.where(is_known, value, least), np.where(is_known, value, most))


def _by_parts(tree: Tree, known: Mapping[str, ArrayLike]) -> Bounds:
    if tree in _NEVER_NEGATIVE:
        return Bounds(np.array(0.0), np.array(np.inf))
    if not isinstance(tree, Operation):
        return _ANY
    if tree.name in _TESTS:
        return Bounds(np.array(0.0), np.array(1.0))
    parts = [bounds_of(argument, known) for argument in tree.arguments]
    if tree.name == "ifelse":
        return _of_either(*parts)
    if len(parts) != 2:
        return _ANY
    a, b = parts
    match tree.name:
        case "add":
            return Bounds(a.least + b.least, a.most + b.most)
        case "subtract":
            return Bounds(a.least - b.most, a.most - b.least)
        case "pmin":
            return Bounds(np.minimum(a.least, b.least), np.minimum(a.most, b.most))
        case "pmax":
            return Bounds(np.maximum(a.least, b.least), np.maximum(a.most, b.most))
        case "multiply":
            return _of_product(a, b)
        case "divide":
            has_one_sign = (b.least > 0) | (b.most < 0)
            least = np.where(has_one_sign, 1 / b.most, -np.inf)
            most = np.where(has_one_sign, 1 / b.least, np.inf)
            return _of_product(a, Bounds(least, most))
    return _ANY


def _of_product(a: Bounds, b: Bounds) -> Bounds:
    """0 times a number without bound is 0."""
    corners = []
    for x in a:
        for y in b:
            corners.append(np.where((x == 0) | (y == 0), 0.0, x * y))
    stacked = np.array(np.broadcast_arrays(*corners))
    return Bounds(stacked.min(axis=0), stacked.max(axis=0))


def _of_either(test: Bounds, yes: Bounds, no: Bounds) -> Bounds:
    can_be_true = (test.least != 0) | (test.most != 0)
    can_be_false = (test.least <= 0) & (test.most >= 0)
    least_if_true = np.where(can_be_true, yes.least, np.inf)
    least_if_false = np.where(can_be_false, no.least, np.inf)
    most_if_true = np.where(can_be_true, yes.most, -np.inf)
    most_if_false = np.where(can_be_false, no.most, -np.inf)
    return Bounds(
        np.minimum(least_if_true, least_if_false), np.maximum(most_if_true, most_if_false)
    )
