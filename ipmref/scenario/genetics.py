"""The keys of [genetics]."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from ipmref.scenario.base import (
    Name,
    NonNegative,
    OneOrMore,
    Part,
    Probability,
    Switch,
    Whole,
    Year,
)
from ipmref.scenario.controls import Timed
from ipmref.scenario.curves import read_curve
from ipmref.scenario.groups import Group
from ipmref.scenario.growth import read_growth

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


def _read_variant(raw: Any) -> Any:
    growth_forms = ("walford", "von_bertalanffy", "at_age", "von_bertalanffy_age", "temperature")
    is_growth = raw == "none" or (isinstance(raw, dict) and raw.get("form") in growth_forms)
    return read_growth(raw) if is_growth else read_curve(raw)


class Selection(Timed):
    """`values` are for AA, Aa and aa, where A is a locus's first allele; for two loci, AABB, AABb, AAbb..."""

    on: Literal["survival", "maturation", "growth", "stray"]
    loci: Annotated[
        tuple[Whole | Name, ...],
        Field(min_length=1, max_length=2),
        BeforeValidator(lambda v: v if isinstance(v, list) else [v]),
    ]
    values: tuple[Annotated[Any, PlainValidator(_read_variant)], ...]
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


class Genetics(Part):
    loci: Annotated[
        int | tuple[Locus, ...],
        PlainValidator(lambda v: (_LOCI if isinstance(v, list) else _COUNT).validate_python(v)),
    ] = 0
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
        alleles = tuple(range(1, self.alleles + 1))
        listed = (
            self.loci
            if isinstance(self.loci, tuple)
            else [
                Locus.model_construct(name=f"L{k + 1}", alleles=alleles) for k in range(self.loci)
            ]
        )
        return (
            *listed,
            *(Locus.model_construct(name=f"S{k + 1}", alleles=(1, 2)) for k in range(self.snps)),
        )

    def locus_index(self, locus: int | str) -> int:
        """Loci are named, or numbered from 1. Raises ValueError for an unknown one."""
        names = [known.name for known in self.named_loci]
        return (
            names.index(locus) if isinstance(locus, str) else range(1, len(names) + 1).index(locus)
        )

    @property
    def selected(self) -> list[int]:
        return list(
            dict.fromkeys(
                self.locus_index(locus) for entry in self.selection for locus in entry.loci
            )
        )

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
        hybrid = (2 * len(self.named_loci) + 4) // 4
        lineage = 2 * (hybrid + 1) * bool(self.lethal_equivalents)
        return GeneLayout(-(-(hybrid + 1 + LINEAGE_LOCI * bool(lineage)) // 2), hybrid, lineage)
