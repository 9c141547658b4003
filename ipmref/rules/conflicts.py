"""Keys that are each valid, and cannot be used together. These rules need the resolved rates."""

from collections.abc import Iterator
from itertools import product

from ipmref.resolved import Epoch, Resolved, selects
from ipmref.rules.environment import environment_conflicts
from ipmref.rules.formulas import formula_conflicts
from ipmref.rules.shared import NO_PLUS_AGE, in_turn, missing_rate
from ipmref.scenario.base import parts_of
from ipmref.scenario.capacity import Packing
from ipmref.scenario.controls import UNREACHABLE, Change
from ipmref.scenario.curves import ByAge, Formula, evaluate
from ipmref.scenario.distances import Reach
from ipmref.scenario.edit import parse_key
from ipmref.scenario.faults import Fault, Key, ScenarioError, key_text
from ipmref.scenario.growth import ByTemperature, VonBertalanffyAge
from ipmref.scenario.probes import probe
from ipmref.scenario.tables import LABELS, Tables, greatest_boost, season_names

# The keys that no [[change]] can name.
_FIXED = (
    "format",
    *LABELS,
    "years",
    "calendar_start",
    "nodes",
    "plus_age",
    "area",
    "totals",
    "length",
    "mesh",
    "season",
    "initial",
    "environment",
    "change",
    "genetics",
    "uncertain",
)
_OF_SURVEYS = ("probability", "cost", "group", "when")  # the keys that can change
_MOST_NODES_WITH_HOMES = 1 << 14


def conflicts(resolved: Resolved) -> Iterator[Fault]:
    tables = resolved.tables
    written = resolved.written
    yield from in_turn(_square_matrices(tables), _movement(written))
    yield from _ages(written)
    yield from _mates(written)
    yield from _quotas(written)
    yield from in_turn(formula_conflicts(written), _broods(written))
    yield from environment_conflicts(written)
    yield from in_turn(_changeable_keys(tables), _valid_in_every_year(resolved))


def _square_matrices(tables: Tables) -> Iterator[Fault]:
    """Find the first matrix of the wrong shape. No weights can be worked out from it."""
    nodes = len(tables.nodes)
    for position, distances in enumerate(tables.distance):
        rows = distances.matrix
        if len(rows) != nodes or any(len(row) != nodes for row in rows):
            yield Fault(
                ("distance", position, "matrix"),
                f"is not {nodes} by {nodes}. Give a row and a column for each node.",
            )
            return


def _movement(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    for key, reach in _reaches(tables):
        if reach.kernel in ("probability", "stay") and reach.threshold != "max":
            yield Fault(
                key,
                f'has a threshold, which the kernel "{reach.kernel}" does not use. Leave it out.',
            )
        if 1 < written.weights(reach).max() < UNREACHABLE:
            yield Fault(
                key,
                f'reads "{reach.distance}" as probabilities, and some are over 1. '
                "Choose another kernel.",
            )
    if tables.homing and len(tables.nodes) > _MOST_NODES_WITH_HOMES:
        yield Fault(
            ("nodes",),
            f"has over {_MOST_NODES_WITH_HOMES:,} nodes, the most for homing. Give fewer.",
        )


def _reaches(tables: Tables) -> Iterator[tuple[Key, Reach]]:
    for position, dispersal in enumerate(tables.disperse):
        yield ("disperse", position), dispersal
    for position, homing in enumerate(tables.homing):
        yield ("homing", position), homing
        yield ("homing", position), homing.straying
    for position, mates in enumerate(tables.mates):
        yield ("mates", position), mates


def _ages(written: Epoch) -> Iterator[Fault]:
    plus_age = written.tables.plus_age
    lives = written.lives()
    if plus_age is None:
        if any(isinstance(life.growth, VonBertalanffyAge | ByTemperature) for life in lives):
            yield NO_PLUS_AGE
        return
    oldest = 0
    for part in parts_of((written.tables, *lives)):
        if isinstance(part, ByAge):
            oldest = max(oldest, len(part.values) - 1)
    for life in lives:
        oldest = max(oldest, life.mature_by_age or 0)
        if isinstance(life.capacity, Packing):
            oldest = max(oldest, life.capacity.age_named or 0)
    if oldest > plus_age:
        problem = f"is {plus_age}, and a rate names age {oldest}. Give {oldest} or more."
        yield Fault(("plus_age",), problem)


def _mates(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    for season, node in product(season_names(tables, "spawn"), tables.nodes):
        life = written.node_life(node, season)
        has_distant_mates = any(selects(mates.season, season) for mates in tables.mates)
        is_exclusive_or_none = life.mating in ("monogamy", "polyandry", "none")
        if is_exclusive_or_none and (life.hermaphrodite or has_distant_mates):
            feature = "hermaphrodites" if life.hermaphrodite else "[[mates]]"
            yield Fault(
                ("life", "mating"),
                f'is "{life.mating}", which cannot go with {feature}. Use "broadcast" or "pair".',
            )
        if life.mating == "none" and life.mate_finding != "none":
            yield Fault(("life", "mate_finding"), 'needs mates. Give a mating other than "none".')
        if life.hermaphrodite and written.own_groups != ("female",):
            yield Fault(
                ("life", "hermaphrodite"),
                'needs every fish to be of the group "female". Stock no other.',
            )


def _quotas(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    if not any(harvest.quota and harvest.quota.biomass is not None for harvest in tables.harvest):
        return
    for cell in product(tables.nodes, written.own_groups, season_names(tables)):
        quotas = [harvest.quota for harvest in written.harvests(*cell) if harvest.quota]
        if any(quota.fish is None for quota in quotas) and written.life(*cell).weight is None:
            yield missing_rate("weight", "a quota in biomass")


def _broods(written: Epoch) -> Iterator[Fault]:
    """Only a Poisson brood can have more recruits than eggs."""
    tables = written.tables
    for life in written.lives("spawn"):
        if life.brood == "poisson" or life.egg_survival is None:
            continue
        if isinstance(life.egg_survival, Formula):
            continue  # Its own limits allow for this.
        z, age = probe([life.egg_survival], tables.length.min, tables.length.max)
        chance = evaluate(life.egg_survival, z, age).max() * greatest_boost(tables, life)
        if chance > 1:
            yield Fault(
                ("life", "egg_survival"),
                f"comes to {chance:.3g} with density and recruitment. With this brood, keep it to 1.",
            )


def _changeable_keys(tables: Tables) -> Iterator[Fault]:
    for position, change in enumerate(tables.change):
        table, *rest = parse_key(change.key)
        is_a_surveys_identity = table == "survey" and set(rest).isdisjoint(_OF_SURVEYS)
        is_a_spread = table == "environment" and rest[:1] == ["vary"] and rest[-1] == "sd"
        if (table in _FIXED and not is_a_spread) or is_a_surveys_identity:
            yield Fault(
                ("change", position, "key"),
                f'is "{change.key}", which holds for the whole run. Name a rate or a control.',
            )


def _valid_in_every_year(resolved: Resolved) -> Iterator[Fault]:
    """Yield the faults of the first year in which the changes leave any."""
    changes = resolved.tables.change
    if not changes:
        return
    for years in resolved.spans:
        year = years.first
        try:
            resolved.in_year(year)
        except ScenarioError as error:
            key = ("change", _newest(changes, year))
            for fault in error.faults:
                problem = f"{key_text(fault.key)} {fault.problem}"
                yield Fault(
                    key, f"makes a fault in year {year + resolved.tables.calendar_start}: {problem}"
                )
            return


def _newest(changes: tuple[Change, ...], year: int) -> int:
    """Return the position of the change that began last, of those that act in a year."""
    acting = [position for position, change in enumerate(changes) if change.acts_in(year)]
    return max(acting, key=lambda position: changes[position].first_year, default=0)
