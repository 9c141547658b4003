"""The validated, immutable description of a population."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import ValidationError

from ipmref.model.base import plain
from ipmref.model.conflicts import conflicts
from ipmref.model.edit import change
from ipmref.model.faults import Fault, ScenarioError, salvage, schema_faults
from ipmref.model.rules import Rules
from ipmref.model.tables import Tables


class Model(Tables):
    """A population and its controls, with the keys of a scenario file as arguments.

    Tables are dictionaries, and [[tables]] are lists of them. Raises ScenarioError with every
    fault at once.
    """

    def __init__(self, /, **keys: Any) -> None:
        raw = plain(keys)
        try:
            super().__init__(**raw)
        except ValidationError as failure:
            faults = schema_faults(failure)
            faults += Rules(salvage(type(self), raw), salvaged=True).broken()
        else:
            faults = Rules(self, salvaged=False).broken() or list(self._conflicts())
        if faults:
            raise ScenarioError(faults)

    def _conflicts(self) -> Iterator[Fault]:
        """Yield the faults that show only once the rates can be resolved."""
        return conflicts(self)

    def to_dict(self) -> dict[str, Any]:
        """Return every key, defaults included, as plain data that the constructor accepts."""
        return plain(self)

    def with_values(self, changes: Mapping[str, Any]) -> Self:
        """Return a validated copy with changes, such as {"release[0].count": 5000}.

        A value of None removes the key, or the entry of a list.
        """
        raw = self.to_dict()
        change(raw, changes)
        return type(self)(**raw)
