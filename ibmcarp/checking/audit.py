"""Stopping the engine between steps, and comparing each step with the IPM's rates for those fish."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from ibmcarp.checking.statistics import bennett_score
from ibmcarp.engine.chunk import Chunk
from ibmcarp.engine.core import copying
from ibmcarp.engine.core.fish import AGE_BITS, GROUPS_PER_NODE, MATURE, Fate
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.processes import (
    birthday,
    broods,
    capacity,
    growth,
    growth_by_age,
    harvest,
    movement,
    spawning,
    spending,
    survival,
)
from ibmcarp.scenario import Scenario
from ipmref.internal import Mating, States, log_normal_mass, processes
from ipmref.resolved import Rates, resolve
from ipmref.scenario import (
    GROUPS,
    MOTHERS,
    Array,
    Ceiling,
    LogisticMortality,
    NegativeBinomial,
    NormalBrood,
    weather_of,
)

CELL_COST = 700  # the overhead of a season in one node and group, in fish

Cell = tuple[int, int]
Label = tuple[str, str, Cell | None]  # process, what is counted, and cell or None for all
Fish = dict[Cell, tuple[States, Column]]  # and which are not marked for removal


@dataclass
class Sum:
    observed: float = 0
    expected: float = 0
    variance: float = 0
    jump: float = 1

    def add(self, observed: float, expected: float, variance: float, jump: float = 1) -> None:
        self.observed += observed
        self.expected += expected
        self.variance += variance
        self.jump = max(self.jump, jump)

    @property
    def score(self) -> float:
        # Rates are single precision in the engine.
        excess = max(abs(self.observed - self.expected) - 1e-6 * abs(self.expected), 0)
        return bennett_score(excess, self.variance, self.jump)


class Audit:
    """Steps a chunk, and adds what it sees to `sums`."""

    def __init__(
        self, scenario: Scenario, chunk: Chunk, draws: Array, sums: dict[Label, Sum]
    ) -> None:
        self.scenario = scenario
        self.chunk = chunk
        self.draws = draws
        self.whole = resolve(scenario)
        self.epoch = self.whole.written
        self.groups = self.whole.groups
        self.sums = sums
        self.work = 0.0
        self.shoals = {
            (n, g): n * GROUPS_PER_NODE + GROUPS.index(group)
            for n in range(len(scenario.nodes))
            for g, group in enumerate(self.groups)
        }
        # A process's first step: its audit, and its last step if it has several.
        self.audits: dict[object, tuple[Callable[[Fish], None], object]] = {
            movement.choose_routes: (self._moves, copying.switch_sides),
            survival.survive: (self._survival, None),
            spawning.lay: (self._recruits, spawning.draw_recruits),
            broods.lay_each: (self._recruits, broods.add_up_broods),
            spending.spend: (self._spent, None),
            growth.grow: (self._growth, None),
            growth_by_age.grow_by_age: (self._growth, None),
            capacity.thin: (self._capacity, None),
            harvest.harvest: (self._harvest, None),
            birthday.have_birthday: (self._maturation, None),
        }

    def step(self) -> None:
        function, self.season, self.year = self.chunk.next_step
        if function not in self.audits:
            self.chunk.advance(0)
            return
        self._find_weather()
        (audit, last) = self.audits[function]
        counts = self.chunk.shoals["count"]
        before = {cell: self._fish(cell) for cell, shoal in self.shoals.items() if counts[shoal]}
        while last and self.chunk.next_step[0] is not last:
            self.chunk.advance(0)
        self.chunk.advance(0)
        audit(before)
        self.work += (
            sum(len(living) + CELL_COST for _, living in before.values()) / 3 + CELL_COST / 10
        )

    def _find_weather(self) -> None:
        row = self.draws[min(self.chunk.replicates_done, len(self.draws) - 1), self.year]
        epoch = self.whole.in_year(max(self.year, 0))
        before = self.epoch
        self.epoch = epoch if self.year < 0 else epoch.under(weather_of(row))
        self.recruitment = row[0]
        if self.epoch is not before:
            vars(self).pop("matings", None)

    @cached_property
    def matings(self) -> list[Mating]:
        return [Mating(self.epoch, season.name) for season in self.scenario.season]

    def _fish(self, cell: Cell) -> tuple[States, Column]:
        z, traits, gone = self.chunk.fish_of(self.shoals[cell])
        staged = (traits.astype(np.int64) & AGE_BITS, traits & MATURE > 0) if len(traits) else ()
        return States(z, *staged), gone == Fate.alive

    def _names(self, cell: Cell) -> tuple[str, str, str]:
        return (
            self.scenario.nodes[cell[0]],
            self.groups[cell[1]],
            self.scenario.season[self.season].name,
        )

    def _life(self, cell: Cell) -> tuple[Rates, str]:
        return self.epoch.life(*self._names(cell)), self.groups[cell[1]]

    def _add(self, process: str, counted: str, cell: Cell, *terms: float) -> None:
        self.sums[process, counted, cell].add(*terms)
        if process != "moves":  # One fish's arrivals in two nodes are not independent.
            self.sums[process, counted, None].add(*terms)

    def _add_trials(
        self, process: str, counted: str, cell: Cell, observed: float, p: Array
    ) -> None:
        self._add(process, counted, cell, observed, p.sum(), max(float(p @ (1 - p)), 0.0))

    def _unmarked(self, cell: Cell) -> int:
        return self.chunk.unmarked_in(self.shoals[cell])

    def _moves(self, before: Fish) -> None:
        for cell in self.shoals:
            if arrived := self._unmarked(cell):
                self._add("moves", "fish after moving", cell, arrived, 0, 0)
        for (n, g), (fish, _) in before.items():
            departing = processes.movement.departures(
                self.epoch.routes(*self._names((n, g))), self.year, fish
            )
            chances = {n: processes.movement.staying(departing, fish)}
            for route in departing:
                to = self.epoch.node_index[route.to]
                chances[to] = chances.get(to, 0) + route.arrives
            for to, chance in chances.items():
                self._add_trials("moves", "fish after moving", (to, g), 0, chance)

    def _survival(self, before: Fish) -> None:
        for cell, (fish, _) in before.items():
            (life, group) = self._life(cell)
            extra = self.epoch.mortalities(*self._names(cell))
            chance = processes.survival.after_mortality(
                processes.survival.chance(life, group, fish), life, extra, self.year, fish
            )
            self._add_trials("survival", "survivors", cell, self._unmarked(cell), chance)

    def _add_losses(self, process: str, cell: Cell, living: Column, chance: Array) -> None:
        lost = living.sum() - self._unmarked(cell)
        if lost or chance.any():
            self._add_trials(process, "fish taken", cell, lost, chance)

    def _harvest(self, before: Fish) -> None:
        for cell, (fish, living) in before.items():
            harvests = self.epoch.harvests(*self._names(cell))
            self._add_losses(
                "harvest",
                cell,
                living,
                1 - processes.harvest.escapement(harvests, self.year, fish.where(living)),
            )

    def _spent(self, before: Fish) -> None:
        for cell, (fish, living) in before.items():
            self._add_losses(
                "deaths from spawning",
                cell,
                living,
                processes.spawning.spent(*self._life(cell), fish.where(living)),
            )

    def _capacity(self, before: Fish) -> None:
        """A ceiling draws without replacement, so the binomial variance is an upper bound."""
        present = np.zeros(len(self.scenario.nodes))
        for (n, _), (_, living) in before.items():
            present[n] += living.sum()
        for cell, (_, living) in before.items():
            if isinstance(form := self._life(cell)[0].capacity, Ceiling | LogisticMortality):
                self._add_losses(
                    "capacity",
                    cell,
                    living,
                    np.full(living.sum(), 1 - form.survival(present[cell[0]])),
                )

    def _maturation(self, before: Fish) -> None:
        for cell, (fish, _) in before.items():
            if self._life(cell)[0].matures:
                age = np.minimum(fish.age + (self.year >= 0), self.whole.plus_age or 0)
                chance = processes.birthday.maturing(
                    *self._life(cell), fish._replace(age=age).where(~fish.mature)
                )
                matured = self._fish(cell)[0].mature.sum() - fish.mature.sum()
                self._add_trials("maturation", "fish that matured", cell, matured, chance)

    def _growth(self, before: Fish) -> None:
        length = self.scenario.length
        for cell, (fish, living) in before.items():
            life = self._life(cell)[0]
            (grown, kept) = self._fish(cell)
            older = slice(len(living) - self.chunk.shoals["newcomers"][self.shoals[cell]])
            after = grown.z[older]
            kept = kept[older]
            mean = processes.growth.grown(life, fish.where(older))
            sd = processes.growth.growth_sd(life)
            if sd == 0:
                right = np.abs(after - mean.clip(length.min, length.max))[kept] <= 1e-5 * length.max
                self._add("growth", "fish of the right length", cell, right.sum(), len(right), 0)
                continue
            low, drawn, high = ((x - mean) / sd for x in (length.min, after, length.max))
            if length.eviction == "lose":
                self._add_trials(
                    "growth", "fish evicted", cell, (~kept).sum(), ndtr(low) + ndtr(-high)
                )
            # Single precision must be able to resolve the spread of the new length.
            seen = kept & (sd / np.maximum(low, -high).clip(1) > 1e-4 * length.max)
            rank = _rank(low[seen], drawn[seen], high[seen])  # uniform if all is well
            n = len(rank)
            self._add("growth", "summed rank of the new lengths", cell, rank.sum(), n / 2, n / 12)
            self._add(
                "growth", "spread of those ranks", cell, np.abs(rank - 0.5).sum(), n / 4, n / 48
            )

    def _recruits(self, before: Fish) -> None:
        mating = self.matings[self.season]
        sires = np.zeros((*mating.weights.shape, 1))
        for cell, (fish, _) in before.items():
            sires[cell] = processes.mating.siring(*self._life(cell), fish).sum()
        shares, per_egg, found = (
            f(sires)[..., 0] for f in (mating.sire_shares, mating.recruits_per_egg, mating.found)
        )
        for cell, shoal in self.shoals.items():
            if born := self.chunk.shoals["incoming"][shoal]:
                self._add("recruits", "recruits", cell, born, 0, 0)
        for n, m, chance, brood in self._mothers(before):
            life = self._life((n, m))[0]
            chance = chance * found[n]
            paired = life.mating in ("pair", "polygyny")
            spread = _extra_variance(life)
            mean = chance @ brood
            second = chance @ brood**2 * (1 + spread)
            chosen = chance**2 @ brood**2
            jump = 1 + brood.max(initial=0, where=chance > 0) * (1 + 3 * spread)
            # A mother's recruits of two groups are correlated, so their total has its own variance.
            kinds: dict[Cell | None, Any] = {
                (n, int(g)): [g] for g in np.flatnonzero(per_egg[n, m])
            }
            for label, groups in (kinds | {None: slice(None)}).items():
                share = per_egg[n, m, groups].sum()
                by_sire = mating.crosses[n, m][:, groups].sum(axis=1)
                square = max(shares[n] @ by_sire**2 * paired, share**2)
                variance = share * mean + max(square * second - share**2 * chosen, 0)
                self.sums["recruits", "recruits", label].add(0, share * mean, variance, jump)

    def _mothers(self, before: Fish) -> Iterator[tuple[int, int, Array, Array]]:
        """Yield each node and group of mothers, with their chances of spawning and mean broods."""
        crowding = np.zeros(len(self.scenario.nodes))
        mothers = []
        for (n, g), (fish, living) in before.items():
            life, group = self._life((n, g))
            on = None if life.density == "none" else life.density.on
            if on == "biomass":
                crowding[n] += processes.growth.weight(life, group, fish).sum()
            if group in MOTHERS:
                chance = processes.spawning.chance(life, group, fish)
                brood = processes.spawning.brood(life, group, fish)
                crowding[n] += chance @ brood if on == "age0" else 0
                mothers.append(
                    (n, g, life, chance * (living | (not life.spawners_must_survive)), brood)
                )
        for n, g, life, chance, brood in mothers:
            density = 1 if life.density == "none" else life.density.at(crowding[n])
            yield n, g, chance, brood * (density * self.recruitment)


def _extra_variance(life: Rates) -> float:
    """Return a bound on a brood's variance beyond Poisson's, over its squared mean."""
    if isinstance(life.brood, NegativeBinomial):
        return 1 / life.brood.size
    return (
        min(life.brood.cv**2, 1)
        if isinstance(life.brood, NormalBrood)
        else (life.brood == "uniform") / 3
    )


def _rank(low: Array, drawn: Array, high: Array) -> Array:
    """Return the distribution function of a truncated standard normal at each draw."""
    bottom = ndtr(low)
    far = (low > 4) | (high < -4)
    rank = (ndtr(drawn) - bottom) / np.where(far, 1, ndtr(high) - bottom)
    if far.any():
        rank[far] = np.exp(
            log_normal_mass(low[far], drawn[far]) - log_normal_mass(low[far], high[far])
        )
    return rank
