"""What the rules share: the order of those that depend on others, and some of their words."""

from collections.abc import Collection, Iterable, Iterator

from ipmref.scenario.base import suggest
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.tables import Tables, season_names

NO_PLUS_AGE = Fault(
    ("plus_age",), "is missing, and growth by age needs it. Give the oldest age class."
)


def in_turn(*rules: Iterator[Fault]) -> Iterator[Fault]:
    """Yield the faults of the first rule that has any. Each can rely on those before it.

    A rule is a generator of faults, so none of it runs until its turn.
    """
    for rule in rules:
        faults = list(rule)
        if faults:
            yield from faults
            return


def missing_rate(name: str, needed_by: str) -> Fault:
    return Fault(("life", name), f"is missing, and {needed_by} needs it. Add it.")


def unknown_names(
    key: Key, names: str | Iterable[str] | None, known: Collection[str], kind: str
) -> Iterator[Fault]:
    """Yield a fault for each name that is not among the known ones of its kind, such as "node"."""
    if isinstance(names, str):
        names = [names]
    for name in names or ():
        if name not in known:
            yield Fault(key, f'names "{name}", which is not a {kind}. {suggest(name, known)}')


def unknown_nodes_and_seasons(
    tables: Tables, entry: Key, nodes: Iterable[str] | None, seasons: Iterable[str] | None
) -> Iterator[Fault]:
    """Check the `node` and the `season` of the entry with this key."""
    yield from unknown_names((*entry, "node"), nodes, tables.nodes, "node")
    yield from unknown_names((*entry, "season"), seasons, season_names(tables), "season")


def one_for_all_nodes(tables: Tables, key: Key) -> str:
    """Say why the value at a key cannot differ between nodes, or nothing if it can."""
    if key[0] == "barrier" and key[2:3] == ("when",):
        return "a barrier is on or off for both its sides"
    is_of_a_quota = key[0] == "harvest" and key[2:3] in (("quota",), ("max_f",))
    if is_of_a_quota and len(tables.harvest[int(key[1])].node or tables.nodes) > 1:
        return "a quota is one for all its nodes"
    return ""
