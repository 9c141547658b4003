"""The fish of census 0: those that are stocked, and those of a stable start.

The uncontrolled model is that of year 0 in the mean environment, with no release, harvest or barrier.
It has only the extra mortality that goes on for ever, and no move that a survey calls for.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ipmref.fixed_point import Equilibrium, Year, equilibrium_of, nearby_equilibrium, stable_shares
from ipmref.memory import TooLarge
from ipmref.no_expectation import NoExpectation, features_without_expectation
from ipmref.plan import Plan
from ipmref.processes.birthday import Birthday
from ipmref.processes.grid import Grid
from ipmref.processes.release import initial_by_chance, stocked
from ipmref.processes.totals import Totals, stock
from ipmref.resolved import Epoch, Resolved, rules_that_read_surveys
from ipmref.scenario.base import Array
from ipmref.scenario.controls import StableStart
from ipmref.scenario.environment import weather_of
from ipmref.scenario.faults import Fault, ScenarioError
from ipmref.scenario.forms import Series
from ipmref.scenario.tables import MANAGEMENT, Tables, stable_starts
from ipmref.year import Season

_NEVER = {"first_year": 1, "when": None}  # Only year 0 is run. Other keys can name such an entry.
_SEED_FISH = 1000.0  # in each node, from which the search begins
_SIZES = (1e-9, 1e-6, 1e-3, 1e3, 1e6, 1e12)  # times those, at which crowding is looked for
_CROWDS = (1e2, 1e4, 1e6)  # and from which it begins again, where a few fish cannot breed
_LADDER = np.logspace(-9, 9, 37)  # and at which that is looked for
_WITHIN = 30  # the factor to each side of a rung, within which the best size is sought
_ROUGHLY_SETTLED = 1e-5
_NEXT_TO_NONE = 1e-6  # as a share of the fish
_HARDLY_A_FISH = 0.01
_BY_HAND = "Give the initial fish by group, count and length."


def at_initial_totals(epoch: Epoch, year: int, grid: Grid | None = None) -> Epoch:
    """Return rates whose formulas know a year, and the totals of the initial fish."""
    epoch = epoch.given(year)
    if not epoch.reads.stock:
        return epoch
    grid = grid or Grid(epoch.whole)
    opening = epoch.whole.in_year(0).given(0)
    fish = stocked(opening.initial(), grid, opening) + stable_fish(epoch.whole, grid)
    return epoch.given(year, Totals(grid, epoch, epoch.tables.season[0].name).of(fish))


def as_first_counted(epoch: Epoch, year: int) -> Epoch:
    """The same, once the initial fish have had their chance to mature, which reads the totals before it."""
    if not (epoch.reads.stock and epoch.whole.matures):
        return at_initial_totals(epoch, year)
    grid = Grid(epoch.whole)
    opening = at_initial_totals(epoch.whole.in_year(0), 0, grid)
    usual, own = initial_by_chance(opening)
    fish = Birthday.of_initial_fish(grid, opening).forward(stocked(usual, grid, opening))
    fish = fish + stocked(own, grid, opening) + stable_fish(epoch.whole, grid)
    epoch = epoch.given(year)
    return epoch.given(year, Totals(grid, epoch, epoch.tables.season[0].name).of(fish))


def stable_fish(resolved: Resolved, grid: Grid) -> Array:
    """Return the fish of every stable start, as [node, group, 1, state]."""
    fish = np.zeros(grid.shape)
    for position, start in stable_starts(resolved.tables).items():
        if start.count == 0:
            continue
        try:
            fish += _of_entry(start, _settled(_Uncontrolled.of(resolved, grid)), grid)
        except _NoStart as problem:
            raise ScenarioError([Fault(("initial", position), str(problem))]) from None
    return fish


def notes_on_empty_nodes(resolved: Resolved) -> list[str]:
    """Return a note for each stable start in every node that leaves one with no fish."""
    notes = []
    nodes = resolved.tables.nodes
    for position, start in stable_starts(resolved.tables).items():
        if start.node or start.count == 0 or len(nodes) == 1:
            continue
        try:
            grid = Grid(resolved)
            fish = _of_entry(start, _settled(_Uncontrolled.of(resolved, grid)), grid)
        except (_NoStart, NoExpectation, ScenarioError, TooLarge):  # The run will refuse it.
            continue
        is_empty = fish.sum(axis=(1, 2, 3)) < _HARDLY_A_FISH
        if is_empty.any():
            first, *others = compress(nodes, is_empty)
            and_others = f" and {len(others):,} more" if others else ""
            problem = (
                f'leaves "{first}"{and_others} empty, with under {_HARDLY_A_FISH} fish on average. '
                "If that is meant, list the other nodes as its node. If not, give the "
                "initial fish by group, count and length."
            )
            notes.append(str(Fault(("initial", position), problem)))
    return notes


class _NoStart(Exception):
    """Its text continues the entry's key."""


class _Structure(NamedTuple):
    fish: Array
    is_empty: NDArray[np.bool_]  # by node
    why_no_size: str = ""  # empty if they are an equilibrium


def _of_entry(start: StableStart, structure: _Structure, grid: Grid) -> Array:
    is_chosen = np.isin(grid.nodes, start.node or grid.nodes)
    fish = structure.fish * is_chosen[:, None, None, None]
    if fish.sum() < _NEXT_TO_NONE * structure.fish.sum():
        raise _NoStart(f"is for nodes that the stable structure leaves empty. {_BY_HAND}")
    is_surprise = is_chosen & structure.is_empty
    if is_surprise.any() and (start.node or structure.why_no_size):
        raise _NoStart(
            f'leaves "{grid.nodes[int(is_surprise.argmax())]}" empty, since in the long run other '
            "nodes have all the fish. If that is meant, list just those as its node. If not, give "
            "the initial fish by group, count and length."
        )
    if start.count is not None:
        return fish * (start.count / fish.sum())
    if structure.why_no_size:
        raise _NoStart(f"needs a count, since {structure.why_no_size}. Give the fish in all.")
    return fish


@dataclass(frozen=True)
class _Uncontrolled:
    """Two are equal if they have one structure, as the variants of a control do."""

    biology: Tables
    layout: tuple[object, ...]
    resolved: Resolved = field(compare=False)
    grid: Grid = field(compare=False)

    @classmethod
    def of(cls, resolved: Resolved, grid: Grid) -> "_Uncontrolled":
        left_out = dict.fromkeys((*MANAGEMENT, "initial", "change", "uncertain"), ())
        tables = resolved.in_year(0).tables
        biology = tables.model_copy(update=left_out | {"years": 1, "mesh": resolved.tables.mesh})
        return cls(biology, (grid.groups, grid.ages, grid.maturities), resolved, grid)

    def year(self, *, mates_are_found: bool = False) -> Year:
        tables = self.resolved.in_year(0).tables
        update: dict[str, Any] = {}
        for table in MANAGEMENT:
            update[table] = tuple(one.model_copy(update=_NEVER) for one in getattr(tables, table))
        update["mortality"] = tuple(
            one if one.is_lasting else one.model_copy(update=_NEVER) for one in tables.mortality
        )
        for table, position in rules_that_read_surveys(tables):
            entries = list(update.get(table, getattr(tables, table)))
            entries[position] = entries[position].model_copy(update=_NEVER)
            update[table] = tuple(entries)
        if mates_are_found:
            update["life"] = tables.life.model_copy(update={"mate_finding": "none"})
            unset = {"mate_finding": None}
            update["override"] = tuple(one.model_copy(update=unset) for one in tables.override)
        environment = tables.environment
        if effects := environment.year_effects:  # Its row 0 is then their means.
            resampled = effects.model_copy(update={"resample": True})
            environment = environment.model_copy(update={"year_effects": resampled})
        update["environment"] = environment
        draws = environment.mean(1, len(tables.nodes))[0]
        if isinstance(environment.recruitment, Series):
            draws[0] = np.mean(environment.recruitment.values)

        epoch = Epoch(tables.model_copy(update=update), whole=self.resolved)
        # The search passes through made-up fish, for which a formula need not be valid.
        epoch = epoch.under(weather_of(draws))
        before_any_survey = stock(epoch, {}) if epoch.reads.surveys else None
        plan = Plan(self.grid, epoch.given(0, before_any_survey), is_watched=False)
        seasons = plan.seasons(0)
        if not Resolved(self.biology).reads_stock:
            # The idle controls may read them, and would have each season built again in each year.
            seasons = [Season(season.processes) for season in seasons]

        def next_census(fish: Array) -> Array:
            for season in seasons:
                fish = season.given(fish).run(fish, draws[:1]).fish
            return fish

        return next_census

    def seed(self) -> Array:
        """Return wild fish of every length, age and maturity."""
        is_wild = np.isin(self.grid.groups, self.resolved.in_year(0).wild_groups)
        fish = np.ones(self.grid.shape) * is_wild[:, None, None]
        return fish * (_SEED_FISH / fish[0].sum())


@lru_cache(maxsize=8)
def _settled(model: _Uncontrolled) -> _Structure:
    if features := features_without_expectation(Resolved(model.biology)):
        raise NoExpectation(
            f"A stable start is found by the IPM, which has no expectation for {', '.join(features)}. "
            f"{_BY_HAND}"
        )
    year = model.year()
    seed = model.seed()
    why_no_size = "the uncontrolled model has no density dependence"
    if _depends_on_density(year, seed):
        found = _fullest_equilibrium(year, seed)
        if found is not None and found.fish.any():
            return _Structure(found.fish, _never_reached(year, found.fish))
        if found is None:
            why_no_size = "no equilibrium of the uncontrolled model was found"
            seed *= _SIZES[-1]  # It grows for ever, as where the fish need only find mates.
        else:
            why_no_size = "the uncontrolled model dies out at any size"
            year = model.year(mates_are_found=True)
            seed *= _best_size(year, seed)

    shares = stable_shares(year, seed)
    female = model.grid.groups.index("female")
    if shares is None or shares[:, female].sum() < _NEXT_TO_NONE:
        raise _NoStart(
            "is stable, and the uncontrolled model settles to no structure with females, or does so "
            f"very slowly, as separate nodes that are nearly alike do. {_BY_HAND}"
        )
    return _Structure(shares, _never_reached(year, seed.sum() * shares), why_no_size)


def _best_size(year: Year, seed: Array) -> float:
    """Return the multiple of the seed at which a population declines least.

    That is the least, where it is uncrowded, unless a formula has few fish do worse.
    """
    if not _gains_from_numbers(year, seed):
        return float(_LADDER[0])
    latest = seed / seed.sum()

    def decline(log_size: float) -> float:
        nonlocal latest
        size = np.exp(log_size) * seed.sum()
        shares = stable_shares(year, size * latest, _ROUGHLY_SETTLED)
        if shares is None:
            return 1.0
        latest = shares
        return 1 - float(year(size * shares).sum() / size)

    # The seed's own first year shows roughly where to look.
    near = _LADDER[np.nanargmax(_left_by_size(year, seed).sum(axis=1))]
    between = (np.log(near / _WITHIN), np.log(near * _WITHIN))
    best = scipy.optimize.minimize_scalar(decline, bounds=between, options={"xatol": 0.01})
    return float(np.exp(best.x))


def _fullest_equilibrium(year: Year, seed: Array) -> Equilibrium | None:
    """One node can settle while another is still below the size that its fish need to find mates."""
    found = nearby_equilibrium(year, seed) or equilibrium_of(year, seed)
    if found is None or len(seed) == 1 or not _gains_from_numbers(year, seed):
        return found
    for size in _CROWDS:
        other = nearby_equilibrium(year, size * seed) or equilibrium_of(year, size * seed)
        if other is not None and other.fish.sum() > found.fish.sum():
            found = other
    return found


def _gains_from_numbers(year: Year, seed: Array) -> bool:
    """Say whether, in some node, each fish leaves more when there are more of them."""
    left = _left_by_size(year, seed)
    return bool((left[1:] > (1 + _NEXT_TO_NONE) * left[:-1]).any())


def _left_by_size(year: Year, seed: Array) -> Array:
    """Return what the seed leaves after a year among each multiple of itself, as [size, node]."""
    with np.errstate(all="ignore"):
        return np.array([year(size * seed).sum(axis=(1, 2, 3)) / size for size in _LADDER])


def _never_reached(year: Year, fish: Array) -> NDArray[np.bool_]:
    """Say for each node whether it is all but empty, and gets no fish from those that are not."""
    is_reached = fish.sum(axis=(1, 2, 3)) >= _NEXT_TO_NONE * fish.sum()
    while not is_reached.all():
        in_reached = np.ones_like(fish) * is_reached[:, None, None, None]
        is_arrival = year(in_reached * fish.sum() / in_reached.sum()).any(axis=(1, 2, 3))
        if not (is_arrival & ~is_reached).any():
            break
        is_reached |= is_arrival
    return ~is_reached


def _depends_on_density(year: Year, seed: Array) -> bool:
    """If not, any multiple of some fish leaves that multiple of what they leave."""
    with np.errstate(all="ignore"):
        usual = year(seed)
        gaps = [np.abs(year(size * seed) / size - usual).sum() for size in _SIZES]
    return not all(gap <= 1e-12 * usual.sum() for gap in gaps)
