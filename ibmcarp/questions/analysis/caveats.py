"""Notes on what lambda leaves out of a scenario, or takes for granted."""

from collections.abc import Iterator

from ibmcarp.questions.analysis.subject import Subject
from ibmcarp.words import listed, spans
from ipmref.internal import held, processes
from ipmref.resolved import resolve
from ipmref.scenario import Series

_WORTHLESS = 1e-9  # a reproductive value
_TIMED = ("harvest", "mortality", "barrier", "move", "disperse", "settle", "change")
_MOST_NAMED = 4


def caveats(subject: Subject) -> list[str]:
    """Those that can make lambda mislead come first. None has a value, so a sweep's variants share them."""
    return [*caveats_on_one_year(subject), *_on_other_years(subject)]


def caveats_on_one_year(subject: Subject) -> list[str]:
    notes: list[str] = []
    if subject.growth_rate > 0:
        notes += [*_on_breeding(subject), *_on_mates(subject), *_on_empty_nodes(subject)]
    return [*notes, *_on_density(subject)]


def _on_breeding(subject: Subject) -> Iterator[str]:
    if subject.life.elasticity_of_f > 0:
        return
    if subject.life.growth_of_breeders > 0:
        yield (
            "Where no daughter is born to the stable structure, lambda is only the survival of females "
            "that will never breed, and does not answer to recruitment. Those that can breed decline "
            "faster."
        )
    elif subject.system.reads_stock:
        yield (
            "With next to no fish, no daughter is born, as under an Allee effect. Lambda is then only "
            "their survival, and a larger population may grow."
        )


def _on_mates(subject: Subject) -> Iterator[str]:
    """Lambda puts males in every node, and they never quite die out."""
    yearly = subject.yearly
    groups = subject.system.groups
    spawning = [season for season in yearly.seasons if season.per_egg.any()]
    if "male" not in groups or not spawning:
        return
    matings = [season.season[processes.mating.Sires].mating for season in spawning]
    if not any(mating.crosses[:, :, groups.index("male")].any() for mating in matings):
        return
    if not any(season.per_egg[..., groups.index("male")].any() for season in spawning):
        yield (
            "Lambda takes it that there are males, but none is born. Real fish stop breeding when "
            "the last male dies."
        )
    elif _males_are_missing(subject):
        yield (
            "Lambda takes it that there are males in every node at first. The initial males never "
            "reach some females that it has breeding."
        )


def _males_are_missing(subject: Subject) -> bool:
    """Follow where the initial fish can ever be, and compare the daughters that they could have."""
    system = subject.system
    female = subject.yearly.female
    occupied = system.initial > 0
    if not occupied[:, female].any():
        return False
    while True:
        fish = subject.rare.fish.sum() * occupied / occupied.sum()
        seasons, ways = held.held_year(
            system,
            subject.year,
            subject.draws,
            fish,
            without=held.without_releases_or_watches,
            mates_found=True,
        )
        reached = occupied | (ways[-1].after > 0)
        if (reached == occupied).all():
            break
        occupied = reached
    for really, as_taken, way in zip(seasons, subject.yearly.seasons, ways, strict=True):
        if spawning := really.season.find(processes.spawning.Spawning):
            lay_eggs = (way.after_moves * spawning.fecundity)[:, female].any(axis=(1, 2))
            are_unmated = as_taken.per_egg[:, female].any(axis=1) & ~really.per_egg[:, female].any(
                axis=1
            )
            if (lay_eggs & are_unmated).any():
                return True
    return False


def _on_empty_nodes(subject: Subject) -> Iterator[str]:
    """The stable structure is that of the best nodes, whether or not fish can get to them."""
    life = subject.life
    females = subject.system.initial[:, subject.yearly.female]
    if not females.any() or (life.value * females).sum() > _WORTHLESS * females.sum():
        return
    where = ""
    if len(subject.scenario.nodes) > 1:
        elasticity = (life.stable * life.value).sum(axis=(1, 2))
        where = f', which comes of the fish in node "{subject.scenario.nodes[elasticity.argmax()]}"'
    yield (
        f"The initial females never come to the stable structure{where}. Lambda is not the rate at "
        "which they would grow."
    )


def _on_density(subject: Subject) -> Iterator[str]:
    if subject.rare.is_one_fish:
        yield (
            "Lambda has no limit as the fish become rare, since a formula reads a total as a power "
            "or a logarithm does. It is taken with the totals of one fish."
        )
    elif subject.depends_on_density:
        yield "Lambda is that of fish which are too few to crowd each other."
    tables = resolve(subject.scenario).in_year(subject.year).tables
    if any(harvest.quota and harvest.acts_in(subject.year) for harvest in tables.harvest):
        yield "So few fish cannot fill a fixed quota, so lambda takes it at its max_f."
    if any(vars(entry).get("when") for table in _TIMED for entry in getattr(tables, table)):
        yield "Lambda has the controls whose `when` holds with next to no fish, and leaves out the others."
    if any(life.mate_finding != "none" for life in resolve(subject.scenario).lives("spawn")):
        yield "Lambda takes it that females find mates, however few, and leaves out mate_finding."


def _on_other_years(subject: Subject) -> Iterator[str]:
    scenario = subject.scenario
    start = scenario.calendar_start
    year = start + subject.year
    idle = {}
    passing = []
    for table in _TIMED:
        for position, entry in enumerate(getattr(scenario, table)):
            stop = scenario.years if entry.last_year is None else entry.last_year + 1
            years = range(start + entry.first_year, start + min(stop, scenario.years))
            if not years:
                continue
            name = f"{table}[{position}] ({spans(years)})"
            if year not in years:
                idle[name] = years.start
            elif years.stop < start + scenario.years:
                passing.append(name)
    if idle:
        yield (
            f"Lambda is for the rules of year {year}, which leaves out {listed(list(idle), _MOST_NAMED)}. "
            f"Choose another with --year, such as --year {next(iter(idle.values()))}."
        )
    if passing:
        yield f"Lambda takes {listed(passing, _MOST_NAMED)} as going on for ever."

    resolved = resolve(scenario)
    effects = scenario.environment.year_effects
    by_year = isinstance(scenario.environment.recruitment, Series)
    by_year |= effects is not None and not effects.resample
    if by_year or any(epoch.reads.year for epoch in resolved.epochs):
        yield (
            f"The rates differ from year to year, and lambda is for those of year {year}. "
            "Choose another with --year."
        )
    if resolved.in_effect("release"):
        yield "Lambda is that of wild fish, and leaves out the releases."
