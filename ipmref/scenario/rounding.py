"""Rounding the fish of many kinds to whole numbers, so that their totals hold too."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ipmref.scenario.groups import SEX_OF, Group

_TIE_BREAK = 1e-4  # of a fish


class Kind(NamedTuple):
    node: Hashable
    group: Group | None
    age: Hashable


class _Stock(NamedTuple):
    """The fish of one group in one node, of all ages."""

    node: Hashable
    group: Group | None

    @property
    def sex(self) -> str | None:
        if self.group is None:
            return None
        return SEX_OF[self.group]


def whole_fish(kinds: Sequence[Kind], weights: Sequence[float], total: int) -> list[int]:
    """Share out a total by weight.

    The fish of each node, sex and group, and of each group in a node, are within one of their exact
    share. Each age's total is then kept as near as that allows. Such a rounding always exists.
    """
    whole_weight = sum(map(Fraction, weights))
    if not whole_weight:
        return [0] * len(kinds)

    # First among the stocks.
    stocks = [_Stock(kind.node, kind.group) for kind in kinds]
    weight_of: dict[_Stock, Fraction] = defaultdict(Fraction)
    for stock, weight in zip(stocks, weights, strict=True):
        weight_of[stock] += Fraction(weight)
    stock_counts = _rounded(
        [weight * total / whole_weight for weight in weight_of.values()],
        [stock.node for stock in weight_of],
        [stock.group for stock in weight_of],
        [stock.sex for stock in weight_of],
    )
    count_of = dict(zip(weight_of, stock_counts, strict=True))

    # Then within each stock.
    exact = []
    for stock, weight in zip(stocks, weights, strict=True):
        if weight_of[stock]:
            exact.append(Fraction(weight) * count_of[stock] / weight_of[stock])
        else:
            exact.append(Fraction(0))
    return _rounded(exact, stocks, [kind.age for kind in kinds])


def _rounded(exact: list[Fraction], *labellings: Iterable[Hashable]) -> list[int]:
    """Round each number up or down, so that the sum of those with one label moves by less than 1.

    Each labelling gives every number a label. The sum of all the numbers is held in the same way.
    """
    floors = [math.floor(value) for value in exact]
    remainders = [value - floor for value, floor in zip(exact, floors, strict=True)]
    if not any(remainders):
        return floors
    held_together = [list(range(len(exact)))]
    for labels in labellings:
        places_of = defaultdict(list)
        for place, label in enumerate(labels):
            places_of[label].append(place)
        held_together += places_of.values()
    raised = _round_remainders(remainders, held_together)
    return [floor + up for floor, up in zip(floors, raised, strict=True)]


def _round_remainders(remainders: list[Fraction], held_together: list[list[int]]) -> list[int]:
    """Return a 0 or a 1 for each remainder, by integer programming.

    Over each list of places, their sum is that of the remainders, rounded up or down.
    """
    from scipy import optimize, sparse

    rows: list[int] = []
    columns: list[int] = []
    sums = []
    for row, places in enumerate(held_together):
        rows += [row] * len(places)
        columns += places
        sums.append(sum(remainders[place] for place in places))
    sums_hold = optimize.LinearConstraint(
        sparse.csr_matrix((np.ones(len(rows)), (rows, columns))),
        [math.floor(value) for value in sums],
        [math.ceil(value) for value in sums],
    )
    # The largest remainders round up. Ties go by a scattered order, that of the multiples of the
    # golden ratio, which favours no end of the list.
    scatter = np.arange(len(remainders)) * (5**0.5 - 1) / 2 % 1
    cost = _TIE_BREAK * scatter - np.array(remainders, np.float64)
    found = optimize.milp(
        cost,
        integrality=np.ones(len(remainders)),
        bounds=optimize.Bounds(0, [math.ceil(remainder) for remainder in remainders]),
        constraints=sums_hold,
    )
    return [round(up) for up in found.x.tolist()]
