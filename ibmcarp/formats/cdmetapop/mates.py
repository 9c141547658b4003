"""How the program's females are drawn, and where their mates come from."""

import numpy as np

from ibmcarp.formats.cdmetapop.kernels import Kernels, leaves_patches
from ibmcarp.formats.cdmetapop.model import Model
from ibmcarp.formats.cdmetapop.writer import Writer
from ibmcarp.formats.opener import Entry
from ipmref.scenario import SIRES


def write_mates(writer: Writer, kernels: Kernels) -> str:
    """Return our `mating`."""
    model = writer.model
    draft = writer.draft
    by_period = [_entries(writer, kernels, period) for period in model.periods]
    mating = _mating(model, are_local=not any(by_period))
    draft.set("mating", mating, "Freplace, Mreplace and equalClutchSize")
    _mind_selfing(model)
    if not any(by_period):
        return mating
    draft.tables["mates"] = by_period[0]
    draft.comments["mates", 0] = "mate_cdmat and matemoveno"
    draft.change("mates", by_period)
    draft.totals["sires"] = {"sum": "mature", "group": [g for g in draft.groups if g in SIRES]}
    comment = "A female draws a patch, and then one of its males. So each patch's weigh 1 in all."
    draft.set("mating_weight", "1 / pmax(sires, 1)", comment)
    return mating


def _entries(writer: Writer, kernels: Kernels, period: int) -> list[Entry]:
    """Version 3 has the females' patches in the rows of this matrix alone, and no sire off the grounds."""
    model = writer.model
    is_version_3 = model.version == 3
    kernel = kernels.read("mate_cdmat", "matemove", period, None, rows_are_origins=is_version_3)
    found = kernel.weights
    natal = model.grounds("Natal Grounds", period)
    if is_version_3:
        found = found * np.isin(model.patches, natal)
    among_natal = found[np.ix_(natal, natal)]
    if leaves_patches(among_natal):
        writer.patches_mix = True
    elif among_natal.diagonal().all():
        return []
    return [kernels.reach(kernel, found)]


def _mating(model: Model, *, are_local: bool) -> str:
    draws_females = model.settings["Freplace"].is_yes()
    males = model.settings["Mreplace"]
    if not males.is_yes():
        if draws_females or not are_local:
            males.refuse("males that mate once", "The program cannot run it either. Give Y")
        model.notes.add(males, "N stops the program with an error. Here it is monogamy.")
        return "monogamy"
    if not draws_females:
        return "pair"
    clutch = model.settings["equalClutchSize"]
    if not clutch.is_yes():
        return "random_pairs"
    if model.version == 1:
        model.notes.add(
            clutch,
            "version 1 gives sisters one name, and so has them share one clutch. Here each has her own.",
        )
    return "random_pairs_one_brood"


def _mind_selfing(model: Model) -> None:
    sexes = model.settings["sexans"]
    selfing = model.settings["selfans"]
    if sexes.text == "H" and model.version == 1:
        sexes.refuse("asexual reproduction", "To import the rest, give Y")
    if selfing.text == "Y":
        selfing.refuse("selfing", "To import the rest, give N")
    if sexes.text == "H":
        text = (
            "version 3.08 treats H as Y: it has two sexes, and no selfing. So does this scenario."
        )
        model.notes.add(sexes, text)
    elif not selfing.is_off:
        model.notes.add(selfing, "this has no effect, here or in the program.")
