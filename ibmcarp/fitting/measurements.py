"""The columns of a fit, in the units that it is made in."""

from dataclasses import dataclass, field

import numpy as np

from ibmcarp.formats.fish_rows import caution_if_pooled, leave_out_unrecorded
from ibmcarp.formats.headings import Role
from ibmcarp.formats.lengths import class_middles, stated_unit
from ibmcarp.formats.roles import SEX
from ibmcarp.formats.table import Table
from ibmcarp.formats.units import LENGTHS
from ipmref.scenario import Array


@dataclass
class Measurements:
    """A table, its two main columns, and what the user said of them."""

    table: Table
    x: Role
    y: Role
    x_scale: float = 1
    y_scale: float = 1
    unit: str | None = None  # of the table's lengths
    to_unit: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    outcomes: dict[str, int | None] = field(default_factory=dict)
    fitted_unit: str | None = None  # of the lengths, where it is known
    labels: dict[Role, str] = field(default_factory=dict)  # for the axes

    def complete(self, *others: Role) -> None:
        """Leave out the rows that lack a value."""
        for role in (self.x, self.y, *others):
            leave_out_unrecorded(self.table, role)

    def mind_percentages(self) -> None:
        """Take percentages as their heading says, unless the user gave a factor."""
        if not self.y.can_be_percent or self.y_scale != 1:
            return
        if self.table.holds_percentages(self.y, fix="give --y-scale 0.01"):
            self.y_scale = 0.01

    def scale(self, role: Role) -> float:
        return self.x_scale if role == self.x else self.y_scale

    def numbers(self, role: Role, least: float = 0, most: float = np.inf) -> Array:
        scale = self.scale(role)
        middles = class_middles(self.table, role) if role.units is LENGTHS else None
        values = self.table.numbers(role, least, most / scale) if middles is None else middles
        self.describe(role, self.table.unit(role) or ("unit not stated" if role.units else None))
        return values * scale

    def describe(self, role: Role, unit: str | None) -> None:
        """Note a column that is used as it stands, but for the user's factor."""
        words = [unit] if unit else []
        self.labels[role] = self.table.heading(role)
        if self.scale(role) != 1:
            self.table.ledger.scaled.add(self.table.position(role))
            words.append(f"times {self.scale(role):g}")
            self.labels[role] += f" \u00d7 {self.scale(role):g}"
        if words:
            self.table.note_unit(role, ", ".join(words))

    def lengths(self, role: Role, least: float = 0) -> Array:
        """Return lengths in `to_unit`, or else in the unit of the first column of them."""
        table = self.table
        roles = [column for column in (self.x, self.y) if column.units is LENGTHS]
        units = {column: stated_unit(table, column, self.unit) for column in roles}
        first_unit = next(filter(None, units.values()), None)
        unit = units[role] or first_unit
        values = self.numbers(role, least)
        if any(self.scale(column) != 1 for column in roles):
            if self.to_unit:
                table.fail(None, role, "a scale and --to-unit would both convert lengths. Keep one")
            self.describe(role, unit)
            return values
        if unit is None:
            if self.to_unit:
                fix = "State it, such as --unit mm"
                table.fail(None, role, f"the heading gives no unit to convert from. {fix}")
            return values
        target = self.fitted_unit = self.to_unit or first_unit or unit
        table.note_unit(role, unit if unit == target else f"{unit}, converted to {target}")
        if unit != target or not table.unit(role):
            self.labels[role] = f"{role.name.replace('_', ' ').capitalize()} ({target})"
        return values * LENGTHS.factor(unit, target)

    def mind_pooling(self) -> None:
        table = self.table
        caution_if_pooled(table)
        for column in table.matches(SEX)[:1]:
            initials = {cell[:1].casefold() for cell in table.peek(column)}
            if {"f", "m"} <= initials:
                table.ledger.remarks.append("The sexes are pooled.")
