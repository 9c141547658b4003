"""Running a formula as a list of instructions, in double precision.

Its *numbers* are the values that are the same for all of a tile's fish: its constants, and
what its `prelude` makes of those, of the year and of the totals. Its other values are in *registers*,
with a place for each fish. A formula is data, so no formula is ever compiled.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.calls import WORKSPACE, new_workspace
from ibmcarp.engine.core.fish import AGE_BITS, LANES, MATURE, POPULATION, Tile
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import POSITIVE
from ibmcarp.engine.core.operations import Op, compiled_operate, sum_series
from ibmcarp.engine.core.records import Doubles, Record, Singles
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.vectors import fill

TOTALS = ArraySlot("totals", np.float64, 2)  # [node, total]: what each node's formulas see


class Instruction(Record):
    op: Op
    out: int  # a register, or in the prelude a number
    a: int = 0  # Its arguments, likewise. For `number` and `total`, this says which.
    b: int = 0
    c: int = 0
    exactly: bool = True  # If not, a function is summed as a series.
    points: Sequence[float] = ()
    values: Sequence[float] = ()


class Formula(Record):
    constants: Sequence[float]  # the numbers, with a 0 for each result of the prelude
    prelude: Sequence[Instruction]
    instructions: Sequence[Instruction]  # The last gives the result.
    registers: int


def work_out_numbers(formula: Formula, node: int, numbers: Doubles) -> None:
    constants = formula.constants
    for k in range(len(constants)):
        numbers[k] = constants[k]
    for instruction in formula.prelude:
        if instruction.op == Op.year:
            numbers[instruction.out] = max(POPULATION.only(formula).year, 0)
        elif instruction.op == Op.total:
            numbers[instruction.out] = TOTALS.of(formula)[node, instruction.a]
        else:
            _carry_out(instruction, numbers, 1, 1)


def run(formula: Formula, tile: Tile, out: Singles) -> None:
    """Write the value for each of a tile's fish. As many are taken at a time as the registers hold."""
    numbers = new_workspace(WORKSPACE)
    _work_out_numbers(formula, tile.node, numbers)
    registers = new_workspace(WORKSPACE)
    stride = WORKSPACE // formula.registers
    if stride > LANES:
        stride &= -LANES
    z = tile.length
    traits = tile.traits
    for first in range(0, tile.lanes, stride):
        size = min(stride, tile.lanes - first)
        result = registers[:size]
        for instruction in formula.instructions:
            result = registers[instruction.out * stride :][:size]
            op = instruction.op
            if op == Op.number:
                fill(result, numbers[instruction.a])
            elif op == Op.z:
                lengths = z[first:]
                for i in range(size):
                    result[i] = lengths[i]
            elif op <= Op.mature:
                own_traits = traits[first:]
                mask = AGE_BITS if op == Op.age else MATURE
                per_unit = 1.0 if op == Op.age else 1 / MATURE
                for i in range(size):
                    result[i] = np.int32(own_traits[i] & mask) * per_unit
            else:
                _carry_out(instruction, registers, stride, size)
        written = out[first:]
        for i in range(size):
            written[i] = result[i]


_work_out_numbers = kernel(work_out_numbers)


@kernel
def _carry_out(instruction: Instruction, registers: Doubles, stride: int, size: int) -> None:
    a = registers[instruction.a * stride :]
    b = registers[instruction.b * stride :]
    c = registers[instruction.c * stride :]
    out = registers[instruction.out * stride :][:size]
    if instruction.op == Op.lookup:
        values = instruction.values
        last = len(values) - 1
        for i in range(size):
            out[i] = values[int(min(a[i], last)) & POSITIVE]
    elif instruction.op == Op.lines:
        _interpolate(instruction.points, instruction.values, a, out)
    elif instruction.exactly:
        compiled_operate(instruction.op, a, b, c, out)
    else:
        sum_series(instruction.op, a, b, out)


@inlined
def _interpolate(
    points: Sequence[float], values: Sequence[float], x: Doubles, out: Doubles
) -> None:
    """One vector pass for each segment: a search for each fish would not vectorise."""
    fill(out, values[0])
    for k in range(1, len(points)):
        left = points[k - 1]
        base = values[k - 1]
        per_length = 1 / (points[k] - left)
        rise = values[k] - base
        for i in range(len(out)):
            value = base + rise * min((x[i] - left) * per_length, 1.0)
            out[i] = value if x[i] >= left else out[i]
