"""The program's neutral loci, and the files of their frequencies."""

import json
from collections import defaultdict
from itertools import accumulate, pairwise

from ibmcarp.formats.cdmetapop import rates
from ibmcarp.formats.cdmetapop.cells import Cell
from ibmcarp.formats.cdmetapop.draft import Draft
from ibmcarp.formats.cdmetapop.model import Model
from ibmcarp.formats.cdmetapop.stockings import Stocked
from ibmcarp.formats.opener import Entry

_MOST_ALLELES = 255
_MOST_LOCI = 10_000
_MUTATIONS = {
    "random": "k_allele",
    "forward": "forward",
    "backward": "backward",
    "forwardbackward": "stepwise",
}


def genetics(draft: Draft, stockings: list[Stocked]) -> Entry:
    """Its locus 0 is our L1, and its allele 0 is our allele 1. With mtdna, the last is a haplotype."""
    model = draft.model
    alleles = _alleles(model)
    is_maternal = model.settings["mtdna"].is_yes()
    nuclear = alleles[:-1] if is_maternal else alleles
    keys: Entry = {"loci": len(nuclear), "alleles": nuclear[0]}
    if len(set(nuclear)) > 1 or nuclear[0] == 1:
        numbered = enumerate(nuclear, 1)
        keys = {
            "loci": [{"name": f"L{n}", "alleles": [*range(1, size + 1)]} for n, size in numbered]
        }
    if is_maternal:
        keys["haplotypes"] = alleles[-1]
        text = (
            "the last locus is a maternal haplotype here. The program passes on both her alleles."
        )
        model.notes.add(model.settings["mtdna"], text)
    if start_year := model.settings["startGenes"].whole(0, 1e6):
        keys["start_year"] = start_year
    keys |= _mutation(model, len(alleles))
    if sources := _sources(draft, stockings, alleles, is_maternal=is_maternal):
        keys["source"] = sources
        draft.comments["genetics", "source", 0] = "Genes Initialize"
    infection = model.settings.get("cdinfect")
    if infection and not infection.is_off:
        model.notes.add(infection, "infection harms no fish in the program, and is left out.")
    return keys


def _alleles(model: Model) -> list[int]:
    loci = model.settings["loci"].whole(2, _MOST_LOCI)
    cell = model.settings["alleles"]
    parts = (cell.part(":", locus, loci, "one for each locus") for locus in range(loci))
    return [part.whole(1, _MOST_ALLELES) for part in parts]


def _mutation(model: Model, loci: int) -> Entry:
    cell = model.settings["muterate"]
    rate, *others = {model.setting("muterate", period).number(0, 0.999) for period in model.periods}
    if others:
        cell.refuse("a rate of mutation that changes", "Give one value")
    if not rate:
        return {}
    form = model.settings["mutationtype"]
    if form.text not in _MUTATIONS:
        form.refuse("a kind of mutation", f"Give one of {', '.join(_MUTATIONS)}")
    if model.version == 3:
        text = f"version 3.08 gives each allele this chance {loci} times, once for each locus. Here it has one."
        model.notes.add(cell, text)
    return {"mutation": {"form": _MUTATIONS[form.text], "rate": rate}}


def _sources(
    draft: Draft, stockings: list[Stocked], alleles: list[int], *, is_maternal: bool
) -> list[Entry]:
    model = draft.model
    chosen: dict[tuple[str, int, str], list[list[float]] | None] = {}
    for patch, group, period in (one.fish for one in stockings):
        link = model.patch(patch, "Genes Initialize", period)
        frequencies = _frequencies(model, link, alleles)
        origin = "released" if period else "initial"
        if chosen.setdefault((origin, patch, group), frequencies) != frequencies:
            link.refuse(
                "other genes for a later stocking of the same fish", "Name one file for all"
            )

    places = defaultdict(list)
    for (origin, patch, group), frequencies in chosen.items():
        if frequencies:
            source: Entry = {"origin": origin, "frequencies": frequencies}
            if is_maternal:
                source |= {"frequencies": frequencies[:-1], "haplotypes": frequencies[-1]}
            places[json.dumps(source)].append((patch, group))
    return [
        selection | json.loads(source)
        for source, own in places.items()
        for selection in draft.selections(own)
    ]


def _frequencies(model: Model, link: Cell, alleles: list[int]) -> list[list[float]] | None:
    """Return them by locus, or None if all are equal. The program reads the rows in order."""
    if link.text in ("random", "random_var"):
        return None
    path = model.files.find(link)
    rows = model.files.cells(path)[1:]
    if len(rows) != sum(alleles) or any(len(row) != 2 for row in rows):
        link.fail(
            f"{path.name} needs a heading, and then a name and a frequency for each of the "
            f"{sum(alleles)} alleles that PopVars asks for. Make them agree"
        )
    by_locus = []
    for first, stop in pairwise([0, *accumulate(alleles)]):
        values = [row[1].number(0) for row in rows[first:stop]]
        if not any(values):
            rows[first][1].fail("this locus has no allele with a frequency above 0. Give one")
        by_locus.append([rates.tidy(value / sum(values)) for value in values])
    return by_locus
