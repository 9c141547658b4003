"""What each part of the scenario is written with, and the rates that several parts read alike."""

from collections.abc import Callable, Sequence

from ibmcarp.formats.cdmetapop import rates
from ibmcarp.formats.cdmetapop.cells import Cell
from ibmcarp.formats.cdmetapop.draft import Draft, Fish
from ibmcarp.formats.cdmetapop.model import MEAN_LENGTH, Model
from ibmcarp.formats.cdmetapop.rates import Rate, Value
from ibmcarp.formats.cdmetapop.weather import Number, Weather

# Our seasons, in order. Those in which nothing happens are left out.
STOCKING = "stocking"
SPAWNING = "spawning"  # with the program's growth "Back"
LEAVING = "leaving"  # migration, and the first thinning
OUT = "out"  # its mortality and growth "Out"
RETURN = "return"
SETTLING = "settling"  # local dispersal, and the second thinning
BACK = "back"  # its mortality "Back"
SEASONS = (STOCKING, SPAWNING, LEAVING, OUT, RETURN, SETTLING, BACK)

_CARRIED = "in the program a fish keeps its own table's rates wherever it goes"


class Writer:
    def __init__(self, model: Model, groups: Sequence[str]) -> None:
        self.model = model
        self.draft = Draft(model, groups)
        self.weather = Weather(self.draft)
        self.seasons: dict[str, list[str]] = {}  # the processes of those that are used
        self.patches_mix = False  # Fish, or their genes, pass between patches.
        self._carried: dict[tuple[str, ...], Callable[[Fish], object]] = {}

    def use(self, season: str, process: str | None = None) -> None:
        processes = self.seasons.setdefault(season, [])
        if process and process not in processes:
            processes.append(process)

    def set_in_season(
        self, key: str, season: str, process: str, value: object, comment: str
    ) -> None:
        """The first season to have a process gives its rate to [life], and a later one overrides it."""
        if any(process in processes for processes in self.seasons.values()):
            self.draft.set(key, value, season=season)
            self.draft.comments["life", key] += f' The season "{season}" has {comment}'
        else:
            self.draft.set(key, value, f'The season "{season}" has {comment}')
        self.use(season, process)

    def by_class(self, values: Sequence[Value], patch: int) -> Rate:
        """Return a rate that goes by size or by age, as sizecontrol says, once fish have aged."""
        if self.model.by_size and len(set(values)) > 1:
            return rates.by_size(values, self.model.class_lengths(patch))
        return rates.by_age(values)

    def class_chance(self, column: str, fish: Fish) -> Rate:
        """Return a column of probabilities, in which N is 0."""

        def rate_of(fish: Fish) -> Rate:
            cells = self.model.column(fish.patch, column, fish.group)
            return self.by_class([chance(cell) for cell in cells], fish.patch)

        self.note_carried(rate_of, column)
        return rate_of(fish)

    def patch_chance(self, name: str, column: str) -> Value:
        def number_of(fish: Fish) -> Number:
            return Number(chance(self.model.patch(fish.patch, column, fish.period)))

        return self.weather.value(name, number_of, f"{column}, of PatchVars.")

    def note_carried(self, rate_of: Callable[[Fish], object], *columns: str) -> None:
        """Note a rate that is read from these columns of a class table."""
        self._carried.setdefault(columns, rate_of)

    def require_rates_by_place(self) -> None:
        """Our rates belong to a node. In version 3 they belong to a fish, and pass to its young."""
        if self.model.version == 3 and self.patches_mix:
            for columns, rate_of in list(self._carried.items()):
                self.require_alike(rate_of, columns, _CARRIED)

    def require_alike(
        self, rate_of: Callable[[Fish], object], columns: tuple[str, ...], why: str
    ) -> None:
        def in_patch(patch: int) -> list[object]:
            return [rate_of(Fish(patch, group, 0)) for group in self.draft.groups]

        self.model.require_alike(in_patch, (*columns, MEAN_LENGTH), why)


def chance(cell: Cell) -> float:
    if cell.is_off:
        return 0.0
    return cell.number(0, 1)
