"""Where to cut a genotype whose two alleles are one number, which can have lost its leading zeros."""

import re
from collections.abc import Collection

_IN_DOUBT = re.compile(r"[1-9]0[0-9]{2}")


def could_be_cut_either_way(genotypes: Collection[str]) -> bool:
    """A spreadsheet writes 001002 as 1002, which could also be the alleles 10 and 02."""
    return all(_IN_DOUBT.fullmatch(genotype) for genotype in genotypes)


def digits_of_an_allele(genotypes: Collection[str]) -> int:
    """Return 2 or 3, from the recorded genotypes of one locus."""
    if any(len(genotype) > 4 for genotype in genotypes):
        return 3
    if not could_be_cut_either_way(genotypes):
        return 2

    def alleles(digits: int) -> set[int]:
        return {int(half) for both in genotypes for half in (both[:-digits], both[-digits:])}

    # A wrong cut makes two alleles of one, according to whether it comes first or second.
    return min((2, 3), key=lambda digits: len(alleles(digits)))


def cut_in_words(digits: int) -> str:
    reading = "1 and 2" if digits == 3 else "10 and 2"
    return (
        f"a genotype such as 1002 is taken as the alleles {reading}, at the loci where that gives "
        "no more alleles than the other way."
    )
