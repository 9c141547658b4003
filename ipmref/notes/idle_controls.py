"""Notes on controls, and on other entries of lists, that have no effect."""

from collections import defaultdict
from collections.abc import Iterator

from ipmref.resolved import Resolved, selects
from ipmref.scenario.controls import Barrier, Move, Release
from ipmref.scenario.edit import parse_key
from ipmref.scenario.faults import Fault
from ipmref.scenario.forms import Beta
from ipmref.scenario.tables import (
    CONTROLS,
    Control,
    Tables,
    controls_of,
    season_names,
    stable_starts,
    stocked_at_start,
)


def too_late(tables: Tables) -> str:
    last_year = tables.calendar_start + tables.years - 1
    if tables.calendar_start:
        return f"has no effect: the run's last year is {last_year}."
    return f"has no effect: the run's last year is {last_year}. Years count from 0."


def idle_controls(resolved: Resolved) -> Iterator[Fault]:
    tables = resolved.tables
    changed_tables = {parse_key(change.key)[0] for change in tables.change}
    routes_change = not changed_tables.isdisjoint({"move", "disperse", "homing"})
    has_other_routes = bool(tables.disperse or tables.homing or routes_change)
    survival_seasons = season_names(tables, "survive")
    for table, position, entry in controls_of(tables):
        key = (table, position)
        if table in changed_tables and _is_redirected(resolved, table, position):
            continue
        if entry.first_year >= tables.years:
            yield Fault(key, too_late(tables))
        elif not _has_fish(resolved, entry):
            yield Fault(key, "has no effect: it applies to no group that can occur.")
        elif table == "mortality":
            if not any(selects(entry.season, season) for season in survival_seasons):
                yield Fault(key, 'has no effect: its seasons lack the process "survive".')
        elif table == "settle":
            if not any(selects(entry.season, season) for season in season_names(tables, "spawn")):
                yield Fault(key, 'has no effect: its seasons lack the process "spawn".')
        elif isinstance(entry, Barrier):
            is_crossed = has_other_routes or any(_meet(entry, move) for move in tables.move)
            if not is_crossed:
                problem = "has no effect: no route crosses it for its fish, seasons and years."
                yield Fault(key, problem)


def _has_fish(resolved: Resolved, entry: Control) -> bool:
    if isinstance(entry, Release):
        return True  # It brings its own.
    return any(selects(entry.group, group) for group in resolved.groups)


def _is_redirected(resolved: Resolved, table: str, position: int) -> bool:
    """Say whether a change moves an entry to other years, seasons or fish."""
    as_written = _when_and_who(getattr(resolved.tables, table)[position])
    for epoch in resolved.epochs:
        entries = getattr(epoch.tables, table)
        if position < len(entries) and _when_and_who(entries[position]) != as_written:
            return True
    return False


def _when_and_who(entry: Control) -> list[object]:
    found: list[object] = [entry.first_year, entry.last_year, entry.season, entry.group]
    if isinstance(entry, Barrier):
        found += [entry.side, entry.direction]
    return found


def _meet(barrier: Barrier, move: Move) -> bool:
    """Say whether a barrier ever stands in the way of a move's fish."""
    year = max(barrier.first_year, move.first_year)
    return (
        _overlap(barrier.season, move.season)
        and _overlap(barrier.group, move.group)
        and barrier.blocks(move.origin, move.to)
        and barrier.acts_in(year)
        and move.acts_in(year)
    )


def _overlap(ours: tuple[str, ...] | None, theirs: tuple[str, ...] | None) -> bool:
    """None selects all."""
    return ours is None or theirs is None or not set(ours).isdisjoint(theirs)


def idle_places(resolved: Resolved) -> Iterator[Fault]:
    """Find the entries that act only on nodes which never hold a fish."""
    if resolved.in_effect("disperse") or resolved.in_effect("homing"):
        return
    reached = _nodes_reached(resolved)
    if not reached:
        return
    for table in ("override", *CONTROLS):
        if table in ("release", "disperse"):  # They bring fish to nodes.
            continue
        for position, entry in enumerate(getattr(resolved.tables, table)):
            nodes = vars(entry).get("node")
            if nodes and reached.isdisjoint(nodes):
                yield Fault((table, position), "has no effect: no fish can reach its nodes.")


def _nodes_reached(resolved: Resolved) -> set[str]:
    """Return the nodes that are stocked, and all to which some chain of moves leads from them."""
    tables = resolved.tables
    onward = defaultdict(list)
    for move in (*resolved.in_effect("move"), *resolved.in_effect("settle")):
        onward[move.origin].append(move.to)
    to_visit: list[str] = []
    for start in stable_starts(tables).values():
        to_visit += start.node or tables.nodes
    for stocking in (*stocked_at_start(tables).values(), *resolved.in_effect("release")):
        to_visit += stocking.node or tables.nodes[:1]
    reached = set()
    while to_visit:
        node = to_visit.pop()
        if node not in reached:
            reached.add(node)
            to_visit += onward[node]
    return reached


def idle_links(resolved: Resolved) -> Iterator[Fault]:
    """Some entries act only through another, which is not there."""
    tables = resolved.tables
    used = _distances_used(resolved)
    for position, distances in enumerate(tables.distance):
        if distances.name not in used:
            yield Fault(("distance", position), "has no effect: no entry names it.")
    yield from _idle_mates(tables)
    has_homing = any(epoch.tables.homing for epoch in resolved.epochs)
    for position, dispersal in enumerate(tables.disperse):
        if dispersal.settle and not has_homing:
            yield Fault(("disperse", position, "settle"), "has no effect without a [[homing]].")
        if dispersal.status and not has_homing and {"returned", "strayed"} & {*dispersal.status}:
            problem = "names fish that have returned or strayed, and none do without a [[homing]]."
            yield Fault(("disperse", position, "status"), problem)
    yield from _idle_recruitment(tables)


def _distances_used(resolved: Resolved) -> set[str]:
    used = set()
    for epoch in resolved.epochs:
        tables = epoch.tables
        for reach in tables.disperse + tables.homing + tables.mates:
            used.add(reach.distance)
        for homing in tables.homing:
            used.add(homing.straying.distance)
    return used


def _idle_mates(tables: Tables) -> Iterator[Fault]:
    spawning_seasons = season_names(tables, "spawn")
    for position, mates in enumerate(tables.mates):
        seasons = [season for season in spawning_seasons if selects(mates.season, season)]
        if not seasons:
            yield Fault(("mates", position), 'has no effect: its seasons lack the process "spawn".')
            continue
        for later in tables.mates[position + 1 :]:
            seasons = [season for season in seasons if not selects(later.season, season)]
        if not seasons:
            yield Fault(("mates", position), "has no effect: a later entry replaces it.")


def _idle_recruitment(tables: Tables) -> Iterator[Fault]:
    environment = tables.environment
    is_drawn = isinstance(environment.recruitment, Beta)
    for position, correlation in enumerate(environment.correlation):
        if "recruitment" in correlation.between and not is_drawn:
            key = ("environment", "correlation", position)
            yield Fault(key, "has no effect: recruitment is not drawn at random.")
    if environment.recruitment and not season_names(tables, "spawn"):
        problem = 'has no effect: no season has the process "spawn".'
        yield Fault(("environment", "recruitment"), problem)
