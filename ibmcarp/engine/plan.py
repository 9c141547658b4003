"""Turning a scenario into the plain arrays that kernels read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ibmcarp.engine import layout
from ibmcarp.engine.layout import NONE, SLOTS, Column, Plan, Process
from ibmcarp.engine.year import season_steps
from ipmref.model import curves, forms
from ipmref.model.groups import GROUPS, MOTHERS
from ipmref.model.schedule import Schedule, is_wild, selects
from ipmref.model.tables import Life, Stocking, Tables, Timed

Row = dict[str, Any]

_MATING = {"broadcast": layout.BROADCAST, "pair": layout.PAIR, "none": layout.UNMATED}
_DENSITY = {"exponential": layout.EXPONENTIAL_DENSITY, "beverton_holt": layout.BEVERTON_HOLT}


def make_plan(
    scenario: Tables, observers: tuple[Process, ...] = (Process.CENSUS,), *, traits: bool = False
) -> Plan:
    """`observers` are the steps that make each census. `traits` asks for that column."""
    return _Planner(scenario).plan(observers, traits)


def _array(rows: Sequence[Row], dtype: np.dtype[np.void]) -> Column:
    """Return rows as records. A field that a row leaves out is 0."""
    names = dtype.names or ()
    return np.array([tuple(row.get(name, 0) for name in names) for row in rows], dtype=dtype)


def _years(entry: Timed) -> Row:
    last = np.iinfo(np.int64).max if entry.last_year is None else entry.last_year
    return {"first_year": entry.first_year, "last_year": last}


def _single_within(bound: float, towards: float) -> float:
    """Return the float32 nearest to a bound of the range, from inside it."""
    single = np.float32(bound)
    outside = (float(single) - bound) * (towards - bound) < 0
    return float(np.nextafter(single, np.float32(towards)) if outside else single)


class _Planner:
    def __init__(self, scenario: Tables) -> None:
        self.scenario = scenario
        self.schedule = Schedule(scenario)
        self.curve_index: dict[curves.Curve, int] = {}
        self.curves: list[Row] = []
        self.knots: list[Row] = []
        self.laws: list[Row] = []
        self.bins: list[Row] = []
        self.timed_curves: list[Row] = []
        self.routes: list[Row] = []

    def plan(self, census: tuple[Process, ...], traits: bool) -> Plan:
        scenario, length = self.scenario, self.scenario.length
        seasons, nodes = [season.name for season in scenario.season], scenario.nodes
        rates = [self._rates(n, g, s) for s in seasons for n in nodes for g in GROUPS]
        rules = [
            self._node_rules(self.schedule.life(n, "female", s)) for s in seasons for n in nodes
        ]
        stockings = self._stockings()
        closing = [(process, 0) for process in census]
        opening = [(Process.RELEASE, 0), *closing]  # Year -1 brings in the initial fish.
        resuming = [(Process.RESTORE, 0)] * (Process.SAVE in census)
        steps = [*opening, *resuming, *self._season_steps(), *closing]
        limits = {
            "has_traits": traits,
            "first_step": len(opening),
            "years": scenario.years,
            "shortest": _single_within(length.min, length.max),
            "longest": _single_within(length.max, length.min),
            "truncate": length.eviction == "truncate",
        }
        census_runs = [self._run(node, group) for node in nodes for group in self.schedule.groups]
        return Plan(
            limits=_array([limits], layout.LIMITS),
            steps=_array([{"process": p, "season": s} for p, s in steps], layout.STEP),
            rates=_array(rates, layout.RATES).reshape(len(seasons), -1),
            nodes=_array(rules, layout.NODE_RULES).reshape(len(seasons), -1),
            curves=_array(self.curves, layout.CURVE),
            knots=_array(self.knots, layout.KNOT),
            laws=_array(self.laws, layout.LAW),
            bins=_array(self.bins, layout.BIN),
            timed_curves=_array(self.timed_curves, layout.TIMED_CURVE),
            routes=_array(self.routes, layout.ROUTE),
            stockings=_array(stockings, layout.STOCKING),
            census_runs=np.array(census_runs, dtype=np.int64),
        )

    def _run(self, node: str, group: str) -> int:
        return self.schedule.node_index[node] * SLOTS + GROUPS.index(group)

    def _season_steps(self) -> list[tuple[Process, int]]:
        scenario, steps = self.scenario, []
        evicts = scenario.length.eviction == "lose"
        for s, season in enumerate(scenario.season):
            moves, harvests, releases = (
                any(selects(entry.season, season.name) for entry in entries)
                for entries in (scenario.move, scenario.harvest, scenario.release)
            )
            used = season_steps(
                season.processes, moves=moves, harvests=harvests, releases=releases, evicts=evicts
            )
            steps += [(process, s) for process in used]
        return steps

    def _curve(self, curve: curves.Curve | None) -> int:
        if curve is None:
            return NONE
        if curve not in self.curve_index:
            self.curve_index[curve] = len(self.curves)
            self.curves.append(self._curve_row(curve))
        return self.curve_index[curve]

    def _curve_row(self, curve: curves.Curve) -> Row:
        match curve:
            case curves.Logistic():
                # Rising from the lower level keeps small rates accurate.
                low, high = sorted((curve.min, curve.max))
                slope = curve.slope if curve.min <= curve.max else -curve.slope
                c = 1 / curve.midpoint
                return {"form": layout.LOGISTIC, "a": low, "b": high - low, "c": c, "d": slope}
            case curves.Log10Linear():
                # A power of two near the lengths keeps the exponent small, and so accurate.
                unit = 2.0 ** round(math.log2(self.scenario.length.max / 4))
                a = curve.intercept * math.log(10) + curve.slope * math.log(unit)
                return {"form": layout.POWER, "a": a, "b": curve.slope, "c": 1 / unit}
            case curves.Linear():
                return {"form": layout.LINEAR, "a": curve.intercept, "b": curve.slope}
            case curves.Exponential() if curve.a:
                return {"form": layout.EXPONENTIAL, "a": math.log(curve.a), "b": curve.b}
            case curves.Exponential():
                return {"form": layout.CONSTANT}
            case curves.Table():
                first, points = len(self.knots), zip(curve.lengths, curve.values, strict=True)
                self.knots += [{"length": z, "value": value} for z, value in points]
                return {"form": layout.TABLE, "first": first, "stop": len(self.knots)}
        return {"form": layout.CONSTANT, "a": curve}

    def _law(
        self, distribution: forms.LengthDistribution | forms.Sample | None, count: int = 0
    ) -> int:
        if distribution is None:
            return NONE
        low, high = self.scenario.length.min, self.scenario.length.max
        law: Row
        if isinstance(distribution, forms.Sample):
            law = {"first": len(self.bins), "stop": len(self.bins) + len(distribution.lengths)}
            self.bins += [
                {"low": a, "high": b, "count": n}
                for a, b, n in zip(*distribution.bins(count), strict=True)
            ]
        elif isinstance(distribution, forms.Normal):
            law = {"mean": distribution.mean, "sd": distribution.sd, "low": low, "high": high}
        else:
            law = {
                "logarithmic": True,
                "mean": math.log(distribution.median),
                "sd": distribution.sdlog,
            }
            law |= {"low": math.log(low) if low else -math.inf, "high": math.log(high)}
        self.laws.append(law)
        return len(self.laws) - 1

    def _timed(self, entries: Sequence[tuple[Timed, curves.Curve]]) -> tuple[int, int]:
        first = len(self.timed_curves)
        self.timed_curves += [_years(entry) | {"curve": self._curve(c)} for entry, c in entries]
        return first, len(self.timed_curves)

    def _rates(self, node: str, group: str, season: str) -> Row:
        if group not in self.schedule.groups:
            return {}
        life = self.schedule.life(node, group, season)
        row: Row = {"weight": self._curve(life.weight), "survival": self._curve(life.survival)}
        row["mating_weight"] = life.mating_weight
        if group in MOTHERS:
            row |= self._fecundity(life)
        if growth := life.growth:
            row |= {
                "growth_rate": growth.rate,
                "asymptote": growth.asymptote,
                "growth_sd": growth.sd,
            }
        harvests = [
            (harvest, harvest.rate) for harvest in self.schedule.harvests(node, group, season)
        ]
        row["first_harvest"], row["stop_harvest"] = self._timed(harvests)
        row["first_route"], row["stop_route"] = self._routes(node, group, season)
        return row

    def _fecundity(self, life: Life) -> Row:
        eggs, scale = life.eggs, life.egg_survival or 0.0
        if isinstance(eggs, curves.PerWeight):
            scale *= eggs.rate
            eggs = life.weight
        if life.spawning == 0:
            scale = 0.0
        return {
            "spawning": self._curve(life.spawning),
            "eggs": self._curve(eggs),
            "brood_scale": scale,
        }

    def _routes(self, node: str, group: str, season: str) -> tuple[int, int]:
        first = len(self.routes)
        for move, barriers in self.schedule.routes(node, group, season):
            row = _years(move) | {
                "to": self._run(move.to, group),
                "survival": self._curve(move.survival),
            }
            factors = [
                (move, move.probability),
                *((barrier, barrier.passage) for barrier in barriers),
            ]
            row["first_factor"], row["stop_factor"] = self._timed(factors)
            self.routes.append(row)
        return first, len(self.routes)

    def _node_rules(self, life: Life) -> Row:
        row: Row = {
            "recruit_length": self._law(life.recruit_length),
            "female_fraction": life.female_fraction,
            "mating": _MATING[life.mating],
            "spawners_must_survive": life.spawners_must_survive,
        }
        if (density := life.density) != "none":
            row |= {"density": _DENSITY[density.form], "on_biomass": density.on == "biomass"}
            row |= {"a": density.a, "b": density.b}
        return row

    def _stockings(self) -> list[Row]:
        def row(stocking: Stocking) -> Row:
            run = self.schedule.node_of(stocking) * SLOTS + GROUPS.index(stocking.group)
            law = self._law(stocking.length, stocking.count)
            row = {"run": run, "count": stocking.count, "law": law, "age": stocking.age}
            return row | {"traits": 0 if is_wild(stocking) else layout.STOCKED}

        opening = {"origin": layout.INITIAL, "first_year": -1, "last_year": -1}
        return [row(stocking) | opening for stocking in self.scenario.initial] + [
            row(release) | _years(release) | {"origin": layout.RELEASED, "season": s}
            for s, season in enumerate(self.scenario.season)
            for release in self.schedule.releases(season.name)
        ]
