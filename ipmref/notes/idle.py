"""Notes on keys and entries that have no effect."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

from ipmref.notes.felt import GROUPS_OF, PROCESS_OF, felt_cells
from ipmref.resolved import Epoch, selects
from ipmref.scenario.controls import Barrier, Move
from ipmref.scenario.edit import parse_key
from ipmref.scenario.environment import Effect, Vary
from ipmref.scenario.faults import Fault
from ipmref.scenario.forms import Beta
from ipmref.scenario.groups import GROUPS, MOTHERS, SIRES
from ipmref.scenario.tables import CONTROLS, Life, Override

_WHEN_AND_WHO = ("first_year", "last_year", "season", "group", "side", "direction")


def idle_notes(written: Epoch) -> Iterator[Fault]:
    for rule in (
        *(_idle_rates, _idle_pairs, _idle_controls, _idle_places),
        *(_idle_links, _idle_weather, _unmated_males),
    ):
        yield from rule(written)


def too_late(years: int) -> str:
    return f"has no effect: the run's last year is {years - 1}. Years count from 0."


def _idle_rates(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    defaults = Life()
    for position, season in enumerate(tables.season):
        if list(season.processes) != [
            p for p in ("survive", "spawn", "grow") if p in season.processes
        ]:
            yield Fault(
                ("season", position, "processes"),
                "run once each, in the order survive, spawn, grow.",
            )
    for position, override in enumerate(tables.override):
        if all(getattr(override, name) is None for name in Life.model_fields):
            yield Fault(("override", position), "has no effect: it changes no rate.")
    may_be_barren = any(life.spawning == 0 for life in written.lives("spawn"))
    for name, process in PROCESS_OF.items():
        seasons = [season.name for season in tables.season if process in season.processes]
        groups = [group for group in written.groups if group in GROUPS_OF.get(name, GROUPS)]
        if not seasons and getattr(tables.life, name) != getattr(defaults, name):
            yield Fault(("life", name), f'has no effect: no season has the process "{process}".')
        for position, override in enumerate(tables.override):
            key = ("override", position, name)
            if getattr(override, name) is None:
                continue
            if not any(selects(override.season, season) for season in seasons):
                yield Fault(key, f'has no effect: its seasons lack the process "{process}".')
            elif not any(selects(override.group, group) for group in groups):
                yield Fault(key, "has no effect: it applies to no group that can occur.")
            elif (
                name in ("eggs", "egg_survival", "brood")
                and may_be_barren
                and _none_spawn(written, override)
            ):
                yield Fault(key, "has no effect: spawning is 0 wherever it applies.")


def _none_spawn(written: Epoch, override: Override) -> bool:
    selection = override.node, override.group, override.season
    return all(
        cell.life.spawning == 0
        for epoch in written.whole.epochs
        for cell in felt_cells(epoch)
        if "spawning" in cell.keys and all(map(selects, selection, cell.names))
    )


def _idle_pairs(written: Epoch) -> Iterator[Fault]:
    """Some keys act only together with another."""
    tables = written.tables
    defaults = Life()
    lives = [
        written.life(n, g, s.name)
        for n, g, s in product(tables.nodes, written.groups, tables.season)
    ]
    by_temperature = any(getattr(life.growth, "form", "") == "temperature" for life in lives)
    partners = {
        "temperature": (by_temperature, 'the growth form "temperature"'),
        "growing_days": (by_temperature, 'the growth form "temperature"'),
        "selfing": (any(life.hermaphrodite for life in lives), "hermaphrodite = true"),
        "mature_sires": (any(life.matures for life in lives), "maturation"),
        "female_fraction": (not all(life.hermaphrodite for life in lives), "two sexes"),
        "combine_mortality": (bool(tables.mortality), "a [[mortality]]"),
    }
    for name, (present, partner) in partners.items():
        if not present and any(getattr(life, name) != getattr(defaults, name) for life in lives):
            yield Fault((name,), f"has no effect without {partner}.")
    mating = [life for life in lives if life.mating != "none"]
    weights = {life.mating_weight for life in mating}
    searches = any(life.mate_finding != "none" for life in mating)
    if len(weights) == 1 and not weights & {0, 1} and not (searches or tables.change):
        problem = (
            "has no effect: it is the same for all males. Give it to one group in an override."
        )
        yield Fault(("mating_weight",), problem)
    for position, override in enumerate(tables.override):
        for name in ("maturation", "mature_by_age"):
            if getattr(override, name) is not None and not selects(
                override.season, tables.season[-1].name
            ):
                yield Fault(
                    ("override", position, name),
                    "has no effect: fish mature after the last season.",
                )


def _idle_controls(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    changed = {parse_key(entry.key)[0] for entry in tables.change}
    for table in CONTROLS:
        for position, entry in enumerate(getattr(tables, table)):
            key = (table, position)
            if table in changed and _is_changed(written, table, position):
                continue
            if entry.first_year >= tables.years:
                yield Fault(key, too_late(tables.years))
            elif table != "release" and not any(selects(entry.group, g) for g in written.groups):
                yield Fault(key, "has no effect: it applies to no group that can occur.")
            elif table == "mortality" and not any(
                "survive" in s.processes and selects(entry.season, s.name) for s in tables.season
            ):
                yield Fault(key, 'has no effect: its seasons lack the process "survive".')
            elif (
                table == "barrier"
                and not (
                    tables.disperse or tables.homing or changed & {"move", "disperse", "homing"}
                )
                and not any(_meet(entry, move) for move in tables.move)
            ):
                yield Fault(
                    key, "has no effect: no route crosses it for its fish, seasons and years."
                )


def _is_changed(written: Epoch, table: str, position: int) -> bool:
    """Say whether a change moves an entry to other years, seasons or fish."""
    as_written = getattr(written.tables, table)[position]
    for epoch in written.whole.epochs:
        for entry in getattr(epoch.tables, table)[position : position + 1]:
            if any(
                getattr(entry, key, None) != getattr(as_written, key, None) for key in _WHEN_AND_WHO
            ):
                return True
    return False


def _idle_weather(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    environment = written.tables.environment
    felt = set()

    def note(value: float, effect: Effect) -> float:
        if value or effect.kind == "add":
            felt.add(effect.column)
        return value

    for epoch in written.whole.epochs if environment.sources else ():
        own = epoch.under(note)
        for cell in product(
            tables.nodes, written.groups, [season.name for season in tables.season]
        ):
            for resolve in (
                own.life,
                own.harvests,
                own.mortalities,
                own.captures,
                own.moves,
                own.dispersals,
                own.homings,
            ):
                resolve(*cell)
        for season in tables.season:
            own.releases(season.name)
    columns = environment.first_columns(len(tables.nodes))
    for position, vary in enumerate(environment.vary):
        if not _can_be_felt(written, vary):
            problem = f"has no effect: {vary.key} is not used where it applies."
            yield Fault(("environment", "vary", position), problem)
        elif felt.isdisjoint(range(columns[position], columns[position + 1])):
            yield Fault(
                ("environment", "vary", position),
                "has no effect: its number is 0 or absent wherever it applies.",
            )
    for position, entry in enumerate(environment.catastrophe):
        key = ("environment", "catastrophe", position)
        runs = {p for s in tables.season if selects(entry.season, s.name) for p in s.processes}
        acts = {
            "survival": "survive" in runs,
            "recruitment": "spawn" in runs
            and any(selects(entry.group, group) for group in MOTHERS),
            "capacity": any(life.capacity != "none" for life in written.lives()),
        }
        factors = [name for name in acts if getattr(entry, name) < 1]
        if not factors:
            yield Fault(key, "has no effect. Give survival, recruitment or capacity below 1.")
        for name in (name for name in factors if not acts[name]):
            yield Fault((*key, name), "has no effect: its seasons and groups have no such process.")


def _can_be_felt(written: Epoch, vary: Vary) -> bool:
    table, name, *_ = written.full_key(vary.key)
    return table != "life" or any(
        name in cell.keys and all(map(selects, (vary.node, vary.group, vary.season), cell.names))
        for epoch in written.whole.epochs
        for cell in felt_cells(epoch)
    )


def _idle_places(written: Epoch) -> Iterator[Fault]:
    """Find the entries that act only on nodes which never hold a fish."""
    tables = written.tables
    stocked = [*tables.initial, *written.whole.in_effect("release")]
    if not stocked or written.whole.in_effect("disperse") or written.whole.in_effect("homing"):
        return
    onward = defaultdict(set)
    for move in written.whole.in_effect("move"):
        onward[move.origin].add(move.to)
    reached: set[str] = set()
    newly = {node for stocking in stocked for node in stocking.node or tables.nodes[:1]}
    while newly:
        reached |= newly
        newly = {to for node in newly for to in onward[node]} - reached
    for table in ("override", "harvest", "mortality", "capture"):
        for position, entry in enumerate(getattr(tables, table)):
            if entry.node and reached.isdisjoint(entry.node):
                yield Fault((table, position), "has no effect: no fish can reach its nodes.")


def _idle_links(written: Epoch) -> Iterator[Fault]:
    """Some entries act only through another, which is not there."""
    tables = written.tables
    epochs = [epoch.tables for epoch in written.whole.epochs]
    used = {entry.distance for own in epochs for entry in own.disperse + own.homing + own.mates}
    used |= {entry.straying.distance for own in epochs for entry in own.homing}
    for position, distances in enumerate(tables.distance):
        if distances.name not in used:
            yield Fault(("distance", position), "has no effect: no entry names it.")
    spawning = [season.name for season in tables.season if "spawn" in season.processes]
    for position, mates in enumerate(tables.mates):
        seasons = [season for season in spawning if selects(mates.season, season)]
        later = tables.mates[position + 1 :]
        if not seasons:
            yield Fault(("mates", position), 'has no effect: its seasons lack the process "spawn".')
        elif all(any(selects(other.season, season) for other in later) for season in seasons):
            yield Fault(("mates", position), "has no effect: a later entry replaces it.")
    for position, dispersal in enumerate(tables.disperse):
        if dispersal.settle and not any(own.homing for own in epochs):
            yield Fault(("disperse", position, "settle"), "has no effect without a [[homing]].")
    for position, correlation in enumerate(tables.environment.correlation):
        is_drawn = isinstance(tables.environment.recruitment, Beta)
        if "recruitment" in correlation.between and not is_drawn:
            key = "environment", "correlation", position
            yield Fault(key, "has no effect: recruitment is not drawn at random.")
    if tables.environment.recruitment and not spawning:
        problem = 'has no effect: no season has the process "spawn".'
        yield Fault(("environment", "recruitment"), problem)


def _meet(barrier: Barrier, move: Move) -> bool:
    shared = all(
        ours is None or theirs is None or set(ours) & set(theirs)
        for ours, theirs in ((barrier.season, move.season), (barrier.group, move.group))
    )
    year = max(barrier.first_year, move.first_year)
    return (
        shared
        and barrier.blocks(move.origin, move.to)
        and barrier.acts_in(year)
        and move.acts_in(year)
    )


def _unmated_males(written: Epoch) -> Iterator[Fault]:
    lives = written.lives("spawn")
    modified = {"yy_male", "sterile_male"}.intersection(written.groups)
    if lives and all(life.mating == "none" for life in lives):
        if modified or any(life.mating_weight != 1 for life in lives):
            yield Fault(
                ("mating",),
                'is "none", so YY males, sterile males and mating_weight do not affect broods.',
            )
    elif (
        lives
        and not any(life.hermaphrodite for life in lives)
        and not set(SIRES).intersection(written.groups)
    ):
        yield Fault(("mating",), 'needs males, and there are none. Add some, or set it to "none".')
