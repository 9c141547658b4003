"""Notes on the faults in version 1's movement, which a scenario does not repeat."""

from ibmcarp.formats.cdmetapop.draft import Fish
from ibmcarp.formats.cdmetapop.model import Model

_MATRICES = ("mate_cdmat", "dispout_cdmat", "dispback_cdmat", "stray_cdmat")
_KERNELS = (
    *("matemove", "FdispmoveOut", "MdispmoveOut"),
    *("FdispmoveBack", "MdispmoveBack", "StrayBack"),
)


def mind_moves_of_version_1(model: Model, strays: list[Fish], *, migrates: bool) -> None:
    """`strays` are the fish that can stray."""
    if_blocked = model.settings["HomeAttempt"]
    causes = [model.patch(fish.patch, "Straying Prob") for fish in strays]
    if migrates and if_blocked.text != "mortality":
        causes.append(if_blocked)
    for cell in causes:
        model.notes.add(
            cell,
            "version 1 lays a stray's next eggs in her former home. Here they are laid where she "
            "is. Where many fish stray, the counts by patch can differ greatly.",
        )
    if migrates and if_blocked.text == "stray_natalPop":
        model.notes.add(
            if_blocked,
            "in version 1, a patch that one such fish cannot reach is then closed to all later "
            "strays from its home. Here it is not, so the results can differ greatly.",
        )
    if strays or migrates:
        for period in model.periods:
            _mind_shared_weights(model, period)


def _mind_shared_weights(model: Model, period: int) -> None:
    def are_alike(*columns: str) -> bool:
        return len({model.setting(column, period).text for column in columns}) == 1

    def kernels_have_one(part: str) -> bool:
        return are_alike(*(prefix + part for prefix in _KERNELS))

    if not (are_alike(*_MATRICES) and kernels_have_one("no") and kernels_have_one("thresh")):
        return
    natal = model.grounds("Natal Grounds", period)
    has_one_kind_of_ground = natal == model.grounds("Migration Out Grounds", period)
    if has_one_kind_of_ground and all(map(kernels_have_one, ("parA", "parB", "parC"))):
        return
    model.notes.add(
        model.settings["mate_cdmat"],
        "where every move has this matrix, option and threshold, version 1 keeps one table of "
        "weights for all, and each move erases the patches that it cannot enter. That can end all "
        "mating. Here each has its own, so the results can differ greatly. To avoid it in the "
        "program, give a copy of this file under another name.",
    )
