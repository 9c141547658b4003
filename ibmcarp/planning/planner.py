"""A scenario's program: its records, and the steps that its features call for."""

import math
from collections.abc import Collection
from itertools import product
from typing import Any

import numpy as np

from ibmcarp.engine import layout, year
from ibmcarp.engine.layout import NONE, SLOTS, Plan
from ibmcarp.engine.program import Program
from ibmcarp.planning.heredity import Heredity
from ibmcarp.planning.records import Records, Row, Varied, array, noted, years
from ibmcarp.scenario import Scenario
from ipmref.resolved import Epoch, Rates, is_wild, resolve, selects
from ipmref.scenario import (
    GROUPS,
    MOTHERS,
    Packing,
    PerWeight,
    Release,
    Stocking,
    VonBertalanffy,
    Walford,
)

OLDEST = 250  # the plus age when the scenario has none


def make_program(scenario: Scenario, *wanted: str) -> Program:
    """`wanted` are the features that a run adds, by their names in `year`, such as "census"."""
    whole, heredity = (
        resolve(scenario),
        Heredity(scenario, bool({"diversity", "genotypes"} & set(wanted))),
    )
    features = {*wanted, *heredity.features}
    features |= {"weather"} if scenario.environment.sources else set()
    features |= (
        {"ages", "traits"}
        if (whole.plus_age, whole.matures) != (None, False) or "accounts" in wanted
        else set()
    )
    turns = [years.first for years in whole.spans[1:]]
    ends = zip([-1, *turns], [*turns, 2**62], strict=True)
    planners = [
        _Planner(whole.in_year(max(first, 0)).under(noted), heredity, range(first, stop), features)
        for first, stop in ends
    ]
    plans = tuple(planner.plan() for planner in planners)
    return Program(
        plans,
        frozenset(features.union(*(s for p in planners for s in p.by_season))),
        heredity.words,
    )


def single_within(bound: float, towards: float) -> float:
    """Return the float32 nearest to a bound of the range, from inside it."""
    single = np.float32(bound)
    outside = (float(single) - bound) * (towards - bound) < 0
    return float(np.nextafter(single, np.float32(towards)) if outside else single)


def _code(codes: Any, form: Any) -> int:
    return getattr(codes, form if isinstance(form, str) else form.form)


class _Planner:
    def __init__(self, epoch: Epoch, heredity: Heredity, span: range, features: set[str]) -> None:
        self.epoch, self.heredity, self.span, self.features = epoch, heredity, span, features
        self.tables, self.year = epoch.tables, max(span.start, 0)
        self.records = Records(len(self.tables.nodes))
        self.by_season = [
            self._features_of(season.name, season.processes) for season in self.tables.season
        ]

    def plan(self) -> Plan:
        tables, records, length = self.tables, self.records, self.tables.length
        for season, features in zip(tables.season, self.by_season, strict=True):
            records.add(
                "rates", (self._rates(*cell, season.name) for cell in product(tables.nodes, GROUPS))
            )
            records.add(
                "nodes", (self._rules(node, season.name, features) for node in tables.nodes)
            )
        records.add("stockings", (self._stocking(stocking, 0) for stocking in self.epoch.initial()))
        for s, season in enumerate(tables.season):
            records.add(
                "stockings",
                (self._stocking(release, s) for release in self.epoch.releases(season.name)),
            )
        steps, first_step = self._steps()
        unit, plus_age = 2.0 ** round(math.log2(length.max / 4)), self.epoch.whole.plus_age
        limits = {
            "years": tables.years,
            "first_year": self.span.start,
            "last_year": self.span.stop - 1,
            "first_step": first_step,
            "plus_age": OLDEST if plus_age is None else plus_age,
            "shortest": single_within(length.min, length.max),
            "longest": single_within(length.max, length.min),
            "unit": unit,
            "log_unit": math.log(unit),
            "truncate": length.eviction == "truncate",
        }
        census_runs = [self._run(*cell) for cell in product(tables.nodes, self.epoch.groups)]
        return Plan(
            limits=array([limits], layout.LIMITS),
            steps=array(steps, layout.STEP),
            census_runs=np.array(census_runs, dtype=np.int64),
            **records.arrays(len(tables.season)),
            **self.heredity.arrays,
        )

    def _run(self, node: str, group: str) -> int:
        return self.epoch.node_index[node] * SLOTS + GROUPS.index(group)

    def _features_of(self, season: str, processes: Collection[str]) -> set[str]:
        tables, epoch = self.tables, self.epoch
        lives = list(
            {
                id(life): life
                for life in (epoch.life(*c, season) for c in product(tables.nodes, epoch.groups))
            }.values()
        )
        found = {
            name
            for name in ("move", "disperse", "homing", "harvest", "release", "capture")
            if any(selects(e.season, season) for e in getattr(tables, name))
        }
        spawns, grows = "spawn" in processes, "grow" in processes
        exclusive = spawns and any(life.mating in ("monogamy", "polyandry") for life in lives)
        each = exclusive or (spawns and any(life.brood != "poisson" for life in lives))
        by_length = all(
            isinstance(life.growth, Walford | VonBertalanffy) for life in lives
        ) and not self.heredity.selects("growth")
        flags = {
            "move": bool(found & {"disperse", "homing"}),
            "crowding": spawns and any(life.density != "none" for life in lives),
            "exclusive": exclusive,
            "each_brood": each,
            "summed_broods": spawns and not each,
            "spend": spawns
            and any(
                isinstance(life.after_spawning, Varied) or life.after_spawning != 1
                for life in lives
            ),
            "inbreeding": spawns and self.heredity.inbreeding,
            "grow_by_length": grows and by_length,
            "grow_by_age": grows and not by_length,
            "evict": grows and tables.length.eviction == "lose",
            "capacity": any(life.capacity != "none" for life in lives),
            "traits": (grows and not by_length)
            or "homing" in found
            or any(d.lifelong for d in tables.disperse),
        }
        if (
            season == tables.season[0].name
            and "census" in self.features
            and self._census_gives_crowding(found, lives)
        ):
            flags["crowding"] = False
        return found | set(processes) | {name for name, on in flags.items() if on}

    def _census_gives_crowding(self, features: set[str], lives: list[Rates]) -> bool:
        """The census has weighed every tile. That serves if nothing changes before stock is taken."""
        tables, epoch = self.tables, self.epoch
        first, last = tables.season[0].name, tables.season[-1].name
        cells = product(tables.nodes, epoch.groups)
        return (
            not features & {"move", "disperse", "homing"}
            and not (tables.environment.sources or self.span != range(-1, 2**62))
            and all(life.density == "none" or life.density.on == "biomass" for life in lives)
            and all(
                epoch.life(*cell, first).weight == epoch.life(*cell, last).weight for cell in cells
            )
        )

    def _steps(self) -> tuple[list[Row], int]:
        last = len(self.by_season) - 1
        closing = [(step, last) for step in year.needed(year.CLOSING, self.features)]
        opening = [
            (step, 0) for step in year.needed(year.OPENING, self.features | {"release"})
        ] + closing
        steps = opening + [(step, 0) for step in year.needed(year.START, self.features)]
        for s, features in enumerate(self.by_season):
            steps += [(step, s) for step in year.needed(year.SEASON, self.features | features)]
        rows = [
            {"code": year.FUNCTIONS.index(step.function), "season": s, "tiled": step.tiled}
            for step, s in steps + closing
        ]
        stop = len(rows)
        for position, row in reversed(list(enumerate(rows))):
            stop = position + 1 if position + 1 == len(opening) else stop
            row["stop"], stop = stop, stop if row["tiled"] else position
        return rows, len(opening)

    def _rates(self, node: str, group: str, season: str) -> Row:
        if group not in self.epoch.groups:
            return {}
        cell, epoch, records = (node, group, season), self.epoch, self.records
        life, selected = (
            epoch.life(*cell),
            self.heredity.selection(records, node, season, self.year),
        )
        row: Row = {
            name: records.curve(getattr(life, name))
            for name in ("weight", "survival", "after_spawning")
        }
        row |= {name: getattr(life, name) for name in ("mating_weight", "growing_days")}
        row["spared"] = life.catastrophe_survival
        row |= {"temperature": 0.0 if life.temperature is None else life.temperature}
        row |= {"additive": life.combine_mortality == "additive", "matures": life.matures}
        row["maturation"] = (
            selected.maturation
            if selected.maturation != NONE
            else records.curve(0.0 if life.maturation is None else life.maturation)
        )
        row["mature_by_age"] = OLDEST + 1 if life.mature_by_age is None else life.mature_by_age
        row["growth"], row["growth_locus"] = selected.growth or (
            records.growths(life.growth) if life.growth else NONE,
            NONE,
        )
        mortality = [
            years(entry) | {"curve": records.curve(entry.rate)}
            for entry in epoch.mortalities(*cell)
        ]
        row |= records.span("timed", mortality + selected.survival, "mortality")
        row |= records.timed("harvest", ((entry, entry.rate) for entry in epoch.harvests(*cell)))
        row |= records.timed(
            "capture", ((entry, entry.probability) for entry in epoch.captures(*cell))
        )
        return (
            row
            | (self._fecundity(life) if group in MOTHERS else {})
            | self._movement(*cell, selected.stray)
        )

    def _fecundity(self, life: Rates) -> Row:
        eggs = life.eggs
        rate = scale = 1.0
        if isinstance(eggs, PerWeight):
            rate = eggs.rate
            scale = eggs.scale
            eggs = life.weight
        return {
            "spawning": self.records.curve(life.spawning),
            "eggs": self.records.curve(eggs),
            "egg_rate": rate,
            "egg_scale": scale,
            "egg_survival": 0.0 if life.egg_survival is None else life.egg_survival,
            "barren": life.spawning == 0,
            "brood": _code(layout.BROOD, life.brood),
            "brood_spread": getattr(life.brood, "cv", getattr(life.brood, "size", 0.0)),
        }

    def _movement(self, node: str, group: str, season: str, stray: int) -> Row:
        cell, epoch, records = (node, group, season), self.epoch, self.records
        routes = [
            years(move)
            | {
                "to": self._run(to, group),
                "choices": NONE,
                "survival": records.curve(move.survival),
            }
            | records.timed(
                "",
                [(move, move.probability), *((barrier, barrier.passage) for barrier in barriers)],
            )
            for move, to, _, barriers in epoch.moves(*cell)
        ]
        dispersals = [
            years(entry)
            | {
                "choices": records.matrix(epoch.choices(entry, entry.to), summed=True),
                "survival": records.curve(entry.survival),
            }
            | {"lifelong": entry.lifelong, "settle": entry.settle}
            | records.timed("", [(entry, entry.probability)])
            for entry in epoch.dispersals(*cell)
        ]
        homings = [
            years(entry)
            | {
                "back": records.matrix(epoch.weights(entry)),
                "blocked": _code(layout.BLOCKED, entry.blocked),
            }
            | {"choices": records.matrix(epoch.choices(entry.straying, entry.to), summed=True)}
            | {"stray": records.curve(entry.stray) if stray == NONE else stray}
            for entry in epoch.homings(*cell)
        ]
        barriers = [
            years(barrier)
            | {
                "curve": records.curve(barrier.passage),
                "side": records.side(barrier.side, self.tables.nodes),
            }
            | {"inward": barrier.direction != "out", "outward": barrier.direction != "in"}
            for barrier in (epoch.barriers(*cell) if dispersals or homings else ())
        ]
        return (
            records.span("routes", routes + dispersals, "route")
            | records.span("homings", homings, "homing")
            | records.span("barriers", barriers, "barrier")
        )

    def _rules(self, node: str, season: str, features: set[str]) -> Row:
        life, mates, records = (
            self.epoch.life(node, "female", season),
            self.epoch.mate_weights(season),
            self.records,
        )
        density, search, capacity = life.density, life.mate_finding, life.capacity
        classes = capacity.lengths if isinstance(capacity, Packing) else ()
        return records.span("knots", ({"length": length} for length in classes)) | {
            "density": _code(layout.DENSITY, density),
            "on_biomass": getattr(density, "on", "") == "biomass",
            "a": getattr(density, "a", 0.0),
            "b": getattr(density, "b", 0.0),
            "search": _code(layout.SEARCH, search),
            "search_rate": getattr(search, "b", getattr(search, "half", 0.0)),
            "capacity": _code(layout.CAPACITY, capacity),
            "k": getattr(capacity, "k", 0.0),
            "r": getattr(capacity, "r", getattr(capacity, "c", 0.0)),
            "recruit_length": records.law(life.recruit_length),
            "female_fraction": 1.0 if life.hermaphrodite else life.female_fraction,
            "mating": _code(layout.MATING, life.mating.replace("polygyny", "pair")),
            "mates": NONE if mates is None else records.matrix(mates),
            "selfing": 0.0 if life.selfing == "random" else life.selfing,
            "random_selfing": life.selfing == "random",
            "each_brood": "each_brood" in features,
            **{
                name: getattr(life, name)
                for name in ("spawners_must_survive", "mature_sires", "hermaphrodite")
            },
        }

    def _stocking(self, stocking: Stocking, season: int) -> Row:
        timing = (
            years(stocking)
            if isinstance(stocking, Release)
            else {"first_year": -1, "last_year": -1}
        )
        return timing | {
            "run": self.epoch.node_of(stocking) * SLOTS + GROUPS.index(stocking.group),
            "season": season,
            "count": stocking.count,
            "law": self.records.law(stocking.length, int(stocking.count)),
            "age": stocking.age,
            "origin": layout.ORIGIN.released
            if isinstance(stocking, Release)
            else layout.ORIGIN.initial,
            "traits": 0 if is_wild(stocking) else layout.STOCKED,
        }
