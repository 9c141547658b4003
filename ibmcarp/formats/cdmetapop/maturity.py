"""When the program's fish mature."""

import re

import numpy as np
from scipy import special

from ibmcarp.formats.cdmetapop import rates
from ibmcarp.formats.cdmetapop.draft import Fish
from ibmcarp.formats.cdmetapop.growth import length_after_summer, spread_of_winter_gains
from ibmcarp.formats.cdmetapop.model import LONGEST, MEAN_LENGTH, SD_OF_LENGTH, Model, Table
from ibmcarp.formats.cdmetapop.rates import Rate
from ibmcarp.formats.cdmetapop.writer import Writer
from ibmcarp.words import to_digits

FORCED_AGE = 7  # Version 1 matures every fish that comes into class 6.
_NEVER = 1e-6  # a chance of maturing at birth that is left out
_NOTICEABLE = 1.0  # mm
_QUANTILES = special.ndtri((np.arange(1000) + 0.5) / 1000)


class Maturity:
    """The chance of maturing for one group in one period, given a class table."""

    def __init__(self, model: Model, table: Table, fish: Fish) -> None:
        self.model = model
        self.table = table
        self.fish = fish
        self.all_from_class: int | None = None
        self.all_from_length: float | None = None
        self._read_default()

    def _read_default(self) -> None:
        model = self.model
        if model.version == 1:
            cell = model.settings[f"mature_length_{self.fish.group}"]
            if not cell.is_off and model.by_size:
                self.all_from_length = cell.number(0)
            elif not cell.is_off:
                self.all_from_class = cell.whole()
        else:
            cell = model.setting("mature_default", self.fish.period, self.fish.group)
            found = re.fullmatch("(age|size)([0-9]{1,9})|N", cell.text)
            if not found:
                cell.fail(f"{cell.shown} is not known. Give N, or such as age6 or size300")
            if found[1] == "age":
                self.all_from_class = int(found[2])
            elif found[1] == "size":
                self.all_from_length = float(found[2])
        if self.all_from_class is not None and self.all_from_class >= model.classes:
            model.notes.add(
                cell,
                f"an age of {self.all_from_class} has no effect, here or in the program, where no "
                f"fish counts as older than the last class, {model.classes - 1}.",
            )

    @property
    def _has_only_default(self) -> bool:
        """In version 1 it takes the place of the curve. In version 3 it comes on top."""
        has_default = self.all_from_class is not None or self.all_from_length is not None
        return self.model.version == 1 and has_default

    def _logit(self) -> tuple[float, float]:
        """Return the intercept and the slope."""
        model = self.model
        _, group, period = self.fish
        if model.version == 1:
            cells = [model.settings[f"mature_{name}_{group}"] for name in ("int", "slope")]
        else:
            cells = [
                model.setting(f"mature_eqn_{name}", period, group) for name in ("int", "slope")
            ]
        return cells[0].number(), cells[1].number()

    def _by_class(self) -> list[float]:
        model = self.model
        if self._has_only_default:
            return [0.0] * model.classes
        column = "Maturation" if model.version == 3 else f"{self.fish.group.title()} Maturation"
        return [model.of_sex(row[column], self.fish.group).number(0, 1) for row in self.table]

    def chance(self, length: str = "z") -> Rate:
        """Return that of one draw, for a fish whose age is one more than its class."""
        first_class = self.model.classes if self.all_from_class is None else self.all_from_class
        rate: Rate
        if self.model.by_size and not self._has_only_default:
            intercept, slope = self._logit()
            rate = f"plogis({intercept:.12g} + {slope:.12g} * {rates.term(length)})"
            if first_class < self.model.classes:
                rate = f"ifelse(age > {first_class}, 1, {rate})"
        else:
            by_class = self._by_class()
            by_class[first_class:] = [1.0] * len(by_class[first_class:])
            rate = rates.by_age(by_class, before_ageing=True)
        if self.all_from_length is not None:
            rate = f"ifelse({length} >= {self.all_from_length:.12g}, 1, {rates.text(rate)})"
        return rate

    def at_birth(self) -> float:
        """Return the chance that an egg is mature as it hatches."""
        mean = self.table[0][MEAN_LENGTH].number(0, LONGEST)
        lengths = mean + self.table[0][SD_OF_LENGTH].number(0, LONGEST) * _QUANTILES
        if self.all_from_class == 0:
            return 1.0
        if self.model.by_size and not self._has_only_default:
            intercept, slope = self._logit()
            chances = special.expit(intercept + slope * lengths)
        else:
            chances = np.full_like(lengths, self._by_class()[0])
        if self.all_from_length is not None:
            chances[lengths >= self.all_from_length] = 1
        chance = float(chances.mean())
        return to_digits(chance, 6) if chance > _NEVER else 0.0


def yearly_chance(writer: Writer, fish: Fish) -> Rate:
    """Return our `maturation`, which is drawn at the end of the year."""
    model = writer.model
    maturity = Maturity(model, model.table(fish.patch), fish)
    if model.version == 1:
        chance = maturity.chance(length_after_summer(writer))
        if chance == 1:
            return chance
        return f"ifelse(age == {FORCED_AGE}, 1, {rates.text(chance)})"
    # Version 3 draws at birth, and again in the first winter.
    at_birth = maturity.at_birth()
    chance = maturity.chance()
    if at_birth in (0, 1):
        return chance
    still_immature = rates.complement(rates.times(at_birth, "age == 1"))
    return rates.complement(rates.times(rates.complement(chance), still_immature))


def write_maturity(writer: Writer) -> None:
    model = writer.model
    comment = "From the logistic curve" if model.by_size else "From Maturation by class"
    if model.version == 1:
        comment += ", at the length before the winter. All mature in class 6."
        columns = ("Male Maturation", "Female Maturation")
    else:
        comment += ", and mature_default. A fish of age 1 has also had a chance at birth."
        columns = ("Maturation", SD_OF_LENGTH)
    writer.note_carried(lambda fish: yearly_chance(writer, fish), *columns)
    writer.draft.set("maturation", lambda fish: rates.curve(yearly_chance(writer, fish)), comment)
    writer.draft.set("mature_sires", True)


def mind_winters_elsewhere(writer: Writer) -> None:
    """Version 1 draws before the winter. We draw after it, and take off the gain where the fish is."""
    model = writer.model
    if not (model.version == 1 and model.by_size and writer.patches_mix):
        return
    spread = spread_of_winter_gains(model)
    if spread > _NOTICEABLE:
        model.notes.add(
            model.settings["sizecontrol"],
            f"a fish that winters in another patch matures as if up to {spread:.0f} mm longer or "
            "shorter than in the program, since GrowthTemperatureOut or GrowDaysOut differs by patch.",
        )
