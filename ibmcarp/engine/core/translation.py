"""Turning a formula's tree into the instructions of `formulas`."""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.formulas import Formula, Instruction
from ibmcarp.engine.core.operations import Op, operate
from ibmcarp.engine.core.records import Doubles
from ibmcarp.engine.core.shapes import is_of_fish
from ibmcarp.engine.core.varied import Varied, derived
from ipmref.scenario import Lines, Lookup, Operation, Tree, branches, names_in, operation

_COMPARISONS = ("less", "at_most", "equal")


def simplified(tree: Tree, plus_age: int) -> Tree:
    """Return a tree in the engine's own operations, with what can never change worked out.

    A branch that depends on age alone becomes a list of its values by age.
    """
    if isinstance(tree, Lookup):
        position = simplified(tree.position, plus_age)
        if position != "age" and _is_listed_by_age(position):
            last = len(tree.values) - 1
            places = _by_age(position, plus_age).clip(0, last).astype(np.intp)
            return Lookup("age", tuple(tree.values[place] for place in places))
        return tree._replace(position=position)
    if not isinstance(tree, Operation):
        return tree
    simple = _simple(tree.name, *[simplified(argument, plus_age) for argument in tree.arguments])
    if not isinstance(simple, Operation) or "age" not in names_in(simple):
        return simple
    if all(_is_fixed(one) or _is_listed_by_age(one) for one in simple.arguments):
        values = _worked_out(simple.name, [_by_age(one, plus_age) for one in simple.arguments])
        return Lookup("age", tuple(values.tolist()))
    return simple


def _simple(name: str, *arguments: Tree) -> Tree:
    match name, arguments:
        case "greater", (a, b):
            return _simple("less", b, a)
        case "at_least", (a, b):
            return _simple("at_most", b, a)
        case "unequal", _:
            return _simple("is_false", _simple("equal", *arguments))
        case "either", (a, b):
            neither = _simple("both", _simple("is_false", a), _simple("is_false", b))
            return _simple("is_false", neither)
        case "multiply" | "divide", (a, b) if _is_fixed(b) and b == 1:
            return a
        case "multiply", (a, b) if _is_fixed(a) and a == 1:
            return b
    if all(_is_fixed(argument) for argument in arguments):
        return float(_worked_out(name, [np.array([one]) for one in arguments])[0])
    return Operation(name, arguments)


def _is_fixed(tree: Tree) -> bool:
    return isinstance(tree, float) and not isinstance(tree, Varied)


def _is_listed_by_age(tree: Tree) -> bool:
    if isinstance(tree, Lookup):
        return tree.position == "age" and all(map(_is_fixed, tree.values))
    return tree == "age"


def _by_age(tree: Tree, plus_age: int) -> Doubles:
    """The tree is a fixed number, or is listed by age."""
    ages = np.arange(plus_age + 1)
    if isinstance(tree, Lookup):
        return np.take(tree.values, ages, mode="clip")
    if isinstance(tree, float):
        return np.full(len(ages), tree)
    return ages.astype(np.float64)


def _worked_out(name: str, arguments: Sequence[Doubles]) -> Doubles:
    a = arguments[0]
    b = arguments[min(1, len(arguments) - 1)]
    c = arguments[-1]
    out = np.zeros(len(a))
    with np.errstate(all="ignore"):
        operate(Op[name], a, b, c, out)
    return out


class Translation:
    """Collects what some simplified trees need. A branch that they share is worked out once."""

    def __init__(self, totals: Sequence[str]) -> None:
        self._totals = totals
        self._numbers: list[float] = []  # The places of the prelude's results hold 0.
        self._prelude: list[Instruction] = []
        self._from_prelude: set[int] = set()
        self._number_of: dict[object, int] = {}
        self._instructions: list[Instruction] = []  # with a register of its own for each result
        self._reads: list[list[int]] = []  # the registers that each of those reads
        self._register_of: dict[tuple[Tree, bool], int] = {}

    def number(self, tree: Tree) -> int:
        """Return the place among the numbers of a tree that does not depend on the fish."""
        key = (tree, tree == 0 and repr(tree))  # It equals 0.0, and differs as a divisor.
        if key in self._number_of:
            return self._number_of[key]
        arguments = [self.number(branch) for branch in branches(tree)]
        place = len(self._numbers)
        if isinstance(tree, float):
            self._numbers.append(tree)
        elif isinstance(tree, Operation) and self._from_prelude.isdisjoint(arguments):
            # Only the weather and the draws move it, so it is worked out when they are set.
            places_back = tuple(place - argument for argument in arguments)
            self._numbers.append(derived(Op[tree.name], places_back))
        else:
            self._numbers.append(0.0)
            self._from_prelude.add(place)
            self._prelude.append(self._instruction(tree, place, arguments))
        self._number_of[key] = place
        return place

    def register(self, tree: Tree, *, exactly: bool = False) -> int:
        """Return the register that will hold a tree's value for each fish."""
        exactly = exactly and bool(branches(tree))
        if (tree, exactly) in self._register_of:
            return self._register_of[tree, exactly]
        reads = []
        if is_of_fish(tree):
            done_as = _for_vectors(tree)
            for position, branch in enumerate(branches(done_as)):
                is_exact = exactly or _turns_on_last_place(done_as, position)
                reads.append(self.register(branch, exactly=is_exact))
            instruction = self._instruction(done_as, len(self._instructions), reads)
            instruction.exactly = exactly or instruction.op < Op.exp
        else:
            instruction = Instruction(
                op=Op.number, out=len(self._instructions), a=self.number(tree)
            )
        self._instructions.append(instruction)
        self._reads.append(reads)
        self._register_of[tree, exactly] = instruction.out
        return instruction.out

    def _instruction(self, tree: Tree, out: int, arguments: Sequence[int]) -> Instruction:
        if isinstance(tree, Operation):
            instruction = Instruction(op=Op[tree.name], out=out)
        elif isinstance(tree, Lookup):
            instruction = Instruction(op=Op.lookup, out=out, values=tree.values)
        elif isinstance(tree, Lines):
            instruction = Instruction(op=Op.lines, out=out, points=tree.points, values=tree.values)
        elif tree in self._totals:
            instruction = Instruction(op=Op.total, out=out, a=self._totals.index(tree))
        else:
            instruction = Instruction(op=Op[str(tree)], out=out)
        _set_arguments(instruction, arguments)
        return instruction

    def finished(self) -> Formula:
        """Let each register be used again after its last reader. No result overwrites an argument."""
        last_reader = {}
        for position, reads in enumerate(self._reads):
            last_reader.update(dict.fromkeys(reads, position))
        given: list[int] = []
        free: list[int] = []
        registers = 0
        for position, reads in enumerate(self._reads):
            if not free:
                free.append(registers)
                registers += 1
            given.append(free.pop())
            instruction = self._instructions[position]
            instruction.out = given[-1]
            _set_arguments(instruction, [given[read] for read in reads])
            free += [given[read] for read in dict.fromkeys(reads) if last_reader[read] == position]
        return Formula(
            constants=self._numbers,
            prelude=self._prelude,
            instructions=self._instructions,
            registers=max(registers, 1),
        )


def _set_arguments(instruction: Instruction, arguments: Sequence[int]) -> None:
    for name, argument in zip("abc", arguments, strict=False):
        setattr(instruction, name, argument)


def _turns_on_last_place(tree: Tree, argument: int) -> bool:
    """A comparison can, as 2^age >= 8 does. So can a negative number's power, which must be whole."""
    match tree:
        case Operation("power", (base, _)):
            return argument == 1 and not (isinstance(base, float) and base > 0)
        case Operation(name, _):
            return name in _COMPARISONS
    return False


def _for_vectors(tree: Tree) -> Tree:
    match tree:
        case Operation("power", (base, exponent)) if _is_fixed(exponent) and exponent in (2, 3):
            square = operation("multiply", base, base)
            if exponent == 2:
                return square
            return operation("multiply", square, base)
        # A fish that was stocked at 40.1 is not below 40.1, though its length has been rounded.
        case Operation(name, ("z", other)) if name in _COMPARISONS and not is_of_fish(other):
            return operation(name, "z", _simple("as_length", other))
        case Operation(name, (other, "z")) if name in _COMPARISONS and not is_of_fish(other):
            return operation(name, _simple("as_length", other), "z")
    return tree
