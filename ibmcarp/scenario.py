"""The description that drives both engines."""

from functools import lru_cache

from ibmcarp.errors import WrongType
from ibmcarp.toml_text import toml_text
from ipmref import Model
from ipmref.internal import features_without_expectation, notes_on_empty_nodes
from ipmref.notes import notes
from ipmref.resolved import resolve


class Scenario(Model):
    """A validated, immutable scenario. Its arguments are the keys of a scenario file.

    Tables are dictionaries, and [[tables]] are lists of them. Raises ScenarioError with every
    fault at once.
    """

    def to_toml(self) -> str:
        """Return a scenario file that loads to an equal scenario."""
        return toml_text(self.to_dict())

    @property
    def notes(self) -> list[str]:
        """Keys that are valid but have no effect here, or that look like slips."""
        on_edits = [str(note) for note in self._past.notes]
        return [*self._past.notes_on_tables, *self._past.pinned, *on_edits, *_notes(self)]

    @property
    def readings(self) -> list[str]:
        """How each table that the scenario's file names was read."""
        return list(self._past.readings)


@lru_cache(maxsize=1)  # A command asks several times.
def _notes(scenario: Scenario) -> tuple[str, ...]:
    resolved = resolve(scenario)
    with_ipm = not features_without_expectation(resolved)
    return (*notes(scenario, with_ipm=with_ipm), *notes_on_empty_nodes(resolved))


def require_scenario(scenario: object) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Model):
        return Scenario(**scenario.to_dict())
    raise WrongType("This needs a Scenario. Read one with ibmcarp.load(name_or_path).")
