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
    x_scale: float = 1  # the user's factor on that column
    y_scale: float = 1
    unit: str | None = None  # of the table's lengths
    to_unit: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    outcomes: dict[str, int | None] = field(default_factory=dict)  # 1, 0 or None, by word
    fitted_unit: str | None = None  # of the lengths, where it is known
    labels: dict[Role, str] = field(default_factory=dict)  # for the axes

    def leave_out_incomplete(self, *others: Role) -> None:
        """Leave out the rows that lack a value."""
        for role in (self.x, self.y, *others):
            leave_out_unrecorded(self.table, role)

    def scale_percentages(self) -> None:
        """Take percentages as their heading says, unless the user gave a factor."""
        if not self.y.can_be_percent or self.y_scale != 1:
            return
        if self.table.holds_percentages(self.y, fix="give --y-scale 0.01"):
            self.y_scale = 0.01

    def scale(self, role: Role) -> float:
        if role == self.x:
            return self.x_scale
        return self.y_scale

    def numbers(self, role: Role, least: float = 0, most: float = np.inf) -> Array:
        """Return a column times the user's factor. A class of length is taken at its middle."""
        scale = self.scale(role)
        values = None
        if role.units is LENGTHS:
            values = class_middles(self.table, role)
        if values is None:
            values = self.table.numbers(role, least, most / scale)
        unit = self.table.unit(role)
        if role.units and not unit:
            unit = "unit not stated"
        self.describe(role, unit)
        return values * scale

    def describe(self, role: Role, unit: str | None) -> None:
        """Note a column that is used as it stands, but for the user's factor."""
        label = self.table.heading(role)
        words = []
        if unit:
            words.append(unit)
        scale = self.scale(role)
        if scale != 1:
            self.table.ledger.scaled.add(self.table.position(role))
            words.append(f"times {scale:g}")
            label += f" \u00d7 {scale:g}"
        self.labels[role] = label
        if words:
            self.table.note_unit(role, ", ".join(words))

    def lengths(self, role: Role, least: float = 0) -> Array:
        """Return lengths in `to_unit`, or else in the unit of the first column of them."""
        table = self.table
        length_roles = [column for column in (self.x, self.y) if column.units is LENGTHS]
        units = {column: stated_unit(table, column, self.unit) for column in length_roles}
        first_unit = next((unit for unit in units.values() if unit), None)
        unit = units[role] or first_unit
        values = self.numbers(role, least)

        if any(self.scale(column) != 1 for column in length_roles):
            if self.to_unit:
                table.fail(None, role, "a scale and --to-unit would both convert lengths. Keep one")
            self.describe(role, unit)
            return values
        if unit is None:
            if self.to_unit:
                fix = "State it, such as --unit mm"
                table.fail(None, role, f"the heading gives no unit to convert from. {fix}")
            return values

        target = self.to_unit or first_unit or unit
        self.fitted_unit = target
        self._describe_conversion(role, unit, target)
        return values * LENGTHS.factor(unit, target)

    def _describe_conversion(self, role: Role, unit: str, target: str) -> None:
        if unit == target:
            self.table.note_unit(role, unit)
        else:
            self.table.note_unit(role, f"{unit}, converted to {target}")
        heading_has_target = unit == target and self.table.unit(role)
        if not heading_has_target:
            name = role.name.replace("_", " ").capitalize()
            self.labels[role] = f"{name} ({target})"

    def note_pooling(self) -> None:
        """Say so if the rows mix fish that could have different rates."""
        table = self.table
        caution_if_pooled(table)
        sex_columns = table.matches(SEX)
        if not sex_columns:
            return
        initials = {cell[:1].casefold() for cell in table.peek(sex_columns[0])}
        if {"f", "m"} <= initials:
            table.ledger.remarks.append("The sexes are pooled.")
