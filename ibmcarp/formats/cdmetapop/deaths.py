"""The program's mortality, "Out" and "Back", by patch, age and size."""

from collections.abc import Sequence
from functools import partial

from ibmcarp.formats.cdmetapop import rates
from ibmcarp.formats.cdmetapop.cells import Cell
from ibmcarp.formats.cdmetapop.draft import Fish
from ibmcarp.formats.cdmetapop.model import Model
from ibmcarp.formats.cdmetapop.rates import Rate, Value
from ibmcarp.formats.cdmetapop.weather import Number
from ibmcarp.formats.cdmetapop.writer import BACK, OUT, Writer
from ibmcarp.formats.opener import Entry

_ERADICATED = "E"
_KINDS = ("Age", "Size")
_DECIMALS = 3  # to which the program rounds a mortality
_NOTICEABLE = 0.01  # a change in survival


def multiplies(model: Model) -> bool:
    """Under option 2 the chances of dying are multiplied. Under option 1, those of living are."""
    return model.settings["constMortans"].word(("1", "2")) == "2"


def mortality(model: Model, cell: Cell, sd_cell: Cell, *, if_off: float) -> Number:
    if cell.is_off:
        return Number(if_off)
    mean = model.percent(cell)
    if abs(round(mean, _DECIMALS) - mean) > _NOTICEABLE * (1 - mean):
        text = f"the program rounds this to {round(mean, _DECIMALS):g}. Here it is as written."
        model.notes.add(cell, text)
    return Number(mean, model.percent(sd_cell), sd_cell)


def write_deaths(writer: Writer) -> None:
    for when, season in (("Out", OUT), ("Back", BACK)):
        if writer.model.population_model != f"logistic_{when.lower()}":  # That takes its place.
            _Deaths(writer, when, season).write()


class _Deaths:
    def __init__(self, writer: Writer, when: str, season: str) -> None:
        self.writer = writer
        self.model = writer.model
        self.when = when
        self.season = season
        self.column = f"Mortality {when}"
        self.multiplies = multiplies(self.model)
        self.if_off = 1.0 if self.multiplies else 0.0
        # Version 1 adds its eggs after the winter.
        self.spares_young = self.model.version == 1 and season == OUT

    def write(self) -> None:
        draft = self.writer.draft
        comment = f"{self.column} is E."
        eradications = draft.add("mortality", self._eradication, comment)
        survivals = {fish: self._survival(fish) for fish in draft.all_fish()}
        if not eradications and all(survival == 1.0 for survival in survivals.values()):
            return
        how = "1 - the product of" if self.multiplies else "the product of 1 - each of"
        comment = f"{how} {self.column} by patch, age and size."
        self.writer.set_in_season(
            "survival", self.season, "survive", lambda fish: rates.curve(survivals[fish]), comment
        )

    def _patch_cell(self, fish: Fish) -> Cell:
        return self.model.patch(fish.patch, self.column, fish.period)

    def _eradication(self, fish: Fish) -> Entry | None:
        if self._patch_cell(fish).text != _ERADICATED:
            return None
        rate = rates.but_at_age_0(0.0, 1.0) if self.spares_young else 1.0
        return {"season": self.season, "rate": rates.curve(rate)}

    def _survival(self, fish: Fish) -> Rate:
        name = f"mortality_{self.when.lower()}"
        comment = f"{self.column}, of PatchVars."
        of_patch = self.writer.weather.value(name, self._of_patch, comment, (0, 1))
        if self.multiplies:
            survival = rates.complement(self._multiplied(of_patch, fish))
        else:
            causes = [of_patch, *(self._of_classes(kind, fish) for kind in _KINDS)]
            survival = rates.times(*map(rates.complement, causes))
        if self.spares_young:
            return rates.but_at_age_0(1.0, survival)
        return survival

    def _of_patch(self, fish: Fish) -> Number:
        cell = self._patch_cell(fish)
        if cell.text == _ERADICATED:
            return Number(0.0)
        sd_cell = self.model.patch(fish.patch, f"{self.column} StDev", fish.period)
        return mortality(self.model, cell, sd_cell, if_off=self.if_off)

    def _multiplied(self, of_patch: Value, fish: Fish) -> Rate:
        """A rate of N is left out of the product. Where all three are, no fish dies."""
        self._mind_cancelling(fish)
        if of_patch == 0:
            return 0.0
        dying = rates.times(of_patch, *(self._of_classes(kind, fish) for kind in _KINDS))
        are_off = []
        for kind in _KINDS:
            flags = [float(cell.is_off) for cell in self._cells(kind, fish)]
            are_off.append(self._by(kind, flags, fish))
        if rates.times(*are_off) == 0:
            return dying
        patch_is_off = self.writer.weather.value(
            f"no_mortality_{self.when.lower()}",
            lambda fish: Number(float(self._patch_cell(fish).is_off)),
            f"1 where {self.column} is N.",
        )
        return rates.times(dying, rates.complement(rates.times(patch_is_off, *are_off)))

    def _mind_cancelling(self, fish: Fish) -> None:
        cell = self._patch_cell(fish)
        if cell.text == _ERADICATED or not self._of_patch(fish).is_always_0:
            return
        cells = [one for kind in _KINDS for one in self._cells(kind, fish)]
        if any(not one.is_off and one.number() for one in cells):
            self.model.notes.add(
                cell,
                "with constMortans = 2, this 0 cancels the mortality by age and size, as in the "
                "program. For those to act, give N.",
            )

    def _cells(self, kind: str, fish: Fish, suffix: str = "") -> list[Cell]:
        return self.model.column(fish.patch, f"{kind} {self.column}{suffix}", fish.group)

    def _of_class(self, kind: str, position: int, fish: Fish) -> Number:
        row = self.model.table(fish.patch)[position]
        cell = self.model.of_sex(row[f"{kind} {self.column}"], fish.group)
        sd_cell = self.model.of_sex(row[f"{kind} {self.column} StDev"], fish.group)
        return mortality(self.model, cell, sd_cell, if_off=self.if_off)

    def _of_all_classes(self, kind: str, fish: Fish) -> list[Number]:
        return [self._of_class(kind, position, fish) for position in range(self.model.classes)]

    def _of_classes(self, kind: str, fish: Fish) -> Rate:
        column = f"{kind} {self.column}"
        self.writer.note_carried(partial(self._to_compare, kind), column, f"{column} StDev")
        values: list[Value] = []
        for position, number in enumerate(self._of_all_classes(kind, fish)):
            value: Value = number.mean
            if number.sd:
                value = self.writer.weather.value(
                    f"{kind}_mortality_{self.when}_{position}".lower(),
                    partial(self._of_class, kind, position),
                    f"{column} of class {position}.",
                    (0, 1),
                    groups=self.writer.draft.groups if self.model.version == 3 else None,
                )
            values.append(value)
        return self._by(kind, values, fish)

    def _to_compare(self, kind: str, fish: Fish) -> object:
        numbers = self._of_all_classes(kind, fish)
        return self._by(kind, [f"{number.mean} {number.sd}" for number in numbers], fish)

    def _by(self, kind: str, values: Sequence[Value], fish: Fish) -> Rate:
        if kind == "Size" and len(set(values)) > 1:
            return rates.by_size(values, self.model.class_lengths(fish.patch))
        return rates.by_age(values)
