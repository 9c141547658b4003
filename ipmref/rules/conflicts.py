"""Keys that are each valid, and cannot be used together. These rules need the resolved rates."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ipmref.resolved import Epoch, resolve
from ipmref.scenario.base import parts_of, suggest
from ipmref.scenario.controls import UNREACHABLE
from ipmref.scenario.curves import ByAge
from ipmref.scenario.edit import parse_key
from ipmref.scenario.environment import bounds
from ipmref.scenario.faults import Fault, ScenarioError, key_text
from ipmref.scenario.forms import Sample, Series
from ipmref.scenario.growth import ByTemperature, VonBertalanffyAge
from ipmref.scenario.tables import CONTROLS, NODE_LEVEL, Tables

_FIXED = (
    "format",
    "name",
    "years",
    "nodes",
    "plus_age",
    "length",
    "mesh",
    "season",
    "initial",
    "environment",
    "change",
    "genetics",
)
_VARIABLE = ("life", *CONTROLS)
_MOST_NODES_WITH_HOMES = 1 << 16


def conflicts(tables: Tables) -> Iterator[Fault]:
    written = resolve(tables).written
    for rule in (_matrices, _ages, _mates, _broods, _varied, _correlations, _changes):
        yield from rule(written)


def _matrices(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    nodes = len(written.tables.nodes)
    for position, distances in enumerate(tables.distance):
        if {len(distances.matrix), *map(len, distances.matrix)} != {nodes}:
            yield Fault(
                ("distance", position, "matrix"),
                f"is not {nodes} by {nodes}. Give a row and a column for each node.",
            )
            return
    for table in ("disperse", "homing", "mates"):
        for position, entry in enumerate(getattr(tables, table)):
            for reach in [entry, entry.straying] if table == "homing" else [entry]:
                if reach.kernel in ("probability", "stay") and reach.threshold != "max":
                    yield Fault(
                        (table, position),
                        f'has a threshold, which the kernel "{reach.kernel}" does not use. Leave it out.',
                    )
                if 1 < written.weights(reach).max() < UNREACHABLE:
                    yield Fault(
                        (table, position),
                        f'reads "{reach.distance}" as probabilities, and some are over 1. Choose another kernel.',
                    )
    if tables.homing and nodes > _MOST_NODES_WITH_HOMES:
        yield Fault(
            ("nodes",),
            f"has over {_MOST_NODES_WITH_HOMES:,} nodes, the most for homing. Give fewer.",
        )


def _ages(written: Epoch) -> Iterator[Fault]:
    plus_age = written.tables.plus_age
    lives = written.lives()
    if plus_age is None:
        if any(isinstance(life.growth, VonBertalanffyAge | ByTemperature) for life in lives):
            yield Fault(
                ("plus_age",), "is missing, and growth by age needs it. Give the oldest age class."
            )
        return
    parts = [part for owner in (written.tables, *lives) for part in parts_of(owner)]
    ages = [len(part.values) - 1 for part in parts if isinstance(part, ByAge)]
    if (oldest := max([0, *ages, *(life.mature_by_age or 0 for life in lives)])) > plus_age:
        yield Fault(
            ("plus_age",), f"is {plus_age}, and a rate names age {oldest}. Give {oldest} or more."
        )


def _mates(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    for season, node in product(tables.season, tables.nodes):
        life = written.life(node, "female", season.name)
        distant = written.mate_weights(season.name) is not None
        if "spawn" not in season.processes:
            continue
        if life.mating in ("monogamy", "polyandry", "none") and (life.hermaphrodite or distant):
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


def _broods(written: Epoch) -> Iterator[Fault]:
    """Only a Poisson brood can have more recruits than eggs."""
    law = written.tables.environment.recruitment
    best = max(law.values, default=1) if isinstance(law, Series) else 1
    for life in written.lives("spawn"):
        chance = (life.egg_survival or 0) * (1 if life.density == "none" else life.density.a) * best
        if life.brood != "poisson" and chance > 1:
            yield Fault(
                ("life", "egg_survival"),
                f"comes to {chance:.3g} with density and recruitment. With this brood, keep it to 1.",
            )


def _varied(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    environment = written.tables.environment
    sources = [
        (table, i, s)
        for table in ("vary", "catastrophe")
        for i, s in enumerate(getattr(environment, table))
    ]
    for table, position, source in sources:
        place = "environment", table, position
        for axis, known in (
            ("node", tables.nodes),
            ("season", [season.name for season in tables.season]),
        ):
            for name in set(getattr(source, axis) or ()).difference(known):
                yield Fault(
                    (*place, axis), f'names "{name}", which is not a {axis}. {suggest(name, known)}'
                )
        if table == "catastrophe":
            if source.group and source.capacity < 1:
                yield Fault((*place, "capacity"), "belongs to a whole node. Leave out `group`.")
            if source.capacity < 1 and all(life.capacity == "none" for life in written.lives()):
                yield Fault((*place, "capacity"), "needs a life.capacity to act on. Add one.")
            continue
        key = written.full_key(source.key)
        if not _has_number(written, key):
            fix = "Name one, such as life.survival.max, life.capacity.k or harvest[0].rate."
            yield Fault(
                (*place, "key"), f'is "{source.key}", which is not a number that can vary. {fix}'
            )
        elif source.group and key[0] == "life" and key[1] in NODE_LEVEL:
            yield Fault(
                (*place, "group"),
                f"cannot choose for {key[1]}, which belongs to a whole node. Leave it out.",
            )


def _has_number(written: Epoch, key: tuple[object, ...]) -> bool:
    if (
        key[0] not in _VARIABLE
        or len(key) < 2
        or {"kernel", "threshold", "stray_kernel", "stray_threshold"} & set(key[2:3])
    ):
        return False
    for owner in written.lives() if key[0] == "life" else [getattr(written.tables, str(key[0]))]:
        try:
            part: Any
            part, path = (owner, key[1:]) if key[0] == "life" else (owner[key[1]], key[2:])  # type: ignore[index]
            if key[0] == "release" and (
                path[0] != "count" or isinstance(part.length, Sample) or isinstance(part.age, tuple)
            ):
                return False
            return bool(bounds(part, path))
        except (LookupError, TypeError):
            continue
    return False


def _correlations(written: Epoch) -> Iterator[Fault]:
    environment = written.tables.environment
    names = written.tables.environment.names
    for name in {name for name in names if names.count(name) > 1}:
        yield Fault(("environment", "vary"), f'has "{name}" twice. Give each a `name` of its own.')
    for position, correlation in enumerate(environment.correlation):
        for name in set(correlation.between).difference(names) or {
            *correlation.between[: len(set(correlation.between)) == 1]
        }:
            yield Fault(
                ("environment", "correlation", position, "between"),
                f'needs two different variables, not "{name}". {suggest(name, names)}',
            )
            return
    if np.linalg.eigvalsh(environment.correlations()).min() < -1e-9:
        yield Fault(
            ("environment", "correlation"), "cannot all hold at once. Bring them nearer to 0."
        )


def _changes(written: Epoch) -> Iterator[Fault]:
    changes = written.tables.change
    fixed = [i for i, entry in enumerate(changes) if parse_key(entry.key)[0] in _FIXED]
    for position in fixed:
        yield Fault(
            ("change", position, "key"),
            f'is "{changes[position].key}", which holds for the whole run. Name a rate or a control.',
        )
    for year, _ in written.whole.spans if changes and not fixed else ():
        try:
            written.whole.in_year(year)
        except ScenarioError as error:
            last = max(
                (i for i, entry in enumerate(changes) if entry.acts_in(year)),
                key=lambda i: changes[i].first_year,
                default=0,
            )
            yield from (
                Fault(
                    ("change", last), f"makes a fault in year {year}: {key_text(f.key)} {f.problem}"
                )
                for f in error.faults
            )
            return
