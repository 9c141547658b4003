"""The six groups of fish, and who is born to whom."""

from typing import Literal, get_args

Group = Literal["female", "male", "yy_male", "yy_female", "sterile_male", "sterile_female"]
GROUPS: tuple[Group, ...] = get_args(Group)

SEX = {group: "female" if group.endswith("female") else "male" for group in GROUPS}
GENOTYPE = dict(zip(GROUPS, ("XX", "XY", "YY", "YY", "sterile", "sterile"), strict=True))

MOTHERS: tuple[Group, ...] = ("female", "yy_female")
SIRES: tuple[Group, ...] = ("male", "yy_male", "sterile_male")


def offspring(mother: Group, sire: Group, female_fraction: float) -> dict[Group, float]:
    """Return the share of a cross's eggs that each group of recruits gets, where it is not 0."""
    if sire == "sterile_male":
        return {}
    x_sperm = female_fraction if sire == "male" else 0.0
    shares: dict[Group, float] = (
        {"female": x_sperm, "male": 1 - x_sperm}
        if mother == "female"
        else {"male": x_sperm, "yy_male": 1 - x_sperm}
    )
    return {group: share for group, share in shares.items() if share > 0}
