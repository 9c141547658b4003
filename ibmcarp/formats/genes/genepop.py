"""Reading a GENEPOP file: a title, the names of the loci, and then each population after "Pop"."""

import re
from pathlib import Path
from typing import NamedTuple

from ibmcarp.errors import InputError
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.genes.converted import Line, allele_headings, converted_table
from ibmcarp.formats.genes.genotypes import NUMBERED
from ibmcarp.formats.genes.joined import could_be_cut_either_way, cut_in_words, digits_of_an_allele
from ibmcarp.formats.sheets import Row
from ibmcarp.formats.table import Table

_POP = re.compile(r"pop\b[^,]*[,\s]*", re.IGNORECASE)
_FISH = re.compile(r"(?P<label>[^,]*),[\s,]*(?P<genotypes>(?:[0-9]{2,6}[\s,]*)+)")
_GENOTYPE = re.compile(r"[0-9]+")
_MORE_GENOTYPES = re.compile(r"[0-9\s]+")


class _Fish(NamedTuple):
    line_number: int
    label: str
    genotypes: list[str]  # at each locus, the digits of both alleles


class _Population(NamedTuple):
    title: str  # what follows "Pop" on its line
    fish: list[_Fish]


def first_population(lines: list[Line]) -> int | None:
    """Return where the first population starts, after the title and the loci. None if nowhere."""
    for position in range(2, len(lines) - 1):
        if _POP.fullmatch(lines[position].text) and _FISH.match(lines[position + 1].text):
            return position
    return None


def read_genepop(path: Path, lines: list[Line], start: int, choices: Choices) -> Table:
    """`start` is where the first population starts."""
    loci = _loci(lines, start)
    populations = _populations(path, lines[start:])
    heading = "population"
    names = [_name_of(population) for population in populations]
    if "" in names or len(set(names)) < len(names):
        heading = NUMBERED
        names = [str(number) for number in range(1, len(names) + 1)]

    every_fish = [fish for population in populations for fish in population.fish]
    for fish in every_fish:
        _require_diploid(path, fish, len(loci))
    by_locus = zip(*(fish.genotypes for fish in every_fish), strict=True)
    have_lost_zeros = [_has_lost_zeros(set(genotypes)) for genotypes in by_locus]

    rows: list[Row] = [(0, ["sample", heading, *allele_headings(loci)])]
    for name, population in zip(names, populations, strict=True):
        for fish in population.fish:
            alleles = _alleles(fish, have_lost_zeros)
            rows.append((fish.line_number, [fish.label, name, *alleles]))
    table = converted_table(path, rows, choices, "It is a GENEPOP file.")
    if any(have_lost_zeros):
        fix = "If that is wrong, give each allele three digits."
        table.ledger.cautions.append(f"{cut_in_words(3)} {fix}")
    return table


def _loci(lines: list[Line], start: int) -> list[str]:
    loci = _names_on(lines[1:start])
    first_fish = _FISH.match(lines[start + 1].text)
    starts_with_empty_line = lines[0].number > 1
    if starts_with_empty_line and first_fish:
        genotypes = _GENOTYPE.findall(first_fish["genotypes"])
        if len(genotypes) > len(loci):
            return _names_on(lines[:start])  # The title is that empty line.
    return loci


def _names_on(lines: list[Line]) -> list[str]:
    names = []
    for line in lines:
        for name in line.text.split(","):
            if name.strip():
                names.append(name.strip())
    return names


def _populations(path: Path, lines: list[Line]) -> list[_Population]:
    """Return the populations that have fish. The first of the lines is a "Pop"."""
    populations = []
    members: list[_Fish] = []  # of the latest population
    for line in lines:
        if _POP.fullmatch(line.text):
            title = line.text[len("pop") :].strip(" \t,:_-")
            members = []
            populations.append(_Population(title, members))
        elif fish := _FISH.fullmatch(line.text):
            genotypes = _GENOTYPE.findall(fish["genotypes"])
            members.append(_Fish(line.number, fish["label"].strip(), genotypes))
        elif members and _MORE_GENOTYPES.fullmatch(line.text):  # A long genotype goes on.
            members[-1].genotypes.extend(line.words)
        else:
            raise InputError(
                f'{path}, row {line.number}: give a label, a comma and genotypes, or "Pop".'
            )
    return [population for population in populations if population.fish]


def _name_of(population: _Population) -> str:
    """With no title, a population is named by its last fish, less a number that counts the fish."""
    if population.title:
        return population.title
    last_label = population.fish[-1].label
    is_shared = all(fish.label == last_label for fish in population.fish)
    if is_shared and not re.search(r"_[0-9]+$", last_label):
        return last_label
    return re.sub(r"[_ -]?[0-9]+$", "", last_label)


def _require_diploid(path: Path, fish: _Fish, locus_count: int) -> None:
    are_diploid = all(len(genotype) in (4, 6) for genotype in fish.genotypes)
    if len(fish.genotypes) != locus_count or not are_diploid:
        raise InputError(
            f"{path}, row {fish.line_number}: give {locus_count} diploid genotypes, one for each "
            "locus, with 4 or 6 digits in each."
        )


def _has_lost_zeros(genotypes: set[str]) -> bool:
    """Say whether a locus's genotypes of four digits once had six, as before a spreadsheet saved them."""
    recorded = {genotype for genotype in genotypes if int(genotype)}
    short = {genotype for genotype in recorded if len(genotype) == 4}
    return bool(short) and could_be_cut_either_way(short) and digits_of_an_allele(recorded) == 3


def _alleles(fish: _Fish, have_lost_zeros: list[bool]) -> list[str]:
    """Return the two halves of each of a fish's genotypes."""
    alleles = []
    for written, has_lost_zeros in zip(fish.genotypes, have_lost_zeros, strict=True):
        genotype = written.zfill(6) if has_lost_zeros else written
        half = len(genotype) // 2
        alleles += [genotype[:half], genotype[half:]]
    return alleles
