"""Finding the formulas that have a shape which one quick loop can evaluate.

    line          level + slope * z
    by_age        values[age] + slope * z
    exponential   low + exp(level + slope * x)
    sigmoid       low + rise / (1 + exp(level + slope * x))

x is z, or log(z / unit). The other four are the same for all the fish of a tile, and can be any
formulas of the parameters, the year and the totals. Most named forms have one of these shapes, and so
has any formula that spells one out.
"""

import math
from typing import NamedTuple

from ibmcarp.engine.core.records import Code
from ipmref.scenario import OF_A_FISH, Lookup, Operation, Tree, names_in, operation


class Shape(Code):
    constant = 0
    line = 1
    exponential = 2
    sigmoid = 3
    by_age = 4
    other = 5
    by_genotype = 6


class Shaped(NamedTuple):
    shape: Shape
    level: Tree = 0.0  # or a constant's value
    slope: Tree = 0.0
    low: Tree = 0.0
    rise: Tree = 1.0
    of_logs: bool = False
    values: tuple[float, ...] = ()


class _Linear(NamedTuple):
    """level + slope * base"""

    level: Tree
    slope: Tree
    base: Tree


def is_of_fish(tree: Tree) -> bool:
    return not names_in(tree).isdisjoint(OF_A_FISH)


def shape_of(tree: Tree, unit: float | None) -> Shaped:
    """`unit` is None where a length can be negative, and so have no logarithm."""
    if not is_of_fish(tree):
        return Shaped(Shape.constant, level=tree)
    match tree:
        case Lookup("age", values):
            return Shaped(Shape.by_age, values=values)
        case Operation("add", ("z", Lookup("age", values))):
            return Shaped(Shape.by_age, slope=1.0, values=values)
    low, rise, base = _linear(tree)
    if base == "z":
        return Shaped(Shape.line, level=low, slope=rise)
    if exponential := _exponential(base, unit):
        # A rise that is not above 0 has no logarithm, and so is found unsafe when it is run.
        return exponential._replace(low=low, level=_add(exponential.level, operation("log", rise)))
    if sigmoid := _sigmoid(base, unit):
        return sigmoid._replace(low=low, rise=_multiply(rise, sigmoid.rise))
    return Shaped(Shape.other)


def _linear(tree: Tree) -> _Linear:
    """Take the outer sums and multiples off a tree that depends on the fish."""
    match tree:
        case Operation("negate", (a,)):
            return _times(_linear(a), "multiply", -1.0)
        case Operation("subtract", (a, b)):
            return _sum(tree, a, operation("negate", b))
        case Operation("add", (a, b)):
            return _sum(tree, a, b)
        case Operation("multiply", (a, b)) if not is_of_fish(a):
            return _times(_linear(b), "multiply", a)
        case Operation("multiply" | "divide" as how, (a, b)) if not is_of_fish(b):
            return _times(_linear(a), how, b)
    return _Linear(0.0, 1.0, tree)


def _times(line: _Linear, how: str, factor: Tree) -> _Linear:
    level = line.level
    if not _is_exactly(level, 0):
        level = operation(how, level, factor)
    return _Linear(level, operation(how, line.slope, factor), line.base)


def _sum(whole: Tree, a: Tree, b: Tree) -> _Linear:
    if not is_of_fish(a):
        return _sum(whole, b, a)
    first = _linear(a)
    if not is_of_fish(b):
        return first._replace(level=_add(first.level, b))
    second = _linear(b)
    if first.base != second.base:
        return _Linear(0.0, 1.0, whole)
    return _Linear(_add(first.level, second.level), _add(first.slope, second.slope), first.base)


def _exponential(tree: Tree, unit: float | None) -> Shaped | None:
    """Return a tree as exp(level + slope * x), if it is one."""
    match tree:
        case Operation("exp", (exponent,)):
            return _of_exponent(exponent, unit)
        case Operation("power", (base, exponent)):
            return _of_exponent(operation("multiply", exponent, operation("log", base)), unit)
    return None


def _of_exponent(exponent: Tree, unit: float | None) -> Shaped | None:
    level, slope, base = _linear(exponent)
    if base == "z":
        return Shaped(Shape.exponential, level, slope)
    match base:
        case Operation("log" | "log10" as logarithm, (within,)) if unit:
            shift, factor, inner = _linear(within)
            if inner != "z" or not _is_exactly(shift, 0):
                return None
            if logarithm == "log10":
                slope = operation("divide", slope, math.log(10))
            # log(factor * z) = log(factor * unit) + x
            at_unit = _multiply(slope, operation("log", _multiply(factor, unit)))
            return Shaped(Shape.exponential, _add(level, at_unit), slope, of_logs=True)
    return None


def _sigmoid(tree: Tree, unit: float | None) -> Shaped | None:
    """Return a tree as rise / (1 + exp(level + slope * x)), if it is one."""
    match tree:
        case Operation("plogis", (argument,)):
            if found := _of_exponent(operation("negate", argument), unit):
                return found._replace(shape=Shape.sigmoid)
        case Operation("divide", (above, below)):
            return _ratio(above, _linear(below), unit)
    return None


def _ratio(above: Tree, below: _Linear, unit: float | None) -> Shaped | None:
    """With e = exp(u), below is p + q e. Above it is a number, or a multiple of the same e."""
    p, q, e = below
    found = _exponential(e, unit)
    if found is None:
        return None
    level = _add(found.level, operation("log", operation("divide", q, p)))
    sigmoid = found._replace(shape=Shape.sigmoid, level=level)
    if not is_of_fish(above):
        return sigmoid._replace(rise=operation("divide", above, p))
    shift, multiple, base = _linear(above)
    if base != e or not _is_exactly(shift, 0):
        return None
    return sigmoid._replace(
        rise=operation("divide", multiple, q),
        level=operation("negate", level),
        slope=operation("negate", found.slope),
    )


def _is_exactly(tree: Tree, number: float) -> bool:
    """A number that the weather moves is of another type."""
    return type(tree) is float and tree == number


def _add(a: Tree, b: Tree) -> Tree:
    if _is_exactly(a, 0):
        return b
    if _is_exactly(b, 0):
        return a
    return operation("add", a, b)


def _multiply(a: Tree, b: Tree) -> Tree:
    if _is_exactly(b, 1):
        return a
    return operation("multiply", a, b)
