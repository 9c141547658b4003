"""A random [genetics] table for a scenario's other keys."""

from ipmref.scenario.genetics import UNKNOWN_ALLELE
from ipmref.scenario.groups import GROUPS
from validation.generated.values import Keys, Values


def genetics(draw: Values, keys: Keys) -> Keys:
    alleles = draw.randint(2, 5)
    loci = draw.choice([2, 2, 3, 3, 9, 9, 70])  # Under 8, and over 64, take paths of their own.
    table: Keys = {"loci": loci, "alleles": alleles}
    labels = list(range(1, alleles + 1))
    if draw.often(0.3):
        labels = [100 + 4 * allele for allele in labels]
        table = {"loci": [{"name": f"Ots{locus}", "alleles": labels} for locus in range(loci)]}
    form = draw.choice(["k_allele", "forward", "backward", "stepwise"])
    table |= draw.optional(0.4, snps=2, haplotypes=3, start_year=1, transmission=0.6)
    table |= draw.optional(0.6, mutation={"form": form, "rate": 0.02})
    all_labels = [labels] * loci + [[1, 2]] * table.get("snps", 0)
    table["source"] = [_source(draw, keys, table, all_labels) for _ in range(draw.randint(0, 2))]
    if not draw.with_ipm:
        table |= draw.optional(0.4, lethal_equivalents=draw.between(1, 12))
        entries = (_selection(draw, keys) for _ in range(draw.randint(0, 3)))
        table["selection"] = [entry for entry in entries if entry]
    return table


def _source(draw: Values, keys: Keys, table: Keys, labels: list[list[int]]) -> Keys:
    origin = draw.choice(["initial", "released"])
    source = draw.optional(
        0.4, node=draw.some(keys["nodes"]), group=draw.some(GROUPS), origin=origin
    )
    source |= draw.optional(0.4, hybrid_index=0.25, infected=0.3)
    if "haplotypes" in table:
        source |= draw.optional(0.6, haplotypes=[0.5, 0, 0.5])
    if draw.often(0.5):
        source["frequencies"] = [[0.7, 0.3] + [0] * (len(own) - 2) for own in labels]
    elif draw.often(0.7):
        source["genotypes"] = [
            [draw.choice([*own, UNKNOWN_ALLELE]) for own in labels for _ in range(2)]
            for _ in range(3)
        ]
    return source


def _selection(draw: Values, keys: Keys) -> Keys | None:
    """Return None if the scenario lacks what the chosen kind of selection acts on."""
    matures = "maturation" in keys["life"]
    names = [season["name"] for season in keys["season"]]
    seasons = {
        "survival": [s["name"] for s in keys["season"] if "survive" in s["processes"]],
        "growth": [s["name"] for s in keys["season"] if "grow" in s["processes"]],
        "maturation": names[-1:] if matures else [],
        "stray": [entry.get("season", names) for entry in keys.get("homing", ())],
    }
    on = draw.choice(list(seasons))
    if not seasons[on]:
        return None
    loci = [1] if on == "growth" else draw.choice([[1], [2], [1, 2], [2, 1]])
    if on == "growth":
        values = [draw.growth(needs_plus_age="plus_age" in keys) for _ in range(3)]
    else:
        values = [draw.curve(0.5, 1) for _ in range(3 ** len(loci))]
    entry = {"on": on, "loci": loci, "values": values}
    entry |= draw.optional(0.3, node=draw.some(keys["nodes"]), season=seasons[on][0])
    entry |= draw.optional(0.3, first_year=1, last_year=2)
    if on == "survival" and matures:
        entry |= draw.optional(0.7, mature_only=True)
    return entry
