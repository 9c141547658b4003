"""A rate, and its value for each fish of a tile.

This is the one place where the individuals evaluate a rate, whether it is a named form or a user's
formula. One with a quick shape takes a single loop, in single precision where that is safe. Any other
is run by `formulas`, in double. Both are compiled once, and steps call them by their addresses.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from numpy import float32 as f32

from ibmcarp.engine.core import formulas, maths
from ibmcarp.engine.core.calls import caller_of, new_singles, new_workspace
from ibmcarp.engine.core.demands import Demand, Whom, enforce, enforced
from ibmcarp.engine.core.fish import AGE_BITS, GENOTYPE_SHIFT, LOG_LENGTH, MATURE, POPULATION, Tile
from ibmcarp.engine.core.formulas import Formula
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import either, lanes
from ibmcarp.engine.core.records import NONE, Doubles, Record, Singles
from ibmcarp.engine.core.shapes import Shape, Shaped, shape_of
from ibmcarp.engine.core.translation import Translation, simplified
from ibmcarp.engine.core.vectors import fill
from ipmref import scenario

# Rounding moves an exponent by about 1e-7 of its level, and of a logarithm's slope.
_GREATEST_LEVEL = 64
_STEEPEST_POWER = 32
_HUGE = 1e20
_LOG_OF_0 = f32(-1e30)

NO_DEMAND = Demand(of=Whom.nobody)


class Curve(Record):
    shape: Shape
    formula: Formula
    demand: Demand = NO_DEMAND
    scale: float = 1.0
    # The places of its shape's terms among the formula's numbers.
    level: int = 0
    slope: int = 0
    low: int = 0
    rise: int = 0
    of_logs: bool = False
    values: Sequence[float] = ()  # by age
    can_be_unsafe: bool = False  # If not, its shape is known to serve.
    # Logarithms are taken of lengths in a unit near them, 2 to this power, to keep them accurate.
    unit_power: int = 0
    # A fish has the variant first_locus * (its first genotype) + second_locus * (its second).
    variants: "Sequence[Curve]" = ()
    first_locus: int = 0
    second_locus: int = 0
    mature_only: bool = False  # The value is 1 for immature fish.

    @property
    def is_plain_number(self) -> bool:
        is_ready = self.shape == Shape.constant and len(self.formula.prelude) == 0
        return is_ready and self.demand.of == Whom.nobody

    @property
    def plain_number(self) -> float:
        return self.formula.constants[self.level] * self.scale


@lru_cache(maxsize=256)  # The variants of a sweep share most of their curves.
def planned_curve(
    tree: scenario.Tree, length: scenario.Length, plus_age: int, totals: tuple[str, ...]
) -> Curve:
    """The record is shared, so copy it to give it a scale or a demand."""
    tree = simplified(tree, plus_age)
    unit_power = round(math.log2(length.greatest / 4))
    shaped = shape_of(tree, 2.0**unit_power if length.min >= 0 else None)
    terms = [
        simplified(term, plus_age) for term in (shaped.level, shaped.slope, shaped.low, shaped.rise)
    ]
    translation = Translation(totals)
    level, slope, low, rise = [translation.number(term) for term in terms]
    can_be_unsafe = _can_be_unsafe(shaped, terms)
    if can_be_unsafe:
        translation.register(tree)
    return Curve(
        shape=shaped.shape,
        formula=translation.finished(),
        level=level,
        slope=slope,
        low=low,
        rise=rise,
        of_logs=shaped.of_logs,
        values=shaped.values,
        can_be_unsafe=can_be_unsafe,
        unit_power=unit_power,
    )


def _can_be_unsafe(shaped: Shaped, terms: Sequence[scenario.Tree]) -> bool:
    if shaped.shape in (Shape.constant, Shape.by_age):
        return False
    numbers = [term for term in terms if type(term) is float]  # The weather's are of another type.
    return len(numbers) < len(terms) or not is_safe(shaped.shape, shaped.of_logs, *numbers)


def can_need_formula(curve: Curve) -> bool:
    """Say whether `formulas` must be compiled for it. Most scenarios of named forms do without."""
    return curve.can_be_unsafe or bool(curve.formula.prelude)


def is_safe(
    shape: Shape, of_logs: bool, level: float, slope: float, low: float, rise: float
) -> bool:
    """Say whether a quick shape with these terms can neither cancel nor overflow. NaN is not safe."""
    if shape == Shape.other:
        return False
    if shape == Shape.line:
        return math.isfinite(level + slope)
    steepest = _STEEPEST_POWER if of_logs else _HUGE
    stays_positive = low >= 0 and low + rise >= 0
    return (
        abs(level) < _GREATEST_LEVEL
        and abs(slope) < steepest
        and stays_positive
        and abs(rise) < _HUGE
    )


_is_safe = inlined(is_safe)


def evaluation(curve: Curve, tile: Tile, out: Singles) -> None:
    # One call to `_values` serves both cases, since each call to it is compiled in place.
    by_genotype = curve.shape == Shape.by_genotype
    variant = curve
    values = out
    variants = 1
    if by_genotype:
        values = new_singles(tile.lanes)
        variants = len(curve.variants)
    for genotype in range(variants):
        if by_genotype:
            variant = curve.variants[genotype]
        _values(variant, tile, values)
        if by_genotype:
            _copy_for_genotype(curve, tile, genotype, values, out)


_call_evaluation = caller_of(evaluation)
_call_run = caller_of(formulas.run)
_call_work_out = caller_of(formulas.work_out_numbers)


@inlined
def evaluate(curve: Curve, tile: Tile, out: Singles) -> None:
    """Write a curve's value for each fish of a tile. `out` has `tile.lanes` values, unless it is constant."""
    _call_evaluation(POPULATION.only(tile).evaluator, curve, tile, out)


@kernel
def number_of(curve: Curve, node: int) -> float:
    """Return, in double precision, the value in a node of a curve that does not depend on the fish."""
    formula = curve.formula
    numbers: Doubles = formula.constants  # type: ignore[assignment]
    if len(formula.prelude):
        numbers = new_workspace(len(numbers))
        _call_work_out(POPULATION.only(curve).number_worker, formula, node, numbers)
    return enforced(curve.demand, numbers[curve.level], node, NONE) * curve.scale


@inlined
def _values(curve: Curve, tile: Tile, out: Singles) -> None:
    population = POPULATION.only(tile)
    formula = curve.formula
    numbers: Doubles = formula.constants  # type: ignore[assignment]
    if len(formula.prelude) and curve.shape != Shape.other:
        numbers = new_workspace(len(numbers))
        _call_work_out(population.number_worker, formula, tile.node, numbers)

    if curve.shape == Shape.constant:
        value = enforced(curve.demand, numbers[curve.level], tile.node, tile.shoal)
        fill(out, value * curve.scale)
        return
    if not _quickly(curve, numbers, tile, out):
        _call_run(population.formula_runner, formula, tile, out)
    if curve.demand.of != Whom.nobody:
        enforce(curve.demand, tile, out)
    scale = curve.scale
    if scale != 1:
        for i in lanes(len(out)):
            out[i] = out[i] * scale


@inlined
def _quickly(curve: Curve, numbers: Doubles, tile: Tile, out: Singles) -> bool:
    """Write the values of a quick shape. Return False instead, if they could cancel or overflow."""
    level = numbers[curve.level]
    slope = numbers[curve.slope]
    low = numbers[curve.low]
    rise = numbers[curve.rise]
    if curve.can_be_unsafe and not _is_safe(curve.shape, curve.of_logs, level, slope, low, rise):
        return False
    x = tile.length
    if curve.shape == Shape.line:
        for i in lanes(len(x)):
            out[i] = level + slope * x[i]
        return True
    if curve.shape == Shape.by_age:
        traits = tile.traits
        values = curve.values
        for i in lanes(len(x)):
            out[i] = values[min(traits[i] & AGE_BITS, len(values) - 1)] + slope * x[i]
        return True

    if rise < 0:  # Rising from the lower level keeps small rates accurate.
        low += rise
        rise = -rise
        level = -level
        slope = -slope
    if curve.of_logs:
        x = LOG_LENGTH.of(tile)[tile.places]
        if not tile.has_logs:
            _take_logs(tile.length, curve.unit_power, x)
            tile.has_logs = True
    if curve.shape == Shape.sigmoid:
        _sigmoid(x, level, slope, low, rise, out)
    else:
        _exponential(x, level, slope, low, out)
    return True


@kernel
def _take_logs(z: Singles, unit_power: int, out: Singles) -> None:
    for i in lanes(len(z)):
        out[i] = either(z[i] > 0, maths.log_in_unit(z[i], unit_power), _LOG_OF_0)


@kernel
def _sigmoid(x: Singles, level: float, slope: float, low: float, rise: float, out: Singles) -> None:
    for i in lanes(len(x)):
        out[i] = f32(low) + f32(rise) / (f32(1) + _exp_of_line(level, slope, x[i]))


@kernel
def _exponential(x: Singles, level: float, slope: float, low: float, out: Singles) -> None:
    for i in lanes(len(x)):
        out[i] = f32(low) + _exp_of_line(level, slope, x[i])


@inlined
def _exp_of_line(level: float, slope: float, x: f32) -> f32:
    return maths.exp2(f32(level * maths.LOG2_E) + f32(slope * maths.LOG2_E) * x)


@inlined
def _copy_for_genotype(
    curve: Curve, tile: Tile, variant: int, values: Singles, out: Singles
) -> None:
    traits = tile.traits
    first_locus = curve.first_locus
    second_locus = curve.second_locus
    needed = MATURE if curve.mature_only else 0
    for i in lanes(tile.count):
        genotypes = traits[i] >> GENOTYPE_SHIFT
        own_variant = first_locus * (genotypes & 3) + second_locus * (genotypes >> 2 & 3)
        value = either(own_variant == variant, values[i], out[i])
        out[i] = value if traits[i] & needed == needed else f32(1)
