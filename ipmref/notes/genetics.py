"""Keys of [genetics] that have no effect."""

from collections.abc import Iterator

from ipmref.scenario.faults import Fault
from ipmref.scenario.genetics import Genetics


def idle_genetics(genetics: Genetics | None, years: int, releases: bool) -> Iterator[Fault]:
    if genetics is None:
        return
    late = f"has no effect: the run's last year is {years - 1}."
    if genetics.alleles != Genetics().alleles and not (
        isinstance(genetics.loci, int) and genetics.loci
    ):
        yield Fault(("genetics", "alleles"), "has no effect unless loci is a number above 0.")
    if genetics.transmission and not any(source.infected for source in genetics.source):
        yield Fault(("genetics", "transmission"), "has no effect: no source is infected.")
    if genetics.start_year >= years:
        yield Fault(("genetics", "start_year"), "is past the run, so nothing is inherited.")
    for position, source in enumerate(genetics.source):
        if source.origin == "released" and not releases:
            yield Fault(("genetics", "source", position), "has no effect: no fish is released.")
    for position, entry in enumerate(genetics.selection):
        if entry.first_year >= years:
            yield Fault(("genetics", "selection", position), late)
