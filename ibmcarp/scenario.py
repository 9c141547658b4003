"""The description that drives both engines."""

from ibmcarp.formats.toml_text import toml_text
from ipmref import Model
from ipmref.model.notes import notes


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
        return notes(self)


def require_scenario(scenario: object) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Model):
        return Scenario(**scenario.to_dict())
    raise TypeError("This needs a Scenario. Read one with ibmcarp.load(name_or_path).")
