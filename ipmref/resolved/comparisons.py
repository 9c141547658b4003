"""The comparisons in formulas, such as z > 40, at which a rate jumps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipmref.resolved.demands import all_met
from ipmref.resolved.epoch import Epoch
from ipmref.resolved.names import all_formulas, names_behind_tree
from ipmref.resolved.whole import resolve
from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.curves import CURVE_KEYS
from ipmref.scenario.edit import parse_key
from ipmref.scenario.faults import Key
from ipmref.scenario.tables import Tables
from ipmref.scenario.trees import Operation, comparisons_in, names_in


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


class Jumps(NamedTuple):
    """The jumps in a rate that move with some key."""

    by_length: bool  # A mesh that averages over its cells makes the response to these smooth.
    by_year: bool  # or age
    other: bool

    @property
    def stay_jumps(self) -> bool:
        return self.by_year or self.other


def jumps_moved_by(tables: Tables, text: str) -> Jumps:
    key = parse_key(text)
    if key[0] == "change" and tables.change:
        position = key[1] if len(key) > 1 and isinstance(key[1], int) else 0
        if position < len(tables.change):
            key = (*parse_key(tables.change[position].key), *key[-1:])
    kinds = set()
    if "threshold" in key and any(step in CURVE_KEYS for step in key):
        kinds.add("z")
    if "parameters" in key:
        steps = [str(step) for step in key[key.index("parameters") + 1 :] if step != "value"]
        for names in _names_compared(tables):
            if ".".join(steps) in names:
                kinds.add(_kind(names))
    return Jumps(by_length="z" in kinds, by_year="year" in kinds, other="other" in kinds)


def _kind(names: set[str]) -> str:
    if names & {"z", "weight"}:
        return "z"
    if names & {"age", "year"}:
        return "year"
    return "other"


def _names_compared(tables: Tables) -> Iterator[set[str]]:
    """Yield the names behind each comparison, in any year."""
    for epoch in resolve(tables).epochs:
        for _, formula in all_formulas(epoch.tables):
            for comparison in comparisons_in(formula.tree):
                yield names_behind_tree(epoch.tables, comparison)
