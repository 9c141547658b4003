"""Building a curve from the program's numbers, in the plainest form that can hold it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ibmcarp.words import to_digits

Value = float | str  # a number, or a formula


class ByAge(NamedTuple):
    values: tuple[Value, ...]  # from our age 0. The last holds for older fish.


class BySize(NamedTuple):
    values: tuple[Value, ...]
    edges: tuple[float, ...]  # the greatest length of each class but the last


Rate = Value | ByAge | BySize


def by_age(values: Sequence[Value], *, before_ageing: bool = False) -> Rate:
    """Before the program ages its fish, our age is one more than their class."""
    if len(set(values)) == 1:
        return values[0]
    if before_ageing:
        values = [values[0], *values]
    while values[-1] == values[-2]:
        values = values[:-1]
    return ByAge(tuple(values))


def by_size(values: Sequence[Value], lengths: Sequence[float]) -> Rate:
    """A fish is in the class of the nearest length."""
    kept = [values[0]]
    edges = []
    for value, (shorter, longer) in zip(values[1:], pairwise(lengths), strict=True):
        if value != kept[-1]:
            kept.append(value)
            edges.append((shorter + longer) / 2)
    if not edges:
        return values[0]
    return BySize(tuple(kept), tuple(edges))


def tidy(number: float) -> float:
    """Drop the digits that come of binary arithmetic, as in 1 - 0.62."""
    return to_digits(number, 12)


def text(rate: Rate) -> str:
    """Return a rate as a formula."""
    match rate:
        case str():
            return rate
        case ByAge(values):
            steps = [(f"age <= {age}", value) for age, value in enumerate(values[:-1])]
            distinct = [
                step for step, later in zip(steps, values[1:], strict=True) if step[1] != later
            ]
            return _nested(distinct, values[-1])
        case BySize(values, edges):
            tests = [f"z <= {text(edge)}" for edge in edges]
            return _nested(list(zip(tests, values, strict=False)), values[-1])
    return f"{rate:.12g}"


def _nested(steps: list[tuple[str, Value]], otherwise: Value) -> str:
    formula = text(otherwise)
    for test, value in reversed(steps):
        formula = f"ifelse({test}, {text(value)}, {formula})"
    return formula


def term(rate: Rate) -> str:
    """Return a formula that can stand in a product."""
    formula = text(rate)
    depth = 0
    for character in formula:
        depth += (character == "(") - (character == ")")
        if depth == 0 and character in "+-<>=|&":
            return f"({formula})"
    return formula


def curve(rate: Rate) -> object:
    """Return a rate as a scenario's value."""
    if isinstance(rate, ByAge) and _is_numbers(rate):
        return {"form": "by_age", "values": [tidy(float(value)) for value in rate.values]}
    if isinstance(rate, float):
        return tidy(rate)
    return text(rate)


def _is_numbers(rate: Rate) -> bool:
    return isinstance(rate, ByAge | BySize) and not any(isinstance(v, str) for v in rate.values)


def times(*factors: Rate) -> Rate:
    number = 1.0
    others = []
    for factor in factors:
        if isinstance(factor, float):
            number *= factor
        else:
            others.append(factor)
    if number == 0 or not others:
        return number
    first = others[0]
    if len(others) == 1 and number == 1:
        return first
    if len(others) == 1 and isinstance(first, ByAge | BySize):
        return first._replace(values=tuple(_value(times(number, v)) for v in first.values))
    terms = [term(factor) for factor in others]
    if number != 1:
        terms.insert(0, term(number))
    return " * ".join(terms)


def complement(rate: Rate) -> Rate:
    """Return 1 - rate."""
    if isinstance(rate, ByAge | BySize):
        return rate._replace(values=tuple(_value(complement(value)) for value in rate.values))
    if isinstance(rate, str):
        return f"1 - {term(rate)}"
    return 1 - rate


def but_at_age_0(value: float, rate: Rate) -> Rate:
    """Return a rate in which the young of the year have another value."""
    if isinstance(rate, ByAge):
        return by_age([value, *rate.values[1:]])
    if isinstance(rate, float):
        return by_age([value, rate])
    return f"ifelse(age == 0, {text(value)}, {text(rate)})"


def _value(rate: Rate) -> Value:
    assert isinstance(rate, float | str)
    return rate
