"""The comparisons in formulas, such as z > 40, at which a rate jumps."""

from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipmref.resolved.demands import all_met
from ipmref.resolved.epoch import Epoch
from ipmref.resolved.names import all_formulas, names_behind_tree
from ipmref.resolved.whole import Resolved, resolve
from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.base import parts_of
from ipmref.scenario.curves import CURVE_KEYS, Formula, Step
from ipmref.scenario.edit import parse_key
from ipmref.scenario.faults import Key
from ipmref.scenario.tables import Tables
from ipmref.scenario.trees import Operation, Tree, comparisons_in, names_in

_LAWS = ("growth", "recruit_length", "length")
_KEEP_THE_UNIT = ("add", "subtract", "negate", "abs")


class Comparison(NamedTuple):
    key: Key  # of its formula
    tree: Operation
    name: str  # the one that it reads

    def holds(self, values: ArrayLike) -> NDArray[np.bool_]:
        return value_of(self.tree, {self.name: values}) == 1

    @property
    def threshold(self) -> float | None:
        """The number on one side, if the other is just the name."""
        others = [side for side in self.tree.arguments if side != self.name]
        if len(others) != 1 or names_in(others[0]):
            return None
        return float(value_of(others[0], {}))


def comparisons_of(epoch: Epoch, name: str) -> Iterator[Comparison]:
    """Yield the comparisons in users' formulas that read this name, and else only numbers."""
    if name not in epoch.reads.names:
        return
    for formula in dict.fromkeys(all_met(epoch)):
        if not (formula.text and formula.demand):
            continue
        for tree in comparisons_in(formula.tree):
            if names_in(tree) == {name}:
                yield Comparison(formula.demand.key, tree, name)


def steps_in_length(resolved: Resolved) -> list[Tree]:
    """Return each comparison of z with numbers, in any year: those of formulas and of `step` curves."""
    trees: list[Tree] = []
    for epoch in resolved.epochs:
        trees += [comparison.tree for comparison in comparisons_of(epoch, "z")]
        for part in parts_of((epoch.tables, *epoch.lives())):
            if isinstance(part, Step):
                trees += comparisons_in(part.tree)
    return list(dict.fromkeys(trees))


class Jump(Enum):
    """A kind of jump, in a rate or a density, that moves with a key."""

    by_length = auto()  # Averaging rates over the cells makes the response to it smooth,
    at_a_bound = auto()  # and the rule "cell" does that for the min or max of a law.
    by_year = auto()  # The key is an age or a year, so it acts only in whole steps.
    other = auto()


def jumps_moved_by(tables: Tables, texts: Iterable[str]) -> set[Jump]:
    found: set[Jump] = set()
    for text in texts:
        key = _landing(tables, parse_key(text))
        if "threshold" in key and any(step in CURVE_KEYS for step in key):
            found.add(Jump.by_length)
        if _is_a_bound(key):
            found.add(Jump.at_a_bound)
        if "parameters" in key:
            name = ".".join(map(str, key[key.index("parameters") + 1 :]))
            found.update(jump for jump, names in _jumps_in_formulas(tables) if name in names)
    return found


def _landing(tables: Tables, key: Key) -> Key:
    """Return the key that a change's value lands on, or else the key itself."""
    if key[0] != "change" or "value" not in key:
        return key
    position = key[1] if isinstance(key[1], int) else 0
    if position >= len(tables.change):
        return key
    return (*parse_key(tables.change[position].key), *key[key.index("value") + 1 :])


def _is_a_bound(key: Key) -> bool:
    return key[-1] in ("min", "max") and any(step in _LAWS for step in key[1:])


def _jumps_in_formulas(tables: Tables) -> Iterator[tuple[Jump, set[str]]]:
    """Yield each with the names behind it, in any year."""
    for epoch in resolve(tables).epochs:
        for key, formula in all_formulas(epoch.tables):
            if _is_a_bound(key):
                yield Jump.at_a_bound, names_behind_tree(epoch.tables, formula.tree)
            for comparison in comparisons_in(formula.tree):
                names = names_behind_tree(epoch.tables, comparison)
                if names & {"z", "weight"}:
                    yield Jump.by_length, names
                elif names & {"age", "year"} and _only_adds(epoch.tables, comparison.arguments):
                    yield Jump.by_year, names
                else:
                    yield Jump.other, names


def _only_adds(tables: Tables, trees: Sequence[Tree]) -> bool:
    """If so, all their names are in one unit."""
    for tree in trees:
        if isinstance(tree, Operation):
            if tree.name not in _KEEP_THE_UNIT or not _only_adds(tables, tree.arguments):
                return False
        elif isinstance(tree, str):
            meaning = tables.parameters.get(tree)
            if isinstance(meaning, Formula) and not _only_adds(tables, [meaning.tree]):
                return False
    return True
