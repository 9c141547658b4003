"""The keys of [genetics]."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from ipmref.scenario.base import (
    Name,
    NonNegative,
    OneOrMore,
    Part,
    Probability,
    Raw,
    Switch,
    Whole,
    Year,
)
from ipmref.scenario.controls import Seasonal
from ipmref.scenario.curves import Curve, read_curve
from ipmref.scenario.groups import Group
from ipmref.scenario.growth import NamedGrowth, read_growth

LINEAGE_LOCI = 32  # hidden loci, by which inbreeding is told
MOST_LOCI = 10_000

Label = Annotated[Whole, Field(ge=1, le=999)]
UNKNOWN_ALLELE = 0  # in a genotype: it is drawn from the frequencies of the known ones
Genotype = tuple[Annotated[Whole, Field(ge=UNKNOWN_ALLELE, le=999)], ...]  # two alleles a locus


class Locus(Part):
    """Its alleles are numbers, such as sizes in base pairs. A stepwise mutation goes to the next."""

    name: Name
    alleles: Annotated[tuple[Label, ...], Field(min_length=1, max_length=255)]

    @model_validator(mode="after")
    def _alleles_differ(self) -> Self:
        if len(set(self.alleles)) < len(self.alleles):
            raise ValueError("lists an allele twice. Give each once.")
        return self


class Mutation(Part):
    form: Literal["k_allele", "forward", "backward", "stepwise"]
    rate: Annotated[float, Field(strict=True, ge=0, lt=1)]


class Source(Part):
    """Where the genes of stocked fish come from. Later ones win."""

    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    origin: Literal["initial", "released"] | None = None
    frequencies: tuple[tuple[NonNegative, ...], ...] | None = None  # [locus][allele]
    genotypes: Annotated[tuple[Genotype, ...], Field(min_length=1)] | None = None
    haplotypes: tuple[NonNegative, ...] | None = None
    hybrid_index: Probability | None = None
    infected: Probability = 0.0


def _read_variant(raw: Raw) -> NamedGrowth | Curve:
    """Read what one genotype has in place of a rate: a form of growth, or a curve."""
    growth_forms = ("walford", "von_bertalanffy", "at_age", "von_bertalanffy_age", "temperature")
    has_growth_form = isinstance(raw, dict) and raw.get("form") in growth_forms
    if has_growth_form or raw == "none":
        return read_growth(raw)
    return read_curve(raw)


def _as_list(raw: Raw) -> list[Raw]:
    if isinstance(raw, list):
        return raw
    return [raw]


class Selection(Seasonal):
    """`values` are for AA, Aa and aa, where A is a locus's first allele; for two loci, AABB, AABb, AAbb..."""

    on: Literal["survival", "maturation", "growth", "stray"]
    loci: Annotated[
        tuple[Whole | Name, ...], Field(min_length=1, max_length=2), BeforeValidator(_as_list)
    ]
    values: tuple[Annotated[Raw, PlainValidator(_read_variant)], ...]
    node: OneOrMore[Name] | None = None
    mature_only: Switch = False


class GeneLayout(NamedTuple):
    """A fish's genes take `words` of 8 bytes."""

    words: int
    hybrid: int  # the place of the hybrid index, in 4 bytes
    lineage: int  # that of the lineage loci, in 2 bytes; 0 without them


_COUNT: TypeAdapter[int] = TypeAdapter(Annotated[Whole, Field(ge=0, le=MOST_LOCI)])
_LOCI: TypeAdapter[tuple[Locus, ...]] = TypeAdapter(
    Annotated[tuple[Locus, ...], Field(max_length=MOST_LOCI)]
)


def _read_loci(raw: Raw) -> int | tuple[Locus, ...]:
    if isinstance(raw, list):
        return _LOCI.validate_python(raw)
    return _COUNT.validate_python(raw)


class Genetics(Part):
    loci: Annotated[int | tuple[Locus, ...], PlainValidator(_read_loci)] = 0
    alleles: Annotated[Whole, Field(ge=2, le=255)] = 10
    snps: Annotated[Whole, Field(ge=0, le=MOST_LOCI)] = 0
    haplotypes: Annotated[Whole, Field(ge=0, le=255)] = 0
    start_year: Year = 0
    mutation: Mutation | None = None
    lethal_equivalents: Annotated[float, Field(strict=True, ge=0, le=2 * LINEAGE_LOCI)] = 0.0
    transmission: Probability = 0.0
    source: tuple[Source, ...] = ()
    selection: tuple[Selection, ...] = ()

    @property
    def named_loci(self) -> tuple[Locus, ...]:
        """The microsatellites, and then the SNPs."""
        if isinstance(self.loci, tuple):
            microsatellites = self.loci
        else:
            microsatellites = _numbered_loci("L", self.loci, self.alleles)
        return microsatellites + _numbered_loci("S", self.snps, alleles=2)

    def locus_index(self, locus: int | str) -> int:
        """Loci are named, or numbered from 1. Raises ValueError for an unknown one."""
        names = [known.name for known in self.named_loci]
        if isinstance(locus, str):
            return names.index(locus)
        return range(1, len(names) + 1).index(locus)

    @property
    def selected(self) -> list[int]:
        """The positions of the loci under selection, in the order that they are first named."""
        positions: list[int] = []
        for entry in self.selection:
            positions += [self.locus_index(locus) for locus in entry.loci]
        return list(dict.fromkeys(positions))

    @property
    def felt(self) -> list[str]:
        """The ways in which genes bear on fates. With none, they are neutral."""
        found = []
        if self.selection:
            found.append("selection")
        if self.lethal_equivalents:
            found.append("inbreeding depression")
        return found

    @property
    def layout(self) -> GeneLayout:
        """A byte for each of a locus's two alleles, and one for the haplotype, come first.

        The hybrid index has the next whole slot of 4 bytes. The lineage loci follow, with 2 bytes
        for each of a locus's two copies.
        """
        allele_bytes = 2 * len(self.named_loci) + 1
        hybrid = math.ceil(allele_bytes / 4)
        slots = hybrid + 1
        lineage = 0
        if self.lethal_equivalents:
            lineage = 2 * slots
            slots += LINEAGE_LOCI
        return GeneLayout(words=math.ceil(slots / 2), hybrid=hybrid, lineage=lineage)


def _numbered_loci(letter: str, count: int, alleles: int) -> tuple[Locus, ...]:
    """Return loci such as L1 and L2, each with the alleles from 1 to `alleles`."""
    labels = tuple(range(1, alleles + 1))
    names = [f"{letter}{number}" for number in range(1, count + 1)]
    return tuple(Locus.model_construct(name=name, alleles=labels) for name in names)
