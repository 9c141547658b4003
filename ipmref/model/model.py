"""The validated, immutable description of a population."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import ValidationError

from ipmref.model.ages import stockings, would_shrink
from ipmref.model.base import plain, too_deep
from ipmref.model.conflicts import conflicts
from ipmref.model.controls import FROM_LENGTH
from ipmref.model.edit import change
from ipmref.model.faults import Fault, ScenarioError, salvage, schema_faults
from ipmref.model.past import Past
from ipmref.model.rules import Rules
from ipmref.model.schedule import Schedule
from ipmref.model.tables import Tables


class Model(Tables):
    """A population and its controls, with the keys of a scenario file as arguments.

    Tables are dictionaries, and [[tables]] are lists of them. Raises ScenarioError with every
    fault at once.
    """

    _past: Past = Past()

    def __init__(self, /, **keys: Any) -> None:
        for key, value in keys.items():
            if too_deep([value]):
                raise ScenarioError(
                    [Fault((key,), "nests too deeply. Check its dots and brackets.")]
                )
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
        if self._fill_in_ages(raw):
            type(self).__init__(self, **raw)

    def _fill_in_ages(self, raw: dict[str, Any]) -> bool:
        """Fish with no age are of age 0, unless growth by age would then shrink them."""
        schedule = Schedule(self)
        filled = False
        for (table, position), stocking in stockings(schedule):
            entry = raw[str(table)][position]
            if "age" not in entry and would_shrink(schedule, stocking):
                entry["age"] = FROM_LENGTH
                filled = True
        return filled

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
        changed = type(self)(**raw)
        changed._past = self._past.after(self.to_dict(), changes, raw)
        return changed
