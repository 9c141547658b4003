"""The six groups of fish, and who is born to whom."""

from itertools import product
from typing import Literal, get_args

Group = Literal["female", "male", "yy_male", "yy_female", "sterile_male", "sterile_female"]
GROUPS: tuple[Group, ...] = get_args(Group)

SEX_OF: dict[Group, str] = {
    "female": "female",
    "male": "male",
    "yy_male": "male",
    "yy_female": "female",
    "sterile_male": "male",
    "sterile_female": "female",
}
GENOTYPE_OF: dict[Group, str] = {
    "female": "XX",
    "male": "XY",
    "yy_male": "YY",
    "yy_female": "YY",
    "sterile_male": "sterile",
    "sterile_female": "sterile",
}

WILD: tuple[Group, ...] = ("female", "male")
MOTHERS: tuple[Group, ...] = ("female", "yy_female")
SIRES: tuple[Group, ...] = ("male", "yy_male", "sterile_male")


def offspring(mother: Group, sire: Group, female_fraction: float) -> dict[Group, float]:
    """Return the share of a cross's eggs that each group of recruits gets, where it is not 0."""
    if sire == "sterile_male":
        return {}
    x_sperm = female_fraction if sire == "male" else 0.0  # the share of sperm that bear an X
    shares: dict[Group, float]
    if mother == "female":
        shares = {"female": x_sperm, "male": 1 - x_sperm}
    else:
        shares = {"male": x_sperm, "yy_male": 1 - x_sperm}
    return {group: share for group, share in shares.items() if share > 0}


def with_descendants(groups: set[Group], matings: set[tuple[bool, float]]) -> set[Group]:
    """Return these groups, and all that can be born of them.

    Each of `matings` is whether a male is needed, and the female fraction.
    """
    found = set(groups)
    for _generation in GROUPS:
        for needs_male, female_fraction in matings:
            sires: set[Group] = {"male"}
            if needs_male:
                sires = found.intersection(SIRES)
            for mother, sire in product(found.intersection(MOTHERS), sires):
                found.update(offspring(mother, sire, female_fraction))
    return found
