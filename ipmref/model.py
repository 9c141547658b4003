"""The validated, immutable description of a population."""

from collections.abc import Mapping
from typing import Self

from pydantic import ValidationError

from ipmref.resolved import resolve
from ipmref.rules.ages import stockings, would_shrink
from ipmref.rules.conflicts import conflicts
from ipmref.rules.genetics import genetic_conflicts
from ipmref.rules.shared import in_turn
from ipmref.rules.spanning import spanning_faults
from ipmref.rules.uncertain import uncertain_conflicts
from ipmref.scenario import calendar
from ipmref.scenario.base import Raw, RawTable, plain, too_deep
from ipmref.scenario.controls import FROM_LENGTH
from ipmref.scenario.edit import change, removed_by
from ipmref.scenario.faults import TOO_DEEP, Fault, ScenarioError, salvage, schema_faults
from ipmref.scenario.past import Past
from ipmref.scenario.pinning import pin
from ipmref.scenario.references import follow_removals
from ipmref.scenario.tables import Tables


class Model(Tables):
    """A population and its controls, with the keys of a scenario file as arguments.

    Tables are dictionaries, and [[tables]] are lists of them. Raises ScenarioError with every
    fault at once.
    """

    _past: Past = Past()

    def __init__(self, /, **keys: Raw) -> None:
        for key, value in keys.items():
            if too_deep([value]):
                raise ScenarioError([Fault((key,), TOO_DEEP)])
        raw = plain(keys)
        try:
            super().__init__(**raw)
        except ValidationError as failure:
            faults = schema_faults(failure)
            faults += spanning_faults(salvage(type(self), raw), salvaged=True)
        else:
            faults = self._hold_years_from_0() or self._faults()
        if faults:
            raise ScenarioError(faults)
        if self._fill_in_ages(raw):
            type(self).__init__(self, **raw)

    def _hold_years_from_0(self) -> list[Fault]:
        """Turn calendar years into those of the run, or return those that cannot be."""
        if not self.calendar_start:
            return []
        faults = list(calendar.years_before_the_start(self))
        if not faults:
            vars(self).update(calendar.as_held(vars(self), self.calendar_start))
        return faults

    def _fill_in_ages(self, raw: RawTable) -> bool:
        """Fish with no age are of age 0, unless growth by age would then shrink them.

        Their age is then to come from their length. Say whether that was written into `raw`.
        """
        written = resolve(self).written
        filled = False
        for (table, position), stocking in stockings(self):
            entry = raw[str(table)][position]
            if "age" not in entry and would_shrink(written, stocking):
                entry["age"] = FROM_LENGTH
                filled = True
        return filled

    def _faults(self) -> list[Fault]:
        """Return the faults that span tables."""
        resolved = resolve(self, afresh=True)
        faults = in_turn(
            spanning_faults(self, salvaged=False),
            conflicts(resolved),
            genetic_conflicts(resolved),
            uncertain_conflicts(resolved.written),
        )
        return list(faults)

    def to_dict(self) -> RawTable:
        """Return every key, defaults included, as plain data that the constructor accepts."""
        return plain(self)

    def with_values(self, changes: Mapping[str, Raw]) -> Self:
        """Return a validated copy with changes, such as {"release[0].count": 5000}.

        A value of None removes the key, or the entry of a list. A key that is set is no longer drawn.
        """
        raw = self.to_dict()
        keys = change(raw, changes)
        removed = removed_by(changes)
        follow_removals(raw, keys, removed)
        pinned = pin(raw, keys, removed)
        changed = type(self)(**raw)
        changed._past = self._past.after(self.to_dict(), changes, raw, pinned)
        return changed
