"""Numbers that differ by patch or period, and those that the program draws afresh each year."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

from scipy import stats

from ibmcarp.formats.cdmetapop import rates
from ibmcarp.formats.cdmetapop.cells import Cell
from ibmcarp.formats.cdmetapop.draft import Draft, Fish
from ibmcarp.formats.cdmetapop.rates import Value
from ibmcarp.formats.opener import Entry

# The rows and columns of a correlation_matrix.
_CORRELATED = (
    "K",
    *("mortality_out", "temperature_out", "days_out"),
    *("mortality_back", "temperature_back", "days_back"),
    "patch_egg_mortality",
)
_OFTEN = 0.02  # a share of years that is worth a note


class Number(NamedTuple):
    mean: float
    sd: float = 0.0
    sd_cell: Cell | None = None

    @property
    def is_always_0(self) -> bool:
        return self.mean == 0 and self.sd == 0


class _Varied(NamedTuple):
    name: str
    key: str
    group: str | None
    sds: dict[int, tuple[float, ...]]  # for each period, by patch
    is_shared: bool  # One draw serves all the patches.


class Weather:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._varied: list[_Varied] = []
        self._values: dict[str, Value] = {}

    def value(
        self,
        name: str,
        number_of: Callable[[Fish], Number],
        comment: str,
        limits: tuple[float | None, float | None] = (None, None),
        *,
        groups: Sequence[str] | None = None,
        always_named: bool = False,
        is_shared: bool = False,
    ) -> Value:
        """Return a number if all fish have the same for good, and else a formula of a new parameter.

        A draw is held within the limits. Each of `groups`, if they are given, has a draw of its own.
        """
        if name in self._values:
            return self._values[name]
        draft = self._draft
        numbers = {fish: number_of(fish) for fish in draft.all_fish(groups)}
        means = {number.mean for number in numbers.values()}
        varies = any(number.sd for number in numbers.values())
        value: Value = name
        if len(means) == 1 and not (varies or always_named):
            value = means.pop()
        else:
            key = f"parameters.{name}"
            draft.set(key, lambda fish: rates.tidy(numbers[fish].mean), comment, groups=groups)
        if varies:
            for group in groups or (None,):
                self.vary(name, key, numbers.__getitem__, group=group, is_shared=is_shared)
            self._mind_limits(list(numbers.values()), limits)
            least, most = limits
            if least is not None:
                value = f"pmax({value}, {least:g})"
            if most is not None:
                value = f"pmin({value}, {most:g})"
        self._values[name] = value
        return value

    def vary(
        self,
        name: str,
        key: str,
        number_of: Callable[[Fish], Number],
        *,
        group: str | None = None,
        is_shared: bool = False,
    ) -> None:
        model = self._draft.model
        own_group = group or self._draft.groups[0]
        sds = {
            patch: tuple(number_of(Fish(patch, own_group, period)).sd for period in model.periods)
            for patch in model.patches
        }
        if any(map(any, sds.values())):
            self._varied.append(_Varied(name, key, group, sds, is_shared))

    def _mind_limits(
        self, numbers: list[Number], limits: tuple[float | None, float | None]
    ) -> None:
        """Version 3 holds a draw within its limits, as we do. Version 1 draws again."""
        model = self._draft.model
        least, most = limits
        if model.version == 3 or least is None:
            return
        for mean, sd, cell in dict.fromkeys(numbers):
            if not (sd and cell):
                continue
            beyond = stats.norm.cdf(least, mean, sd)
            if most is not None:
                beyond += stats.norm.sf(most, mean, sd)
            if beyond > _OFTEN:
                model.notes.add(
                    cell,
                    f"{beyond:.0%} of these draws are out of range. Version 1 draws those again, "
                    "and here they stop at the limit, so the mean differs.",
                )

    def environment(self) -> Entry:
        """Return [environment]. Patches whose spreads are alike share an entry."""
        correlations = self._correlations()
        linked = [one for one in self._varied if any(one.name in pair for pair in correlations)]
        entries: list[Entry] = []
        # Those of the linked, by their patches.
        names: dict[tuple[int, ...], dict[str, str]] = defaultdict(dict)
        for varied in self._varied:
            blocks = _alike(linked if varied in linked else [varied])
            for patches in (block for block in blocks if any(varied.sds[block[0]])):
                entry = self._entry(varied, patches, is_one_of_several=len(blocks) > 1)
                key = f"environment.vary[{len(entries)}].sd"
                self._draft.change(key, [rates.tidy(sd) for sd in varied.sds[patches[0]]])
                entries.append(entry)
                names[patches][varied.name] = entry["name"]
        pairs = [
            {"between": [own[first], own[second]], "value": value}
            for own in names.values()
            for (first, second), value in correlations.items()
            if first in own and second in own
        ]
        tables = {"vary": entries, "correlation": pairs}
        return {name: table for name, table in tables.items() if table}

    def _entry(
        self, varied: _Varied, patches: tuple[int, ...], *, is_one_of_several: bool
    ) -> Entry:
        draft = self._draft
        name = varied.name
        if varied.group:
            name += f" of {varied.group}"
        if is_one_of_several:
            name += f" from patch {draft.model.nodes[patches[0]]}"
        entry: Entry = {"name": name, "key": varied.key}
        if len(patches) < len(draft.model.patches):
            entry["node"] = draft.names(patches)
        if varied.group:
            entry["group"] = varied.group
        entry["sd"] = rates.tidy(varied.sds[patches[0]][0])
        if len(patches) > 1 and not varied.is_shared:
            entry["node_correlation"] = 0
        return entry

    def _correlations(self) -> dict[tuple[str, str], float]:
        """Return those that are not 0, between numbers that vary."""
        model = self._draft.model
        link = model.settings["correlation_matrix"]
        if link.is_off:
            return {}
        path = model.files.find(link)
        matrix = [row[1:] for row in model.files.cells(path)[1:]]
        size = len(_CORRELATED)
        if len(matrix) != size or any(len(row) != size for row in matrix):
            link.fail(f"{path.name} is not {size} by {size}, beside its headings. Make it so")
        names = {varied.name for varied in self._varied}
        found = {}
        for (i, first), (j, second) in combinations(enumerate(_CORRELATED), 2):
            if not {first, second} <= names:
                continue
            value = matrix[i][j].number(-1, 1)
            if value != matrix[j][i].number(-1, 1):
                matrix[j][i].fail(f"this differs from its mirror image, {value:g}. Give the same")
            if value:
                found[first, second] = value
        return found


def _alike(varied: list[_Varied]) -> list[tuple[int, ...]]:
    """Return each set of patches in which all these have the same spreads."""
    blocks = defaultdict(list)
    for patch in varied[0].sds:
        blocks[tuple(one.sds[patch] for one in varied)].append(patch)
    return [tuple(patches) for patches in blocks.values()]
