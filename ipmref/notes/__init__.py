"""Things in a valid scenario that have no effect, or that look like slips."""

from ipmref.notes.ages import age_notes, youngest_to_meet
from ipmref.notes.genetics import idle_genetics
from ipmref.notes.idle import idle_notes
from ipmref.notes.lengths import coarse_mesh, fish_on_steps, splits_measured_fish, stocked_lengths
from ipmref.notes.masked import idle_changes, masked_values
from ipmref.notes.slips import CALENDAR, slip_notes
from ipmref.resolved import resolve
from ipmref.scenario.tables import Tables

__all__ = ["CALENDAR", "notes", "splits_measured_fish", "youngest_to_meet"]


def notes(tables: Tables, *, with_ipm: bool) -> list[str]:
    written = resolve(tables).written
    found = (
        *slip_notes(written),
        *age_notes(written),
        *idle_notes(written),
        *masked_values(written),
        *idle_changes(written),
        *stocked_lengths(written, with_ipm),
        *(coarse_mesh(written) if with_ipm else ()),
        *(fish_on_steps(written) if with_ipm else ()),
    )
    has_releases = bool(written.whole.in_effect("release"))
    genetic = idle_genetics(tables.genetics, tables.years, has_releases)
    return [str(note) for note in (*dict.fromkeys(found), *genetic)]
