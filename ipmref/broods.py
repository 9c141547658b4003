"""The lineage of a spawner's whole brood, from that of one egg, for the branching process.

A lineage has the rows E X, E X(X - 1) and P(X > 0). If she lays M eggs, and each leaves descendants
with the chance p, her brood has

    E X = E M  E X_egg
    E X(X - 1) = E M  E X_egg(X_egg - 1) + E M(M - 1) (E X_egg)^2
    P(X > 0) = 1 - E (1 - p)^M
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy import special

from ipmref.processes import spawning as spawning_rates
from ipmref.processes.spawning import Spawning
from ipmref.scenario.base import Array
from ipmref.scenario.reproduction import Brood, NegativeBinomial, NormalBrood

_PIECES = 64  # into which a normal brood's law is cut
_WIDEST = 7  # standard deviations of it
_LEAST_CV = 1e-5  # A narrower brood is taken as constant.
_RARE = 1e-7  # With fewer founders than this in a brood, two are never found together.

_OfEggs = Callable[[Array], Array]


def lineage(spawning: Spawning, of_egg: Array) -> Array:
    """`of_egg` is that of an egg that has survived. Both are [3, node, group, census, state]."""
    setting = spawning.setting
    cells_by_law = defaultdict(list)
    for n, g, node, group in setting.grid.cells:
        if spawning.brood[n, g].any():
            cells_by_law[setting.life(node, group).brood].append((n, g))

    mean, pairs, founders = spawning.brood * of_egg
    result = np.array([mean, pairs + mean**2, -np.expm1(-founders)])  # as if all were Poisson
    cells_by_law.pop("poisson", None)
    if not cells_by_law:
        return result

    all_eggs = setting.rate(spawning_rates.eggs)
    for law, cells in cells_by_law.items():
        for cell in cells:
            eggs = all_eggs[cell]
            per_egg = np.divide(1, eggs, out=np.zeros_like(eggs), where=eggs > 0)
            chance = (founders[cell] * per_egg).clip(0, 1)
            result[1, *cell] = pairs[cell] + _pairs_of_eggs(law, eggs) * (mean[cell] * per_egg) ** 2
            result[2, *cell] = _any_founder(law, eggs, chance, founders[cell])
    return result


def _pairs_of_eggs(law: Brood, eggs: Array) -> Array:
    """Return E M(M - 1). For x = n + f eggs, rounded at random, it is x^2 - x + f (1 - f)."""
    if isinstance(law, NegativeBinomial):
        return eggs**2 * (1 + 1 / law.size)

    def pairs(x: Array) -> Array:
        n, f = np.divmod(x, 1)
        return n * (n - 1) + 2 * n * f

    def integral(x: Array) -> Array:
        n, f = np.divmod(x, 1)
        return n * (n - 1) * (2 * n - 1) / 6 + n * (n - 1) * f + n * f**2

    return _mean_over(law, eggs, pairs, integral)


def _any_founder(law: Brood, eggs: Array, p: Array, founders: Array) -> Array:
    """Return 1 - E (1 - p)^M. For x = n + f eggs, rounded at random, it is 1 - (1 - p)^n (1 - f p)."""
    if isinstance(law, NegativeBinomial):
        return -np.expm1(-law.size * np.log1p(founders / law.size))
    log_none = np.log1p(-p.clip(max=1 - 1e-16))

    def chance(x: Array) -> Array:
        n, f = np.divmod(x, 1)
        among_whole = -np.expm1(n * log_none)
        return among_whole + (1 - among_whole) * f * p

    def integral(x: Array) -> Array:
        n, f = np.divmod(x, 1)
        among_whole = -np.expm1(n * log_none)
        up_to_n = n - (1 - p / 2) * among_whole / p.clip(1e-300)
        return up_to_n + f * among_whole + (1 - among_whole) * p * f**2 / 2

    # The integral cancels when founders are rare, and then their mean number is the chance.
    found = _mean_over(law, eggs, chance, integral).clip(0, 1)
    return np.where(founders < _RARE, founders, found)


def _mean_over(law: Brood, eggs: Array, function: _OfEggs, integral: _OfEggs) -> Array:
    """Return the mean of a function of the eggs before rounding, given its integral from 0."""
    if law == "uniform":
        return _mean_of_pieces(eggs, np.array([0.0, 2.0]), np.ones(1), integral)
    if not isinstance(law, NormalBrood) or law.cv < _LEAST_CV:
        return function(eggs)

    # Even pieces stand for the normal law. Their error goes as their width squared, and so two
    # sizes of them cancel it (Richardson). What lies beyond is at the two ends.
    reach = min(1 / law.cv, _WIDEST)
    means = []
    for pieces in (_PIECES // 2, _PIECES):
        scores = np.linspace(-reach, reach, pieces + 1)
        ends = (1 + law.cv * scores).clip(0)
        means.append(_mean_of_pieces(eggs, ends, np.diff(special.ndtr(scores)), integral))
    rough, fine = means
    at_ends = function(eggs * ends[0]) + function(eggs * ends[-1])
    return (4 * fine - rough) / 3 + special.ndtr(-reach) * at_ends


def _mean_of_pieces(eggs: Array, ends: Array, shares: Array, integral: _OfEggs) -> Array:
    """Each piece has its share of the broods, spread evenly between two multiples of the mean."""
    below = integral(eggs * ends[0])
    result = np.zeros(below.shape)
    for piece, share in enumerate(shares):
        above = integral(eggs * ends[piece + 1])
        result += share * (above - below) / (ends[piece + 1] - ends[piece])
        below = above
    return result / eggs.clip(1e-300)
