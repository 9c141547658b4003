"""What a process's `plan` is given, and what it returns.

A *step* is a compiled function. Its first argument says how it is called:

- `(tile: Tile, rules: R)` for each tile, with its shoal's rules. It can run on any thread, so it
  must touch only its own tile.
- `(node: Node, rules: R)` for each node, with that node's rules.
- `(population: Population, rules: R)` once. It can take a `Sequence[R]`, such as every shoal's.

A step that has no rules leaves that argument out.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from ibmcarp.engine.core.curves import Curve, number_of, planned_curve
from ibmcarp.engine.core.demands import Demand, Watched, Whom
from ibmcarp.engine.core.fish import GROUPS_PER_NODE, OLDEST, POPULATION
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.slots import Slot
from ibmcarp.engine.core.varied import Varied
from ipmref import scenario
from ipmref.resolved import FOR_EVER, Cell, Epoch, Rates, all_totals, selects, survey_names

R = TypeVar("R", bound=Record)
T = TypeVar("T")


@dataclass(frozen=True)
class Step:
    function: Callable[..., None]
    rules: Record | Sequence[Record] | None = None
    uses: Sequence[Slot] = ()  # the slots that are made only on demand
    sized: Mapping[Slot, tuple[int, ...]] = field(default_factory=dict)  # others, and their shapes
    needs_repack: bool = False  # It marks fish, or asks for room.


@dataclass(frozen=True)
class Wanted:
    """What a run asks of the engine, besides simulating."""

    census: bool = False
    lengths: bool = False  # the size classes of the report
    accounts: bool = False
    diversity: bool = False
    histories: bool = False  # and the pedigree
    season_histories: bool = False
    genotypes: bool = False
    captures: bool = False
    catch: bool = False
    effort: bool = False  # and cost
    surveys: bool = False
    count: bool = False  # of the fish that a query names
    declarations: bool = False  # of success, with that count
    origins: bool = False  # The query tells wild fish from stocked.
    pool: bool = False  # Populations are saved after each year, and restored.
    restart: bool = False  # Each year starts from given fish, and not from any that were saved.

    @property
    def tags(self) -> bool:
        return self.histories or self.captures


class Years(Record):
    """Those in which a control acts on the fish of a node."""

    first: int
    last: int
    node: int = 0
    when: Sequence[Curve] = ()  # one, or none

    @property
    def under_way(self) -> bool:
        if not self.first <= POPULATION.only(self).year <= self.last:
            return False
        return len(self.when) == 0 or abs(number_of(self.when[0], self.node)) > 0


class TimedRate(Record):
    """A rate that holds in some years."""

    rate: Curve
    years: Years


class LengthRange(Record):
    """Its ends are the nearest that single precision can hold, from inside."""

    shortest: float
    longest: float


def single_within(bound: float, towards: float) -> float:
    """Return the float32 nearest to a bound of the range, from inside it."""
    single = np.float32(bound)
    is_outside = (float(single) - bound) * (towards - bound) < 0
    if is_outside:
        return float(np.nextafter(single, np.float32(towards)))
    return float(single)


@dataclass(frozen=True, eq=False)
class Setting:
    """One season of one epoch, in a run that wants certain outputs."""

    epoch: Epoch  # A number that the weather moves is a `Varied` here.
    first_year: int  # of the epoch, or of a stretch of it
    season: scenario.Season
    wanted: Wanted
    genetics: scenario.Genetics | None  # None also if genes are neither felt nor observed
    made: dict[Hashable, object]  # shared by all the settings of a run
    watched: list[Watched]  # and so is this
    is_opening: bool = False  # It is year -1.

    @property
    def tables(self) -> scenario.Tables:
        return self.epoch.tables

    def runs(self, process: str) -> bool:
        """Say whether the season lists "survive", "spawn" or "grow"."""
        return process in self.season.processes

    def has_any(self, entries: Sequence[scenario.Timed]) -> bool:
        """Say whether any of some controls acts in this season."""
        return any(selects(entry.season, self.season.name) for entry in entries)

    @cached_property
    def _lives(self) -> dict[Cell, Rates]:
        lives = {}
        for node in self.tables.nodes:
            for group in self.epoch.groups:
                cell = Cell(node, group, self.season.name)
                lives[cell] = self.epoch.life(*cell)
        return lives

    @property
    def cells(self) -> list[Cell]:
        """Each node and group that can have fish."""
        return list(self._lives)

    @cached_property
    def lives(self) -> list[Rates]:
        """Each different set of vital rates among them."""
        return list({id(life): life for life in self._lives.values()}.values())

    def life(self, cell: Cell) -> Rates:
        return self._lives[cell]

    def life_in(self, node: str) -> Rates:
        """Return rates from which to read the keys that belong to a whole node."""
        return self.epoch.node_life(node, self.season.name)

    @property
    def shoal_count(self) -> int:
        return len(self.tables.nodes) * GROUPS_PER_NODE

    @cached_property
    def totals(self) -> tuple[str, ...]:
        """The names of all the totals and surveys, in the order in which the engine keeps them."""
        return (*all_totals(self.tables), *survey_names(self.tables))

    def shoal_index(self, node: str, group: str) -> int:
        return self.epoch.node_index[node] * GROUPS_PER_NODE + scenario.GROUPS.index(group)

    def by_shoal(self, rules_of: Callable[["Setting", Cell], R]) -> list[R]:
        """Return each shoal's rules. A group that never occurs has none, and is packed as zeros."""
        rows: list[R | None] = [None] * self.shoal_count
        for cell in self._lives:
            rows[self.shoal_index(cell.node, cell.group)] = rules_of(self, cell)
        return cast(list[R], rows)

    def by_node(self, rules_of: Callable[["Setting", str], R]) -> list[R]:
        return [rules_of(self, node) for node in self.tables.nodes]

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the same value for the same key, so that it is stored once."""
        if key not in self.made:
            self.made[key] = make()
        return cast(T, self.made[key])

    def curve(self, curve: scenario.Curve | None, whom: Whom = Whom.everyone) -> Curve:
        """Return a rate's record. One that the scenario leaves out is 0.

        A formula must be in range for `whom`, of a tile's fish.
        """
        given = 0.0 if curve is None else curve
        return self.once(("curve", given, whom), lambda: self._planned_curve(given, whom))

    def _planned_curve(self, curve: scenario.Curve, whom: Whom) -> Curve:
        length = self.tables.length
        if isinstance(curve, float):
            return planned_curve(curve, length, self.plus_age, self.totals)
        planned = copy(planned_curve(curve.tree, length, self.plus_age, self.totals))
        planned.scale = curve.scale
        if not (isinstance(curve, scenario.Bound) and curve.demand):
            return planned
        demand = curve.demand
        if planned.is_plain_number:
            number = planned.formula.constants[planned.level]
            is_fixed = not (isinstance(number, Varied) or isinstance(demand.scale, Varied))
            if is_fixed and demand.least <= number <= demand.most:
                return planned
        parameters = dict(curve.parameters)
        planned.demand = Demand(
            of=whom,
            number=len(self.watched),
            least=demand.limits.least_with_rounding,
            most=demand.limits.most_with_rounding,
            scale=demand.scale,
            parameters=list(parameters.values()),
        )
        names = scenario.names_of(curve)
        nodes = self.tables.nodes
        self.watched.append(Watched(demand, names, tuple(parameters), self.totals, nodes))
        return planned

    def years(self, entry: scenario.Timed, node: str, whom: Whom = Whom.everyone) -> Years:
        """`entry` is as the epoch has it for that node's fish."""
        first = entry.first_year
        last = FOR_EVER if entry.last_year is None else entry.last_year
        index = self.epoch.node_index[node]
        when = (self.curve(entry.when, whom),) if entry.when else ()
        return self.once(
            ("years", first, last, index, when),
            lambda: Years(first=first, last=last, node=index, when=when),
        )

    def timed(self, entry: scenario.Timed, node: str, rate: scenario.Curve) -> TimedRate:
        curve = self.curve(rate)
        years = self.years(entry, node)
        return self.once((curve, years), lambda: TimedRate(rate=curve, years=years))

    @cached_property
    def length_range(self) -> LengthRange:
        length = self.tables.length
        return LengthRange(
            shortest=single_within(length.min, length.max),
            longest=single_within(length.max, length.min),
        )

    @property
    def plus_age(self) -> int:
        plus_age = self.epoch.whole.plus_age
        return OLDEST if plus_age is None else plus_age
