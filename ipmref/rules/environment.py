"""The rules of [environment] that need the resolved rates."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ipmref.resolved import Epoch
from ipmref.resolved.names import names_of_whole_nodes
from ipmref.rules.shared import in_turn, one_for_all_nodes, unknown_nodes_and_seasons
from ipmref.scenario.base import Part, suggest
from ipmref.scenario.controls import Release
from ipmref.scenario.environment import Catastrophe, Environment, Vary, bounds
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.forms import Sample
from ipmref.scenario.tables import CONTROLS, NODE_LEVEL

CANNOT_VARY = ("kernel", "threshold", "stray_kernel", "stray_threshold")
_ROUNDING = 1e-9  # by which an eigenvalue of the correlations can be negative


def environment_conflicts(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    environment = tables.environment
    for position, vary in enumerate(environment.vary):
        key = ("environment", "vary", position)
        yield from unknown_nodes_and_seasons(tables, key, vary.node, vary.season)
        yield from _vary(written, key, vary)
    for position, catastrophe in enumerate(environment.catastrophe):
        key = ("environment", "catastrophe", position)
        yield from unknown_nodes_and_seasons(tables, key, catastrophe.node, catastrophe.season)
        yield from _catastrophe(written, key, catastrophe)
    yield from _unique_names(environment)
    yield from in_turn(_correlated_names(environment), _possible_correlations(environment))


def _vary(written: Epoch, key: Key, vary: Vary) -> Iterator[Fault]:
    table, *path = written.full_key(vary.key)
    if not _can_vary(written, table, tuple(path)):
        yield Fault(
            (*key, "key"),
            f'is "{vary.key}", which is not a number that can vary. '
            "Name one, such as life.survival.max, parameters.NAME or harvest[0].rate.",
        )
    elif (whole := one_for_all_nodes(written.tables, (table, *path))) and (
        vary.node or vary.by_node
    ):
        yield Fault(
            key, f"cannot differ between nodes: {whole}. Leave out node and node_correlation."
        )
    elif vary.group and table == "parameters" and path[0] in names_of_whole_nodes(written.tables):
        yield Fault(
            (*key, "group"),
            f"cannot choose for {path[0]}, which a rate of a whole node reads. Leave it out.",
        )
    elif vary.group and table == "life" and path[0] in NODE_LEVEL:
        yield Fault(
            (*key, "group"),
            f"cannot choose for {path[0]}, which belongs to a whole node. Leave it out.",
        )


def _can_vary(written: Epoch, table: str | int, path: Key) -> bool:
    """Say whether a path leads to a number of some fish's rates, or of a control."""
    if len(path) > 1 and path[1] in CANNOT_VARY:
        return False
    if table == "parameters":
        return len(path) == 1 and isinstance(written.tables.parameters.get(str(path[0])), float)
    if table == "life":
        return any(_has_number(life, path) for life in written.lives())
    if table not in CONTROLS or len(path) < 2:
        return False
    position, name, *_ = path
    entries = getattr(written.tables, table)
    if not isinstance(position, int) or position >= len(entries):
        return False
    entry = entries[position]
    if isinstance(entry, Release):
        is_split = isinstance(entry.length, Sample) or isinstance(entry.age, tuple)
        if name != "count" or is_split:
            return False
    return _has_number(entry, path[1:])


def _has_number(part: Part, path: Key) -> bool:
    try:
        bounds(part, path)
    except LookupError:
        return False
    return True


def _catastrophe(written: Epoch, key: Key, catastrophe: Catastrophe) -> Iterator[Fault]:
    if catastrophe.capacity == 1:
        return
    if catastrophe.group:
        yield Fault((*key, "capacity"), "belongs to a whole node. Leave out `group`.")
    if all(life.capacity == "none" for life in written.lives()):
        yield Fault((*key, "capacity"), "needs a life.capacity to act on. Add one.")


def _unique_names(environment: Environment) -> Iterator[Fault]:
    for name, times in Counter(environment.names).items():
        if times > 1:
            problem = f'has "{name}" twice. Give each a `name` of its own.'
            yield Fault(("environment", "vary"), problem)


def _correlated_names(environment: Environment) -> Iterator[Fault]:
    """Find the first correlation that is not between two different, known variables."""
    names = environment.names
    for position, correlation in enumerate(environment.correlation):
        first, second = correlation.between
        if first not in names or first == second:
            wrong = first
        elif second not in names:
            wrong = second
        else:
            continue
        yield Fault(
            ("environment", "correlation", position, "between"),
            f'needs two different variables, not "{wrong}". {suggest(wrong, names)}',
        )
        return


def _possible_correlations(environment: Environment) -> Iterator[Fault]:
    """A matrix of correlations has no negative eigenvalue."""
    if np.linalg.eigvalsh(environment.correlations()).min() < -_ROUNDING:
        problem = "cannot all hold at once. Bring them nearer to 0."
        yield Fault(("environment", "correlation"), problem)
