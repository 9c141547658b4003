"""How a model came about, and notes on edits that may not do what their author meant."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ipmref.scenario.base import plain
from ipmref.scenario.edit import checked_changes, is_number, located, names_a_curve, spelled_out
from ipmref.scenario.faults import Fault, Key, key_text

# For each list, the written entry that each entry came from.
Pieces = Mapping[str, tuple[int, ...]]


@dataclass(frozen=True)
class Past:
    """It plays no part in whether two models are equal."""

    notes: tuple[Fault, ...] = field(default=(), compare=False)
    pieces: Pieces = field(default_factory=dict, compare=False)
    readings: tuple[str, ...] = field(default=(), compare=False)  # of the tables that it names
    notes_on_tables: tuple[str, ...] = field(default=(), compare=False)

    def after(
        self, before: dict[str, Any], changes: Mapping[str, Any], after: dict[str, Any]
    ) -> "Past":
        """Add the notes on some changes, and drop what they have outdated."""
        notes = [
            *self.notes,
            *flattenings(before, changes),
            *part_notes(before, changes, self.pieces),
        ]
        standing = (note for note in notes if is_number(located(after, key_text(note.key))[1]))
        replaced = {text.strip() for text in changes}
        pieces = {
            table: written
            for table, written in self.pieces.items()
            if table not in replaced and len(after.get(table, ())) == len(written)
        }
        return replace(self, notes=tuple(dict.fromkeys(standing)), pieces=pieces)


def flattenings(raw: dict[str, Any], changes: Mapping[str, Any]) -> list[Fault]:
    """Return a note for each change that would put one number in place of a curve or a law."""
    found = []
    for text, value in checked_changes(changes).items():
        key, before = located(raw, text)
        if before is None and key[0] == "override" and len(key) == 3:
            before = located(raw, f"life.{key[2]}")[1]
        if not is_number(plain(value)) or not isinstance(before, dict | list):
            continue
        if not names_a_curve(key):
            found.append(Fault(key, "had several values, and one number has replaced them all."))
        elif isinstance(before, dict) and before.get("form") != "constant":
            problem = (
                "was a curve, and has been replaced by one number for fish of every length and "
                f"age. To keep the curve's shape, change {key_text(key)}.scale instead."
            )
            found.append(Fault(key, problem))
    return found


def part_notes(raw: dict[str, Any], changes: Mapping[str, Any], pieces: Pieces) -> list[Fault]:
    """Return a note for each change that reaches only a part of what its key seems to name."""
    found = []
    for text, value in checked_changes(changes).items():
        keys = [located(raw, one)[0] for one in spelled_out(raw, text, plain(value))]
        for key in keys:
            if key[-1] == "scale" and len(key) > 2 and (others := _own_curves(raw, key[:-1])):
                problem = f"does not reach {', '.join(others[:5])}, where the curve is replaced."
                found.append(Fault(key, f"{problem} Scale that too."))
        table, *rest = keys[0]
        written = pieces.get(str(table), ())
        if len(keys) == 1 and len(rest) > 1 and isinstance(rest[0], int) and rest[0] < len(written):
            count = written.count(written[rest[0]])
            if count > 1:
                problem = (
                    f"changes just one of the {count:,} entries that were read from one table. To change "
                    f"them all, use --set, or {table}.count or a curve's scale with no position."
                )
                found.append(Fault(keys[0], problem))
    return found


def _own_curves(raw: dict[str, Any], curve: Key) -> list[str]:
    """Return the overrides and changes that put another curve, and not 0, in place of this one."""

    def replaces(value: Any) -> bool:
        return (is_number(value) and value != 0) or (isinstance(value, dict) and "form" in value)

    def entries(table: str) -> list[tuple[int, dict[str, Any]]]:
        listed = raw.get(table)
        return (
            [(i, e) for i, e in enumerate(listed) if isinstance(e, dict)]
            if isinstance(listed, list)
            else []
        )

    found = [
        f"override[{position}].{curve[-1]}"
        for position, override in entries("override")
        if curve[0] == "life" and replaces(override.get(str(curve[-1])))
    ]
    for position, entry in entries("change"):
        if located(raw, str(entry.get("key")))[0] == curve and replaces(entry.get("value")):
            found.append(f"change[{position}].value")
    return found
