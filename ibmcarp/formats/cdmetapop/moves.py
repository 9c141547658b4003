"""The program's migration, return, straying and local dispersal."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ibmcarp.formats.cdmetapop import rates
from ibmcarp.formats.cdmetapop.draft import Fish
from ibmcarp.formats.cdmetapop.faulty_moves import mind_moves_of_version_1
from ibmcarp.formats.cdmetapop.kernels import Kernel, Kernels, leaves_patches
from ibmcarp.formats.cdmetapop.rates import Rate
from ibmcarp.formats.cdmetapop.writer import LEAVING, RETURN, SETTLING, Writer, chance
from ibmcarp.formats.opener import Entry

_NATAL = "Natal Grounds"
_WINTER = "Migration Out Grounds"
_MIGRATION = "Migration Out Prob"
_RETURN = "Migration Back Prob"
_STRAYING = "Straying Prob"
_DISPERSAL = "Dispersal Prob"
# The column of each kernel's matrix, and the start of its other columns' names.
_KERNELS = {
    1: {
        "out": ("dispout_cdmat", "{sex}dispmoveOut"),
        "back": ("dispback_cdmat", "{sex}dispmoveBack"),
        "stray": ("stray_cdmat", "StrayBack"),
    },
    3: {
        "out": ("migrateout_cdmat", "migratemoveOut"),
        "back": ("migrateback_cdmat", "migratemoveBack"),
        "stray": ("stray_cdmat", "StrayBack"),
        "local": ("disperseLocal_cdmat", "disperseLocal"),
    },
}
_BLOCKED = {
    "mortality": "die",
    "stray_emiPop": "stray_freely",
    "stray_natalPop": "stray_freely_from_home",
}


class Moves:
    def __init__(self, writer: Writer, kernels: Kernels) -> None:
        self.writer = writer
        self.model = writer.model
        self.draft = writer.draft
        self.kernels = kernels
        self.is_version_1 = self.model.version == 1
        self.is_anadromy = self.model.population_model == "anadromy"
        self.grounds = cache(self.model.grounds)
        self._reach = cache(self._find_reach)
        self._homing_keys = cache(self._find_homing_keys)
        self.migrates = any(self._acts(_MIGRATION, fish) for fish in self.draft.all_fish())

    def write(self) -> None:
        if self.migrates:
            self._write_migration()
            self._write_homing()
        if self.is_version_1:
            comment = f"{_STRAYING}. In version 1, fish that are at home can stray too."
            self._add(SETTLING, self._straying_at_home, comment)
            strays = [fish for fish in self.draft.all_fish() if self._acts(_STRAYING, fish)]
            mind_moves_of_version_1(self.model, strays, migrates=self.migrates)
            return
        self._add(SETTLING, self._local_dispersal, f"{_DISPERSAL}. Strays are exempt.")
        if self.migrates:
            self._add(SETTLING, self._dispersal_of_migrants, "The same, for those that stay out.")
        if self.migrates and self.is_anadromy:
            self._add(SETTLING, self._young_migrants, "Under anadromy, the young can migrate now.")

    def _add(self, season: str, entry_of: Callable[[Fish], Entry | None], comment: str) -> None:
        def in_season(fish: Fish) -> Entry | None:
            entry = entry_of(fish)
            if not entry:
                return None
            return {"season": season} | entry

        if self.draft.add("disperse", in_season, comment):
            self.writer.use(season)

    # Chances and kernels

    def _patch_chance(self, column: str, fish: Fish) -> float:
        return chance(self.model.patch(fish.patch, column, fish.period))

    def _acts(self, column: str, fish: Fish) -> bool:
        """Say whether any of the fish that are at home in a patch can have this chance."""
        if not (self.model.is_natal(fish.patch) and self._patch_chance(column, fish)):
            return False
        return self.writer.class_chance(column, fish) != 0

    def _chance(self, name: str, column: str, fish: Fish) -> Rate:
        """Return the patch's chance times the class's."""
        by_class = self.writer.class_chance(column, fish)
        return rates.times(self.writer.patch_chance(name, column), by_class)

    def _kernel(self, kind: str, group: str, period: int) -> Kernel:
        matrix, prefix = _KERNELS[self.model.version][kind]
        prefix = prefix.format(sex="F" if group == "female" else "M")
        return self.kernels.read(matrix, prefix, period, group, rows_are_origins=False)

    def _find_reach(self, kind: str, grounds: str, group: str, period: int, prefix: str) -> Entry:
        kernel = self._kernel(kind, group, period)
        patches = self.grounds(grounds, period)
        to_grounds = kernel.weights * np.isin(self.model.patches, patches)
        self.writer.patches_mix |= leaves_patches(to_grounds)
        if not patches:
            return self.kernels.reach(kernel, to_grounds, prefix)
        keys = self.kernels.reach(kernel, None, prefix)
        if len(patches) < len(self.model.patches):
            keys["to"] = self.draft.names(patches)
        return keys

    def _going(self, kind: str, grounds: str, fish: Fish, probability: Rate) -> Entry:
        """Return the keys of a [[disperse]]. Where a fish can reach no patch, it dies."""
        keys = dict(self._reach(kind, grounds, fish.group, fish.period, ""))
        choices = self._kernel(kind, fish.group, fish.period).weights[fish.patch]
        if not choices[self.grounds(grounds, fish.period)].any():
            keys = {"distance": keys["distance"], "kernel": "stay", "survival": 0}
            self.model.notes.add(
                self.model.patch(fish.patch, "PatchID"),
                f"a fish that leaves this patch by {_KERNELS[self.model.version][kind][0]} can "
                "reach none of its grounds, and dies, as in the program.",
            )
        return keys | {"probability": rates.curve(probability)}

    # Migration

    def _write_migration(self) -> None:
        comment = f"{_MIGRATION}, of the patch times that of the class. The eggs stay."
        self._add(LEAVING, self._migration, comment)
        comment = "Set Migration Out: a fish that came back last year leaves again."
        self._add(LEAVING, self._set_migration, comment)

    def _set_statuses(self, fish: Fish) -> list[str]:
        if not self.model.patch(fish.patch, "Set Migration Out").is_yes():
            return []
        return ["returned"] if self.is_version_1 else ["returned", "strayed"]

    def _migration(self, fish: Fish) -> Entry | None:
        if not self._acts(_MIGRATION, fish):
            return None
        probability = rates.but_at_age_0(0.0, self._chance("migration", _MIGRATION, fish))
        forced = self._set_statuses(fish)
        statuses = [one for one in ("resident", "returned", "strayed") if one not in forced]
        return {"status": statuses} | self._going("out", _WINTER, fish, probability)

    def _set_migration(self, fish: Fish) -> Entry | None:
        statuses = self._set_statuses(fish)
        if not (statuses and self.model.is_natal(fish.patch)):
            return None
        return {"status": statuses} | self._going("out", _WINTER, fish, 1.0)

    def _young_migrants(self, fish: Fish) -> Entry | None:
        probability = self._leaving_when_young(fish)
        if probability == 0:
            return None
        return {"status": ["resident"]} | self._going("out", _WINTER, fish, probability)

    def _leaving_when_young(self, fish: Fish) -> Rate:
        if not (self.is_anadromy and self._acts(_MIGRATION, fish)):
            return 0.0
        if self.model.by_size:
            return rates.times("age == 0", self._chance("migration", _MIGRATION, fish))
        of_class_0 = chance(self.model.column(fish.patch, _MIGRATION, fish.group)[0])
        of_patch = self.writer.patch_chance("migration", _MIGRATION)
        return rates.times(of_patch, rates.by_age([of_class_0, 0.0]))

    # The return

    def _write_homing(self) -> None:
        """An entry is for the fish of some homes, wherever they are."""
        why = "a [[homing]] has one curve for all the patches that its fish are in"
        columns = [_STRAYING] if self.is_version_1 else [_STRAYING, _RETURN]
        for column in columns:
            self.writer.require_alike(partial(self.writer.class_chance, column), (column,), why)
        comment = f"The return, with {_STRAYING} of the home patch times that of the class."
        self.draft.add("homing", self._homing, comment)
        entries = self.draft.tables["homing"]
        for position, entry in enumerate(entries):
            if "node" in entry:
                entries[position] = {"home": entry.pop("node")} | entry
        self.writer.use(RETURN)

    def _homing(self, fish: Fish) -> Entry | None:
        if not self.model.is_natal(fish.patch):
            return None
        entry: Entry = {"season": RETURN} | self._homing_keys(fish.group, fish.period)
        if not self.is_version_1:
            entry["own_node"] = True
            probability = self._chance("returning", _RETURN, fish)
            if probability != 1:
                entry["probability"] = rates.curve(probability)
        entry["blocked"] = _BLOCKED[self.model.settings["HomeAttempt"].word(_BLOCKED)]
        by_class = self.writer.class_chance(_STRAYING, fish)
        stray = rates.times(self._patch_chance(_STRAYING, fish), by_class)
        if stray != 0:
            entry |= {"stray": rates.curve(stray), "stranded": "die"}
        if stray != 0 or entry["blocked"] != "die":
            entry |= self._reach("stray", _NATAL, fish.group, fish.period, "stray_")
        return entry

    def _find_homing_keys(self, group: str, period: int) -> Entry:
        """The program lets a fish home where both ways have the weight 0, but never to a K of 0."""
        kernel = self._kernel("back", group, period)
        found = kernel.weights
        found = np.where((found == 0) & (found.T == 0), found.max() or 1.0, found)
        is_open = [self.model.capacity(patch, period) > 0 for patch in self.model.patches]
        return self.kernels.reach(kernel, found * is_open)

    # After it

    def _settling(self, *statuses: str) -> Entry:
        if not self.migrates:
            return {}
        return {"status": list(statuses), "settle": True}

    def _straying_at_home(self, fish: Fish) -> Entry | None:
        if not self._acts(_STRAYING, fish):
            return None
        probability = rates.but_at_age_0(0.0, self._chance("straying", _STRAYING, fish))
        return self._settling("resident") | self._going("stray", _NATAL, fish, probability)

    def _local_dispersal(self, fish: Fish) -> Entry | None:
        if not self._acts(_DISPERSAL, fish):
            return None
        stays = rates.complement(self._leaving_when_young(fish))
        probability = rates.times(self._chance("dispersal", _DISPERSAL, fish), stays)
        keys = self._going("local", _NATAL, fish, probability)
        return self._settling("resident", "returned") | keys

    def _dispersal_of_migrants(self, fish: Fish) -> Entry | None:
        """The program moves a fish that stays out by the weights from its home, which stays its home."""
        class_chance = self.writer.class_chance
        all_return = self._patch_chance(_RETURN, fish) == 1 == class_chance(_RETURN, fish)
        disperses = self._patch_chance(_DISPERSAL, fish) and class_chance(_DISPERSAL, fish) != 0
        is_wintering = fish.patch in self.grounds(_WINTER, fish.period)
        if all_return or not (disperses and is_wintering):
            return None
        natal = self.grounds(_NATAL, fish.period)
        kernel = self._kernel("local", fish.group, fish.period)
        from_homes = kernel.weights[natal] * np.isin(self.model.patches, natal)
        if not (natal and from_homes[0].any() and (from_homes == from_homes[0]).all()):
            self.model.patch(fish.patch, _DISPERSAL, fish.period).refuse(
                "the dispersal of migrants that stay out, by the distances from their homes",
                f"Give 0 here, or 1 for {_RETURN}",
            )
        self.writer.patches_mix |= len(natal) > 1
        keys = self.kernels.reach(kernel, np.tile(from_homes[0], (len(self.model.patches), 1)))
        curve = rates.curve(self._chance("dispersal", _DISPERSAL, fish))
        return {"status": ["migrant"]} | keys | {"probability": curve}
