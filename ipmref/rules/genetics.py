"""The rules of [genetics] that need the rest of the scenario."""

from collections.abc import Iterator

from ipmref.resolved import Epoch, selects
from ipmref.scenario.base import suggest
from ipmref.scenario.curves import Curve, evaluate, probe
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.genetics import UNKNOWN_ALLELE, Genetics, Selection, Source
from ipmref.scenario.growth import AtAge, ByTemperature, VonBertalanffyAge

SUM_TOLERANCE = 0.005  # Published frequencies are rounded.


def genetic_conflicts(genetics: Genetics, written: Epoch) -> Iterator[Fault]:
    names = [locus.name for locus in genetics.named_loci]
    tables = written.tables
    if not names or len({*names, "haplotype"}) <= len(names):
        yield Fault(
            ("genetics", "loci"),
            "needs at least one locus, each with a name of its own. Give loci or snps.",
        )
        return
    if any(life.mating == "none" for life in written.whole.lives("spawn")):
        yield Fault(("genetics",), 'needs fathers. Give life.mating other than "none".')
    for table in ("source", "selection"):
        for position, entry in enumerate(getattr(genetics, table)):
            key = "genetics", table, position
            for axis, known in (
                ("node", tables.nodes),
                ("season", [season.name for season in tables.season]),
            ):
                for name in set(getattr(entry, axis, None) or ()).difference(known):
                    yield Fault(
                        (*key, axis),
                        f'names "{name}", which is not a {axis}. {suggest(name, known)}',
                    )
            yield from (
                _source(genetics, entry, key)
                if table == "source"
                else _selection(genetics, entry, key, written)
            )
    if len({locus for entry in genetics.selection for locus in _known(genetics, entry)}) > 2:
        yield Fault(("genetics", "selection"), "names more than two loci. Select at one or two.")


def _shares(key: Key, shares: tuple[float, ...], count: int, of: str) -> Iterator[Fault]:
    if len(shares) != count:
        yield Fault(key, f"has {len(shares)} values. Give one for each of the {count} {of}.")
    elif abs(sum(shares) - 1) > SUM_TOLERANCE:
        yield Fault(key, f"sums to {sum(shares):.4g}. Make it sum to 1.")


def _source(genetics: Genetics, source: Source, key: Key) -> Iterator[Fault]:
    loci = genetics.named_loci
    if source.frequencies is not None and source.genotypes:
        yield Fault(key, "has both frequencies and genotypes. Give one.")
    if source.frequencies is not None and len(source.frequencies) != len(loci):
        yield Fault(
            (*key, "frequencies"), f"has {len(source.frequencies)} loci. Give all {len(loci)}."
        )
    for k, (shares, locus) in enumerate(zip(source.frequencies or (), loci, strict=False)):
        yield from _shares(
            (*key, "frequencies", k), shares, len(locus.alleles), f"alleles of {locus.name}"
        )
    if source.haplotypes is not None:
        yield from _shares(
            (*key, "haplotypes"), source.haplotypes, genetics.haplotypes, "in genetics.haplotypes"
        )
    for row, fish in enumerate(source.genotypes or ()):
        if len(fish) != 2 * len(loci) or any(
            allele != UNKNOWN_ALLELE and allele not in loci[k // 2].alleles
            for k, allele in enumerate(fish)
        ):
            yield Fault(
                (*key, "genotypes", row),
                f"needs two known alleles for each of the {len(loci)} loci. Correct it.",
            )
            return


def _known(genetics: Genetics, entry: Selection) -> list[int]:
    try:
        return [genetics.locus_index(locus) for locus in entry.loci]
    except ValueError:
        return []


def _selection(genetics: Genetics, entry: Selection, key: Key, written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    lives = written.lives()
    if len(set(_known(genetics, entry))) < len(entry.loci):
        yield Fault(
            (*key, "loci"),
            f"needs different, known loci. {suggest('', [locus.name for locus in genetics.named_loci])}",
        )
    if len(entry.values) != 3 ** len(entry.loci) or (entry.on == "growth" and len(entry.loci) > 1):
        yield Fault(
            (*key, "values"), "needs 3 values for one locus, or 9 for two. Growth takes one locus."
        )
    seasons = [season for season in tables.season if selects(entry.season, season.name)]
    needs = {
        "survival": (
            any("survive" in season.processes for season in seasons),
            'a season with "survive"',
        ),
        "growth": (any("grow" in season.processes for season in seasons), 'a season with "grow"'),
        "maturation": (
            all(life.matures for life in lives) and tables.season[-1] in seasons,
            "life.maturation, and the last season",
        ),
        "stray": (
            any(selects(h.season, s.name) for h in tables.homing for s in seasons),
            "a [[homing]] in its seasons",
        ),
    }
    if not needs[entry.on][0]:
        yield Fault((*key, "on"), f'is "{entry.on}", which needs {needs[entry.on][1]}. Add that.')
    if entry.mature_only and (entry.on != "survival" or not all(life.matures for life in lives)):
        yield Fault(
            (*key, "mature_only"),
            "is for survival, and needs life.maturation. Leave it out, or add that.",
        )
    for position, value in enumerate(entry.values):
        place = (*key, "values", position)
        if isinstance(value, Curve) == (entry.on == "growth"):
            yield Fault(
                place,
                f"must be a form of {'growth' if entry.on == 'growth' else 'curve, or a number'}. Change it.",
            )
        elif (
            isinstance(value, Curve)
            and not (
                abs(evaluate(value, *probe([value], tables.length.min, tables.length.max)) - 0.5)
                <= 0.5
            ).all()
        ):
            yield Fault(place, "is not a probability at every length. Keep it from 0 to 1.")
        elif (
            isinstance(value, AtAge | VonBertalanffyAge | ByTemperature) and tables.plus_age is None
        ):
            yield Fault(
                ("plus_age",), "is missing, and growth by age needs it. Give the oldest age class."
            )
        elif isinstance(value, ByTemperature) and any(
            life.temperature is None for life in written.lives("grow")
        ):
            yield Fault(
                ("life", "temperature"),
                'is missing, and the growth form "temperature" needs it. Add it.',
            )
