"""The description that drives both engines."""

from collections.abc import Iterator
from functools import lru_cache

from ibmcarp.errors import WrongType
from ibmcarp.formats.toml_text import toml_text
from ibmcarp.genetics.conflicts import conflicts, idle_keys
from ibmcarp.genetics.schema import Genetics
from ipmref import Model
from ipmref.model.controls import Span
from ipmref.model.faults import Fault
from ipmref.model.schedule import Schedule
from ipmref.notes import notes
from ipmref.system import features_without_expectation


class Scenario(Model):
    """A validated, immutable scenario. Its arguments are the keys of a scenario file.

    Tables are dictionaries, and [[tables]] are lists of them. Raises ScenarioError with every
    fault at once.
    """

    genetics: Genetics | None = None

    def _conflicts(self) -> Iterator[Fault]:
        faults = list(super()._conflicts())
        yield from faults
        if self.genetics and not faults:
            yield from conflicts(self.genetics, Schedule(self))

    def _spans(self) -> tuple[Span, ...]:
        return self.change + (self.genetics.selection if self.genetics else ())

    def _without_expectation(self) -> list[str]:
        genetics = self.genetics
        felt = (
            {"selection": genetics.selection, "inbreeding depression": genetics.lethal_equivalents}
            if genetics
            else {}
        )
        return [feature for feature, present in felt.items() if present]

    def to_toml(self) -> str:
        """Return a scenario file that loads to an equal scenario."""
        return toml_text(self.to_dict())

    @property
    def notes(self) -> list[str]:
        """Keys that are valid but have no effect here, or that look like slips."""
        return [*self._past.notes_on_tables, *map(str, self._past.notes), *_notes(self)]

    @property
    def readings(self) -> list[str]:
        """How each table that the scenario's file names was read."""
        return list(self._past.readings)


@lru_cache(maxsize=1)  # A command asks several times.
def _notes(scenario: Scenario) -> tuple[str, ...]:
    schedule = Schedule(scenario)
    with_ipm = not features_without_expectation(schedule)
    genetic = idle_keys(scenario.genetics, scenario.years, bool(schedule.in_effect("release")))
    return (*notes(scenario, with_ipm=with_ipm), *map(str, genetic))


def require_scenario(scenario: object) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Model):
        return Scenario(**scenario.to_dict())
    raise WrongType("This needs a Scenario. Read one with ibmcarp.load(name_or_path).")
