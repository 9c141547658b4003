"""Rounding the fish of many kinds to whole numbers, so that their totals hold too."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ipmref.scenario.groups import SEX_OF, Group


class Kind(NamedTuple):
    node: Hashable
    group: Group | None
    age: Hashable


def whole_fish(kinds: Sequence[Kind], weights: Sequence[float], total: int) -> list[int]:
    """Share out a total by weight.

    The fish of each node, sex and group, and of each group in a node, are within one of their exact
    share. Each age's total is then kept as near as that allows. Such a rounding always exists.
    """
    whole_weight = sum(map(Fraction, weights))
    if not whole_weight:
        return [0] * len(kinds)
    cell_weights: dict[tuple[Hashable, Group | None], Fraction] = defaultdict(Fraction)
    for kind, weight in zip(kinds, weights, strict=True):
        cell_weights[kind.node, kind.group] += Fraction(weight)
    cell_counts = _rounded(
        [weight * total / whole_weight for weight in cell_weights.values()],
        [node for node, _ in cell_weights],
        [group for _, group in cell_weights],
        [group and SEX_OF[group] for _, group in cell_weights],
    )
    count_of = dict(zip(cell_weights, cell_counts, strict=True))
    cells = [(kind.node, kind.group) for kind in kinds]
    exact = [
        Fraction(weight) * count_of[cell] / (cell_weights[cell] or 1)
        for cell, weight in zip(cells, weights, strict=True)
    ]
    return _rounded(exact, cells, [kind.age for kind in kinds])


def _rounded(exact: list[Fraction], *labellings: Iterable[Hashable]) -> list[int]:
    """Round each number up or down, so that the sum of those with one label moves by less than 1."""
    floors = [math.floor(value) for value in exact]
    parts = [value - floor for value, floor in zip(exact, floors, strict=True)]
    if not any(parts):
        return floors
    from scipy import optimize, sparse

    members = defaultdict(list)
    for number, labels in enumerate([[None] * len(exact), *labellings]):
        for place, label in enumerate(labels):
            members[number, label].append(place)
    sums = [sum(parts[place] for place in places) for places in members.values()]
    rows = [row for row, places in enumerate(members.values()) for _ in places]
    columns = [place for places in members.values() for place in places]
    # The largest parts round up. Ties go by a scattered order, which favours no end of the list.
    scatter = np.arange(len(parts)) * (5**0.5 - 1) / 2 % 1
    found = optimize.milp(
        1e-4 * scatter - np.array(parts, np.float64),
        integrality=np.ones(len(parts)),
        bounds=optimize.Bounds(0, [math.ceil(part) for part in parts]),
        constraints=optimize.LinearConstraint(
            sparse.csr_matrix((np.ones(len(rows)), (rows, columns))),
            [math.floor(value) for value in sums],
            [math.ceil(value) for value in sums],
        ),
    )
    return [floor + round(up) for floor, up in zip(floors, found.x.tolist(), strict=True)]
