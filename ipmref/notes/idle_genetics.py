"""Notes on keys of [genetics] that have no effect."""

from collections.abc import Iterator

from ipmref.notes.idle_controls import too_late
from ipmref.resolved import Resolved
from ipmref.scenario.faults import Fault
from ipmref.scenario.genetics import Genetics


def idle_genetics(resolved: Resolved) -> Iterator[Fault]:
    genetics = resolved.tables.genetics
    years = resolved.tables.years
    if genetics is None:
        return
    has_numbered_loci = isinstance(genetics.loci, int) and genetics.loci > 0
    if genetics.alleles != Genetics().alleles and not has_numbered_loci:
        yield Fault(("genetics", "alleles"), "has no effect unless loci is a number above 0.")
    if genetics.transmission and not any(source.infected for source in genetics.source):
        yield Fault(("genetics", "transmission"), "has no effect: no source is infected.")
    if genetics.start_year >= years:
        yield Fault(("genetics", "start_year"), "is past the run, so nothing is inherited.")
    has_releases = bool(resolved.in_effect("release"))
    for position, source in enumerate(genetics.source):
        if source.origin == "released" and not has_releases:
            yield Fault(("genetics", "source", position), "has no effect: no fish is released.")
    for position, selection in enumerate(genetics.selection):
        if selection.first_year >= years:
            yield Fault(("genetics", "selection", position), too_late(resolved.tables))
