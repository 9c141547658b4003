"""Notes on what a stable start takes for the uncontrolled model."""

from collections.abc import Iterator

from ipmref.resolved import Resolved, rules_that_read_surveys
from ipmref.scenario.edit import parse_key
from ipmref.scenario.faults import Fault
from ipmref.scenario.forms import Series
from ipmref.scenario.tables import MANAGEMENT, stable_starts


def stable_notes(resolved: Resolved) -> Iterator[Fault]:
    tables = resolved.tables
    starts = stable_starts(tables)
    if not starts:
        return
    felt = "counts as natural, so the stable start allows for it. If it is a control"
    for position, mortality in enumerate(tables.mortality):
        if mortality.is_lasting and mortality.acts_in(0):
            yield Fault(("mortality", position), f"{felt}, give it a last_year.")
    rules = rules_that_read_surveys(tables)
    for table in ("move", "disperse", "homing", "settle"):
        for position, entry in enumerate(getattr(tables, table)):
            ends_early = entry.last_year is not None and entry.last_year < tables.years - 1
            is_passing = ends_early or entry.when is not None
            if is_passing and entry.acts_in(0) and (table, position) not in rules:
                yield Fault(
                    (table, position),
                    "counts as having always acted as it does in the first year, so the stable "
                    "start allows for it. If it is a passing event, begin it a year later.",
                )
    for position, change in enumerate(tables.change):
        if change.acts_in(0) and parse_key(change.key)[0] not in MANAGEMENT:
            yield Fault(("change", position), f"{felt}, begin it a year later.")

    environment = tables.environment
    in_order = []
    if isinstance(environment.recruitment, Series):
        in_order.append("recruitment")
    if environment.year_effects and not environment.year_effects.resample:
        in_order.append("year_effects")
    for key in in_order:
        yield Fault(
            ("environment", key),
            "sets the stable start by its mean over all its years, the later ones too. Write a "
            "decline or a failure that is still to come as a [[change]].",
        )

    started: set[str] = set()
    for position, start in starts.items():
        nodes = start.node or tables.nodes
        if not started.isdisjoint(nodes):
            yield Fault(("initial", position), "adds a second stable start to a node. Both count.")
        started.update(nodes)
