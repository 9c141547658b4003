"""`one_step`: each process against its exact expectation, given the fish just before it.

The engine is stopped between steps. The expectations are the IPM's own rates, at the fishes' real
lengths. Observed minus expected is then a martingale, whatever the size of the population.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ibmcarp.analysis.check.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.analysis.check.statistics import bennett_limit, bennett_score
from ibmcarp.analysis.check.study import MOST_AT_ONCE, Study, years_before
from ibmcarp.engine.chunk import Chunk
from ibmcarp.engine.layout import SLOTS, Column, Process
from ibmcarp.errors import TooManyFish
from ibmcarp.runs.progress import Update
from ibmcarp.runs.workers import run_all
from ibmcarp.scenario import Scenario
from ibmcarp.words import number
from ipmref import rates
from ipmref.mating import Mating
from ipmref.mesh import log_normal_mass
from ipmref.model.base import Array
from ipmref.model.groups import GROUPS, MOTHERS
from ipmref.model.schedule import Schedule

_BUDGET = 1.6e7  # fish-seasons
_CELL_COST = 700  # the overhead of a season in one node and group, in fish
_SMALL = 3000  # fish
_PROCESSES = ("moves", "survival", "growth", "recruits", "harvest")

Cell = tuple[int, int]
Label = tuple[str, str, Cell | None]  # process, what is counted, and cell or None for all
Fish = dict[Cell, tuple[Array, Column]]  # lengths, and which are not marked for removal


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
        self, scenario: Scenario, chunk: Chunk, recruitment: Array | None, sums: dict[Label, Sum]
    ) -> None:
        self.scenario, self.chunk, self.recruitment = scenario, chunk, recruitment
        self.schedule = Schedule(scenario)
        self.groups = self.schedule.groups
        self.matings = [Mating(self.schedule, season.name) for season in scenario.season]
        self.runs = {
            (n, g): n * SLOTS + GROUPS.index(group)
            for n in range(len(scenario.nodes))
            for g, group in enumerate(self.groups)
        }
        self.sums, self.work = sums, 0.0

    def step(self) -> None:
        process, self.season, self.year = self.chunk.next_step
        audits = {
            Process.MOVE: self._moves,
            Process.SURVIVE: self._survival,
            Process.SPAWN: self._recruits,
            Process.GROW: self._growth,
            Process.HARVEST: self._harvest,
        }
        if process not in audits:
            self.chunk.advance(0)
            return
        counts = self.chunk.fish.runs["count"]
        before = {cell: self.chunk.fish_of(run) for cell, run in self.runs.items() if counts[run]}
        self.chunk.advance(0)
        audits[process](before)
        self.work += sum(len(z) + _CELL_COST for z, _ in before.values()) / 3 + _CELL_COST / 10

    def _names(self, cell: Cell) -> tuple[str, str, str]:
        return (
            self.scenario.nodes[cell[0]],
            self.groups[cell[1]],
            self.scenario.season[self.season].name,
        )

    def _add(self, process: str, counted: str, cell: Cell, *terms: float) -> None:
        self.sums[process, counted, cell].add(*terms)
        if process != "moves":  # One fish's arrivals in two nodes are not independent.
            self.sums[process, counted, None].add(*terms)

    def _add_trials(
        self, process: str, counted: str, cell: Cell, observed: float, p: Array
    ) -> None:
        self._add(process, counted, cell, observed, p.sum(), max(float(p @ (1 - p)), 0.0))

    def _unmarked(self, cell: Cell) -> int:
        run = self.chunk.fish.runs[self.runs[cell]]
        return int(run["count"] - run["doomed"])

    def _moves(self, before: Fish) -> None:
        for cell in self.runs:
            if arrived := self._unmarked(cell):
                self._add("moves", "fish after moving", cell, arrived, 0, 0)
        for (n, g), (z, _) in before.items():
            departing = rates.departures(self.schedule.routes(*self._names((n, g))), self.year, z)
            chances = {n: rates.staying(departing, z)}
            for route in departing:
                to = self.schedule.node_index[route.to]
                chances[to] = chances.get(to, 0) + route.arrives
            for to, chance in chances.items():
                self._add_trials("moves", "fish after moving", (to, g), 0, chance)

    def _survival(self, before: Fish) -> None:
        for cell, (z, _) in before.items():
            chance = rates.survival(self.schedule.life(*self._names(cell)), self.groups[cell[1]], z)
            self._add_trials("survival", "survivors", cell, self._unmarked(cell), chance)

    def _harvest(self, before: Fish) -> None:
        for cell, (z, living) in before.items():
            harvests = self.schedule.harvests(*self._names(cell))
            chance = 1 - rates.escapement(harvests, self.year, z[living])
            taken = living.sum() - self._unmarked(cell)
            if taken or chance.any():
                self._add_trials("harvest", "fish taken", cell, taken, chance)

    def _growth(self, before: Fish) -> None:
        length = self.scenario.length
        for cell, (z, _) in before.items():
            growth = self.schedule.life(*self._names(cell)).growth
            assert growth
            growing = len(z) - self.chunk.fish.runs["newborn"][self.runs[cell]]
            after, kept = (column[:growing] for column in self.chunk.fish_of(self.runs[cell]))
            mean = rates.grown(growth, z[:growing])
            low, drawn, high = ((x - mean) / growth.sd for x in (length.min, after, length.max))
            if length.eviction == "lose":
                self._add_trials(
                    "growth", "fish evicted", cell, (~kept).sum(), ndtr(low) + ndtr(-high)
                )
            # Single precision must be able to resolve the spread of the new length.
            seen = kept & (growth.sd / np.maximum(low, -high).clip(1) > 1e-4 * length.max)
            rank = _rank(low[seen], drawn[seen], high[seen])  # uniform if all is well
            n = len(rank)
            self._add("growth", "summed rank of the new lengths", cell, rank.sum(), n / 2, n / 12)
            self._add(
                "growth", "spread of those ranks", cell, np.abs(rank - 0.5).sum(), n / 4, n / 48
            )

    def _recruits(self, before: Fish) -> None:
        mating, counts = self.matings[self.season], np.zeros(self.matings[0].weights.shape)
        for cell, (z, _) in before.items():
            counts[cell] = len(z)
        shares = mating.sire_shares(counts[..., None])[..., 0]
        per_egg = mating.recruits_per_egg(counts[..., None])[..., 0]
        for cell, run in self.runs.items():
            if born := self.chunk.fish.runs["incoming"][run]:
                self._add("recruits", "recruits", cell, born, 0, 0)
        for n, m, spawning, brood in self._mothers(before):
            paired = self.schedule.life(*self._names((n, m))).mating == "pair"
            squares = shares[n] @ mating.crosses[n, m] ** 2 if paired else per_egg[n, m] ** 2
            mean, second, chosen = spawning @ brood, spawning @ brood**2, spawning**2 @ brood**2
            jump = 1 + brood.max(initial=0, where=spawning > 0)
            for g in np.flatnonzero(per_egg[n, m]):
                share = per_egg[n, m, g]
                variance = share * mean + max(squares[g] * second - share**2 * chosen, 0)
                self.sums["recruits", "recruits", (n, int(g))].add(0, share * mean, variance, jump)
            # A mother's recruits of two groups are correlated, so their total has its own variance.
            share = per_egg[n, m].sum()
            square = shares[n] @ mating.crosses[n, m].sum(axis=1) ** 2 if paired else share**2
            variance = share * mean + max(square * second - share**2 * chosen, 0)
            self.sums["recruits", "recruits", None].add(0, share * mean, variance, jump)

    def _mothers(self, before: Fish) -> Iterator[tuple[int, int, Array, Array]]:
        """Yield each node and group of mothers, with their chances of spawning and mean broods."""
        crowding, mothers = np.zeros(len(self.scenario.nodes)), []
        for (n, g), (z, living) in before.items():
            life, group = self.schedule.life(*self._names((n, g))), self.groups[g]
            on = None if life.density == "none" else life.density.on
            if on == "biomass":
                crowding[n] += rates.weight(life, group, z).sum()
            if group in MOTHERS:
                spawning, brood = rates.spawning(life, group, z), rates.brood(life, group, z)
                crowding[n] += spawning @ brood if on == "age0" else 0
                mothers.append(
                    (n, g, life, spawning * (living | (not life.spawners_must_survive)), brood)
                )
        row = self.chunk.cursor["row"]
        environment = 1 if self.recruitment is None else self.recruitment[row, self.year]
        for n, g, life, spawning, brood in mothers:
            density = 1 if life.density == "none" else life.density.at(crowding[n])
            yield n, g, spawning, brood * (density * environment)


def _rank(low: Array, drawn: Array, high: Array) -> Array:
    """Return the distribution function of a truncated standard normal at each draw."""
    bottom, far = ndtr(low), (low > 4) | (high < -4)
    rank = (ndtr(drawn) - bottom) / np.where(far, 1, ndtr(high) - bottom)
    if far.any():
        rank[far] = np.exp(
            log_normal_mass(low[far], drawn[far]) - log_normal_mass(low[far], high[far])
        )
    return rank


def one_step(study: Study) -> list[Row]:
    scales = study.largest_scale(_BUDGET, 1).clip(max=1)
    founders = study.own.counts[0].sum(axis=(1, 2))
    founders = founders[founders > 0][:1].sum()
    # Shrink a population that is too large to follow, and shorten a run that explodes.
    years = max(years_before(np.r_[False, scales * founders < min(founders, 200)]), 1)
    scale, sums = float(scales[years - 1]), defaultdict[Label, Sum](Sum)
    size = "its own size" if scale == 1 else f"{scale:.2g} times its size"
    # Few fish show little however often they are followed, so a larger population is added.
    larger = float(study.largest_scale(_BUDGET / 2, 1)[years - 1])
    if study.work(years) < _SMALL * years and larger > 2:
        _follow(study, sums, "one_step", scale, years, _BUDGET / 2)
        _follow(study, sums, "one_step, large", larger, years, 0)
        size += f" and {number(larger)} times that"
    else:
        _follow(study, sums, "one_step", scale, years, _BUDGET)
    return [
        _row(study, sums, process, f"{study.horizon(years)} at {size}") for process in _PROCESSES
    ]


def _follow(
    study: Study, sums: dict[Label, Sum], label: str, scale: float, years: int, budget: float
) -> None:
    """Audit one replicate, and more while the budget lasts."""
    budget, cost = budget * study.effort, scale * study.work(years) + years * _CELL_COST / 10
    ensemble = study.ensemble(
        label, scale, years, min(int(2 * budget / cost) + 1, 20_000), max_fish=int(2 * MOST_AT_ONCE)
    )
    ensemble.compile(study.display)
    chunk = ensemble.chunk(range(len(ensemble.tallies)))
    audit = Audit(ensemble.scenario, chunk, ensemble.recruitment, sums)

    def follow(_: None, report: Update) -> None:
        while not chunk.done and (audit.work < budget or chunk.cursor["row"] == 0):
            audit.step()
            report(min(audit.work / max(budget, cost), 1))

    # If the fish far outgrow the IPM, what was seen up to then is judged.
    with study.display.bar(label) as update, suppress(TooManyFish):
        run_all(follow, [None], threads=1, update=update)


def _row(study: Study, every_sum: dict[Label, Sum], process: str, scope: str) -> Row:
    sums = {key: total for key, total in every_sum.items() if key[0] == process}
    if not any(total.expected or total.observed for total in sums.values()):
        return not_applicable("one_step", f"the run had no {process} to follow.")
    limit = bennett_limit(ALPHA, len(every_sum))
    (_, counted, cell), worst = max(
        ((key, total) for key, total in sums.items() if key[2]), key=lambda item: item[1].score
    )
    score = max(total.score for total in sums.values())
    assert cell
    return judged(
        "one_step",
        score,
        limit,
        passing=f"{process.capitalize()}: as expected in every node and group, over {scope}.",
        failing=f"{process.capitalize()}: not as expected, most of all for {study.cell(*cell)}. "
        f"The {counted} came to {worst.observed:,.0f}, where the IPM's rates give "
        f"{worst.expected:,.1f} with a standard error of {worst.variance**0.5:,.1f}.",
    )
