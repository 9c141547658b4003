"""The rules of [genetics] that need the rest of the scenario."""

from collections.abc import Iterator
from itertools import product

from ipmref.resolved import Epoch, Resolved, selects
from ipmref.rules.shared import NO_PLUS_AGE, in_turn, missing_rate, unknown_nodes_and_seasons
from ipmref.scenario.base import suggest
from ipmref.scenario.curves import Curve, Formula, evaluate
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.genetics import UNKNOWN_ALLELE, Genetics, Genotype, Locus, Selection, Source
from ipmref.scenario.growth import AtAge, ByTemperature, Growth, VonBertalanffyAge
from ipmref.scenario.probes import probe
from ipmref.scenario.tables import Length

SUM_TOLERANCE = 0.005  # Published frequencies are rounded.


def genetic_conflicts(resolved: Resolved) -> Iterator[Fault]:
    genetics = resolved.tables.genetics
    if genetics is not None:
        yield from in_turn(_loci(genetics), _inheritance(resolved, genetics))


def _loci(genetics: Genetics) -> Iterator[Fault]:
    names = [locus.name for locus in genetics.named_loci]
    has_repeats = len(set(names)) < len(names)
    if not names or has_repeats or "haplotype" in names:
        yield Fault(
            ("genetics", "loci"),
            "needs at least one locus, each with a name of its own. Give loci or snps.",
        )


def _inheritance(resolved: Resolved, genetics: Genetics) -> Iterator[Fault]:
    tables = resolved.tables
    if any(life.mating == "none" for life in resolved.lives("spawn")):
        yield Fault(("genetics",), 'needs fathers. Give life.mating other than "none".')
    for position, source in enumerate(genetics.source):
        key = ("genetics", "source", position)
        yield from unknown_nodes_and_seasons(tables, key, source.node, seasons=None)
        yield from _source(genetics, source, key)
    selected = set()
    for position, selection in enumerate(genetics.selection):
        key = ("genetics", "selection", position)
        yield from unknown_nodes_and_seasons(tables, key, selection.node, selection.season)
        yield from _selected_loci(genetics, selection, key)
        yield from _selection(resolved.written, selection, key)
        selected.update(_positions_if_known(genetics, selection))
    if len(selected) > 2:
        yield Fault(("genetics", "selection"), "names more than two loci. Select at one or two.")


# Sources


def _source(genetics: Genetics, source: Source, key: Key) -> Iterator[Fault]:
    loci = genetics.named_loci
    if source.frequencies is not None:
        if source.genotypes:
            yield Fault(key, "has both frequencies and genotypes. Give one.")
        yield from _frequencies((*key, "frequencies"), source.frequencies, loci)
    if source.haplotypes is not None:
        yield from _shares(
            (*key, "haplotypes"), source.haplotypes, genetics.haplotypes, "in genetics.haplotypes"
        )
    for row, genotype in enumerate(source.genotypes or ()):
        if not _fits_loci(genotype, loci):
            yield Fault(
                (*key, "genotypes", row),
                f"needs two known alleles for each of the {len(loci)} loci. Correct it.",
            )
            return


def _frequencies(
    key: Key, frequencies: tuple[tuple[float, ...], ...], loci: tuple[Locus, ...]
) -> Iterator[Fault]:
    if len(frequencies) != len(loci):
        yield Fault(key, f"has {len(frequencies)} loci. Give all {len(loci)}.")
    for position, (shares, locus) in enumerate(zip(frequencies, loci, strict=False)):
        yield from _shares((*key, position), shares, len(locus.alleles), f"alleles of {locus.name}")


def _shares(key: Key, shares: tuple[float, ...], count: int, of: str) -> Iterator[Fault]:
    if len(shares) != count:
        yield Fault(key, f"has {len(shares)} values. Give one for each of the {count} {of}.")
    elif abs(sum(shares) - 1) > SUM_TOLERANCE:
        yield Fault(key, f"sums to {sum(shares):.4g}. Make it sum to 1.")


def _fits_loci(genotype: Genotype, loci: tuple[Locus, ...]) -> bool:
    if len(genotype) != 2 * len(loci):
        return False
    for place, allele in enumerate(genotype):
        if allele != UNKNOWN_ALLELE and allele not in loci[place // 2].alleles:
            return False
    return True


# Selection


def _positions_if_known(genetics: Genetics, selection: Selection) -> set[int]:
    """Return the positions of a selection's loci, or none if any is unknown."""
    try:
        return {genetics.locus_index(locus) for locus in selection.loci}
    except ValueError:
        return set()


def _selected_loci(genetics: Genetics, selection: Selection, key: Key) -> Iterator[Fault]:
    loci = len(selection.loci)
    if len(_positions_if_known(genetics, selection)) < loci:
        names = [locus.name for locus in genetics.named_loci]
        yield Fault((*key, "loci"), f"needs different, known loci. {suggest('', names)}")
    genotypes = 3**loci
    if len(selection.values) != genotypes or (selection.on == "growth" and loci > 1):
        problem = "needs 3 values for one locus, or 9 for two. Growth takes one locus."
        yield Fault((*key, "values"), problem)


def _selection(written: Epoch, selection: Selection, key: Key) -> Iterator[Fault]:
    all_mature = all(life.matures for life in written.lives())
    lacking = _lacking(written, selection, all_mature)
    if lacking:
        yield Fault((*key, "on"), f'is "{selection.on}", which needs {lacking}. Add that.')
    if selection.mature_only and not (selection.on == "survival" and all_mature):
        yield Fault(
            (*key, "mature_only"),
            "is for survival, and needs life.maturation. Leave it out, or add that.",
        )
    for position, value in enumerate(selection.values):
        value_key = (*key, "values", position)
        if selection.on == "growth":
            yield from _selected_growth(written, value, value_key)
        else:
            yield from _selected_chance(written.tables.length, value, value_key)


def _lacking(written: Epoch, selection: Selection, all_mature: bool) -> str | None:
    """Name what a selection needs in order to act, if the scenario lacks it."""
    tables = written.tables
    seasons = [season for season in tables.season if selects(selection.season, season.name)]
    match selection.on:
        case "survival":
            if not any("survive" in season.processes for season in seasons):
                return 'a season with "survive"'
        case "growth":
            if not any("grow" in season.processes for season in seasons):
                return 'a season with "grow"'
        case "maturation":
            if not (all_mature and tables.season[-1] in seasons):
                return "life.maturation, and the last season"
        case "stray":
            pairs = product(tables.homing, seasons)
            if not any(selects(homing.season, season.name) for homing, season in pairs):
                return "a [[homing]] in its seasons"
    return None


def _selected_growth(written: Epoch, value: Growth | Curve, key: Key) -> Iterator[Fault]:
    goes_by_age = isinstance(value, AtAge | VonBertalanffyAge | ByTemperature)
    if isinstance(value, Curve):
        yield Fault(key, "must be a form of growth. Change it.")
    elif goes_by_age and written.tables.plus_age is None:
        yield NO_PLUS_AGE
    elif isinstance(value, ByTemperature):
        temperatures = [life.temperature for life in written.lives("grow")]
        if None in temperatures:
            yield missing_rate("temperature", 'the growth form "temperature"')


def _selected_chance(length: Length, value: Growth | Curve, key: Key) -> Iterator[Fault]:
    if not isinstance(value, Curve):
        yield Fault(key, "must be a form of curve, or a number. Change it.")
        return
    if isinstance(value, Formula):
        return  # It has rules of its own.
    z, age = probe([value], length.min, length.max)
    is_probability = abs(evaluate(value, z, age) - 0.5) <= 0.5
    if not is_probability.all():
        yield Fault(key, "is not a probability at every length. Keep it from 0 to 1.")
